/* Reading the pickle of a plain item. See opcodes.h. */
#pragma once

#include "python/common.h"

/* What pickle.loads would return or raise, or else NULL with no exception, which leaves the data to
 * it. The data may be anything, but must not change meanwhile. A collection may run. */
PyObject *decode_plain(const char *data, size_t size);
