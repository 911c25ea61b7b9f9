/* Reading the pickle of a plain item. See opcodes.h. */
#pragma once

#include "python/common.h"

/* What pickle.loads would return. NULL leaves the data to that, which raises any error, and which
 * needs less memory for a long list. No exception is ever set. The data may be anything, but must
 * not change meanwhile. A collection may run. */
PyObject *decode_plain(const char *data, size_t size);

/* The same, but the data may change meanwhile. With the collector off it runs no Python code, for
 * it also declines arrays, and bytes as keys. */
PyObject *decode_purely(const char *shared, size_t size);
