#pragma once

#include "os/segment.h"
#include "python/common.h"

/* The segment that `memory` is, or NULL for any other object. */
struct segment *segment_in(PyObject *memory);
