/* Writing the pickle of a plain item. See opcodes.h. */
#pragma once

#include "python/codec/scratch.h"

bool start_encoder(void);

/* The caller returns the scratch. NULL leaves the item to pickle, unless an exception is set.
 * Python code runs only to learn the recipe for a class. */
struct scratch *encode_plain(PyObject *item);
