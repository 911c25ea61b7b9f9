/* Filling a ctypes array from a buffer in one copy. Part of value.c.
 *
 * ctypes assigns item by item, through a Python object for each. Where that could only reproduce
 * the source's bytes, they are copied instead.
 */
#pragma once

#include "python/common.h"

/* Whether ctypes would store items of this struct format unchanged in items of that letter and
 * the same size. It truncates integers, so their signs do not matter. */
static bool is_alike(const char *format, char letter) {
    format = format ? format + (*format == '@' || *format == '=' || *format == '<') : "B";
    if (!letter || !format[0] || format[1])
        return false;
    if (letter == 'c')
        return strchr("Bc", *format);
    if (strchr("iu", letter))
        return strchr("bBhHiIlLqQnN", *format);
    return letter == 'f' && strchr("fd", *format);
}

/* 1 if `source` was copied to that slice of `array`, 0 if ctypes must do it, or -1. */
static int copy_items(PyObject *array, PyObject *slice, PyObject *source, char letter) {
    Py_ssize_t start = 0, stop = PY_SSIZE_T_MAX, step = 1;
    Py_buffer from, to;
    if (!letter || !PyObject_CheckBuffer(source))
        return 0;
    if (slice && PySlice_Unpack(slice, &start, &stop, &step) < 0)
        return -1;
    if (PyObject_GetBuffer(source, &from, PyBUF_ND | PyBUF_FORMAT) < 0) {
        PyErr_Clear(); /* It has gaps, say. */
        return 0;
    }
    int copied = PyObject_GetBuffer(array, &to, PyBUF_CONTIG);
    if (copied == 0) {
        copied = step == 1 && from.ndim == 1 && to.itemsize > 0 && from.itemsize == to.itemsize &&
                 is_alike(from.format, letter) &&
                 PySlice_AdjustIndices(to.len / to.itemsize, &start, &stop, 1) ==
                     from.len / from.itemsize;
        if (copied && from.len)
            memmove((char *)to.buf + start * to.itemsize, from.buf, (size_t)from.len);
        PyBuffer_Release(&to);
    }
    PyBuffer_Release(&from);
    return copied;
}
