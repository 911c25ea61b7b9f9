/* Writing the pickle of a plain item. See opcodes.h. */
#pragma once

#include "python/codec/scratch.h"

/* The caller returns the scratch. NULL leaves the item to pickle, and no exception is ever set. */
struct scratch *encode_plain(PyObject *item);
