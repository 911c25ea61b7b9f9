/* Converting between Python's integers and an atomic's width. Part of atomic.c. */
#pragma once

#include "python/memory/handle.h"

typedef struct {
    Attachment base;
    const struct atomic_width *ops;
    uint64_t (*add)(void *, uint64_t); /* In SEQ_CST order. */
    Py_ssize_t length;
    size_t size;
    int shift; /* 64 less the width. */
    bool is_signed;
    long long least, most; /* The range, as far as a long long can hold it. */
    size_t most_step;      /* `most`, as far as a Py_ssize_t can hold it. */
    size_t small_steps;    /* How much of the table of small ints is within the range. */
} Atomic;

/* `number` modulo 2^64, for operands beyond a long long: only 64 unsigned bits have room. */
static bool fits_unsigned64(PyObject *number, bool either_sign, uint64_t *operand) {
    PyObject *magnitude = either_sign ? PyNumber_Absolute(number) : Py_NewRef(number);
    if (magnitude)
        PyLong_AsUnsignedLongLong(magnitude);
    Py_XDECREF(magnitude);
    if (PyErr_Occurred())
        return false;
    *operand = PyLong_AsUnsignedLongLongMask(number);
    return true;
}

static bool parse_unusual(Atomic *atomic, PyObject *object, bool is_step, uint64_t *operand) {
    PyObject *number = PyNumber_Index(object);
    if (!number)
        return false;
    int overflow;
    long long value = PyLong_AsLongLongAndOverflow(number, &overflow);
    bool either_sign = is_step && !atomic->is_signed;
    *operand = (uint64_t)value;
    bool fits = !atomic->is_signed && atomic->shift == 0
                    ? fits_unsigned64(number, either_sign, operand)
                    : !overflow && value <= atomic->most &&
                          value >= (either_sign ? -atomic->most : atomic->least);
    if (!fits) {
        PyErr_Clear();
        PyErr_Format(PyExc_OverflowError,
                     "the operand does not fit %d %s bits, which hold %lld to %llu",
                     64 - atomic->shift, atomic->is_signed ? "signed" : "unsigned", atomic->least,
                     (unsigned long long)(UINT64_MAX >> (atomic->shift + atomic->is_signed)));
    }
    Py_DECREF(number);
    return fits;
}

/* A step is the operand of an addition or subtraction, and may be negative whatever the type. */
INLINE bool parse_operand(Atomic *atomic, PyObject *object, bool is_step, uint64_t *operand) {
    if (PyLong_CheckExact(object)) {
        int overflow;
        long long value = PyLong_AsLongLongAndOverflow(object, &overflow);
        *operand = (uint64_t)value;
        if (!overflow && value >= atomic->least && value <= atomic->most)
            return true;
    }
    return parse_unusual(atomic, object, is_step, operand);
}

INLINE PyObject *to_number(Atomic *atomic, uint64_t value) {
    if (atomic->is_signed)
        return PyLong_FromLongLong((int64_t)(value << atomic->shift) >> atomic->shift);
    return PyLong_FromUnsignedLongLong(value);
}
