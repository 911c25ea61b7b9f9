/* Copying a buffer of any strides. */
#pragma once

#include "python/common.h"

/* Writes its items in C order, and returns the end. It allocates nothing, and needs no GIL. */
char *write_in_c_order(char *to, const Py_buffer *);
