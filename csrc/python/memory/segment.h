#pragma once

#include "os/segment.h"
#include "python/common.h"

/* The segment that `memory` is, or NULL for any other object. */
struct segment *segment_in(PyObject *memory);

/* For a process that is short of addresses. Every queue maps again what it comes to need. */
void unmap_idle_slabs(void);
