/* What the atomic integers and floats share: the `order` argument, and the result of a swap. */
#pragma once

#include "python/common.h"

#define ORDER ", order=..." /* inspect cannot parse a default that is not a literal. */

/* The members of armsync.Order. They are NULL until _order.py has made them. */
extern PyObject *orders[ORDER_COUNT];

INLINE bool parse_order(PyObject *object, enum order *order) {
    *order = SEQ_CST;
    if (!object)
        return true;
    for (*order = RELAXED; *order < ORDER_COUNT; ++*order)
        if (object == orders[*order])
            return true;
    PyErr_Format(PyExc_ValueError,
                 "order must be Order.RELAXED, ACQUIRE, RELEASE, ACQ_REL or SEQ_CST, not %R",
                 object);
    return false;
}

static inline PyObject *refuse_load(void) {
    return PyErr_Format(PyExc_ValueError, "a load takes Order.RELAXED, ACQUIRE or SEQ_CST");
}

static inline PyObject *refuse_store(void) {
    return PyErr_Format(PyExc_ValueError, "a store takes Order.RELAXED, RELEASE or SEQ_CST");
}

/* Steals `seen`, which may be NULL. */
INLINE PyObject *swapped_and_seen(bool swapped, PyObject *seen) {
    PyObject *pair = seen ? PyTuple_Pack(2, swapped ? Py_True : Py_False, seen) : NULL;
    Py_XDECREF(seen);
    return pair;
}
