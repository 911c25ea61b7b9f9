/* Reading a small int with no call. Part of atomic.c.
 *
 * CPython makes each small int once, in one table, so an address tells the value. Nothing is
 * assumed: the table is taken to end at the first int that is not found in its place.
 */
#pragma once

#include "python/common.h"

#define LEAST_SMALL_INT (-5)
#define MOST_SMALL_INTS 4096
#define SMALL_INT_SIZE (sizeof(PyObject) + 2 * sizeof(void *))

static struct {
    uintptr_t start;
    size_t count;
} small_ints;

INLINE Py_ssize_t small_int_at(size_t offset) {
    return (Py_ssize_t)(offset / SMALL_INT_SIZE) + LEAST_SMALL_INT;
}

/* The bytes of the table that hold no int above `most`. */
static size_t small_ints_up_to(long long most) {
    uint64_t count = (uint64_t)most - LEAST_SMALL_INT + 1;
    return (count < small_ints.count ? (size_t)count : small_ints.count) * SMALL_INT_SIZE;
}

/* It keeps a reference to each, so no other object can come to have one's address. An entry is too
 * small to hold a second object. */
static int find_small_ints(void) {
    for (small_ints.count = 0; small_ints.count < MOST_SMALL_INTS; small_ints.count++) {
        PyObject *number = PyLong_FromLong((long)small_ints.count + LEAST_SMALL_INT);
        if (!number)
            return -1;
        if (!small_ints.count)
            small_ints.start = (uintptr_t)number;
        if ((uintptr_t)number != small_ints.start + (small_ints.count * SMALL_INT_SIZE)) {
            Py_DECREF(number);
            break;
        }
    }
    return 0;
}
