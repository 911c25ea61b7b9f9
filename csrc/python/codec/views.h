/* Items that are got with copy=False, whose bytes arrive as a read-only memoryview. */
#pragma once

#include "python/codec/copy.h"

/* Where there is no loan to make a view of, a copy stands in. Its destination is larger than the
 * item, so that it can be aligned as a loan is. */
INLINE PyObject *make_destination_for_view(uint32_t size) {
    return make_destination(size + PART_ALIGNMENT, AS_BYTES);
}

/* Takes the reference to the destination, which may be NULL. */
PyObject *copy_as_view(PyObject *destination, const char *from, uint32_t size);

/* As `decode`, and it takes the reference. It sets *has_copied if a large part was misaligned. */
PyObject *decode_view(PyObject *view, enum encoding, bool *has_copied);
