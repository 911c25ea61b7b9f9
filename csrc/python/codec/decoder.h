/* Reading the pickle of a plain item. See opcodes.h. */
#pragma once

#include "python/common.h"

/* What pickle.loads would return. `parts` is NULL, or a list that has the buffers after the pickle.
 * A result of NULL leaves the data to pickle, which raises any error, and which needs less memory
 * for a long list. An exception is set only if learning a recipe raised it. The data may be
 * anything, but must not change meanwhile. Any Python code may run. */
PyObject *decode_plain(const char *data, size_t size, PyObject *parts);

/* The same, but the data may change meanwhile. With the collector off it runs no Python code, for
 * it also declines arrays, new classes, and bytes as keys. */
PyObject *decode_purely(const char *shared, size_t size);
