/* Quicker ways to the items of a ctypes object, for plain numbers. Part of value.c.
 *
 * A letter says what the items are: signed (i), unsigned (u), floating point (f) or c_char (c). For
 * any other, and for any argument that is unusual, ctypes does the work and raises the errors.
 */
#pragma once

#include "python/common.h"

typedef PyObject *(*item_reader)(const void *);

// clang-format off
#define READER(type, convert)                                                                  \
    static PyObject *read_##type(const void *item) { return convert(*(const type *)item); }

READER(int8_t,  PyLong_FromLong)      READER(uint8_t,  PyLong_FromLong)
READER(int16_t, PyLong_FromLong)      READER(uint16_t, PyLong_FromLong)
READER(int32_t, PyLong_FromLong)      READER(uint32_t, PyLong_FromUnsignedLong)
READER(int64_t, PyLong_FromLongLong)  READER(uint64_t, PyLong_FromUnsignedLongLong)
READER(float,   PyFloat_FromDouble)   READER(double,   PyFloat_FromDouble)

/* NULL unless they are numbers. */
static item_reader reader_for(char letter, Py_ssize_t size) {
    static const item_reader readers[][9] = {
        {[1] = read_int8_t,  [2] = read_int16_t,  [4] = read_int32_t,  [8] = read_int64_t},
        {[1] = read_uint8_t, [2] = read_uint16_t, [4] = read_uint32_t, [8] = read_uint64_t},
        {                                         [4] = read_float,    [8] = read_double},
    };
    const char *letters = "iuf", *found = letter ? strchr(letters, letter) : NULL;
    return found && size > 0 && size <= 8 ? readers[found - letters][size] : NULL;
}
// clang-format on

struct items {
    char *first;
    Py_ssize_t size, length;
    char letter;
    item_reader read;
};

/* NULL unless the items are numbers, and `key` is a plain index of one. */
INLINE void *find_item(const struct items *items, PyObject *key) {
    if (!items->read || !PyLong_CheckExact(key))
        return NULL;
    int overflow;
    long index = PyLong_AsLongAndOverflow(key, &overflow);
    index += index < 0 ? items->length : 0;
    return !overflow && index >= 0 && index < items->length ? items->first + index * items->size
                                                            : NULL;
}

INLINE bool can_write(const struct items *items, PyObject *number) {
    return items->read &&
           (PyLong_CheckExact(number) || (items->letter == 'f' && PyFloat_CheckExact(number)));
}

/* 0 or -1. Like ctypes, this keeps the low bits of an integer that is too large. */
INLINE int write_item(const struct items *items, void *item, PyObject *number) {
    if (items->letter == 'f') {
        double real = PyFloat_AsDouble(number);
        if (real == -1 && PyErr_Occurred())
            return -1;
        if (items->size == sizeof(double))
            *(double *)item = real;
        else
            *(float *)item = (float)real;
        return 0;
    }
    uint64_t bits = PyLong_AsUnsignedLongLongMask(number);
    if (items->size == 8)
        *(uint64_t *)item = bits;
    else if (items->size == 4)
        *(uint32_t *)item = (uint32_t)bits;
    else if (items->size == 2)
        *(uint16_t *)item = (uint16_t)bits;
    else
        *(uint8_t *)item = (uint8_t)bits;
    return 0;
}

static PyObject *read_slice(const struct items *items, PyObject *slice) {
    Py_ssize_t start, stop, step;
    if (PySlice_Unpack(slice, &start, &stop, &step) < 0)
        return NULL;
    Py_ssize_t count = PySlice_AdjustIndices(items->length, &start, &stop, step);
    PyObject *list = PyList_New(count);
    for (Py_ssize_t i = 0; list && i < count; i++) {
        PyObject *number = items->read(items->first + (start + i * step) * items->size);
        if (!number || PyList_SetItem(list, i, number) < 0)
            Py_CLEAR(list);
    }
    return list;
}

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

/* ctypes assigns item by item, through a Python object for each. Where that could only reproduce
 * the source's bytes, this copies them. 1 if `source` was copied to that slice of `array`, 0 if
 * ctypes must do it, or -1. */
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
