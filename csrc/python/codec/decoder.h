/* Reading the pickle of a plain item. See opcodes.h. */
#pragma once

#include "python/common.h"

/* What pickle.loads would return or raise, or else NULL with no exception, which leaves the data to
 * it. The data may be anything, but must not change meanwhile. A collection may run. */
PyObject *decode_plain(const char *data, size_t size);

/* The same, but the data may change meanwhile, and no exception is ever set. With the collector off
 * it runs no Python code, for it also declines arrays, and bytes as keys. */
PyObject *decode_purely(const char *shared, size_t size);
