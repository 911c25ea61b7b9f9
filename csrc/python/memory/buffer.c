#include "python/memory/buffer.h"

/* NumPy exports an array of objects as pointers, and writing to those would crash Python. A field
 * name in a format stands between colons. */
static bool holds_objects(const char *format) {
    for (bool in_name = false; format && *format; format++) {
        in_name ^= *format == ':';
        if (*format == 'O' && !in_name)
            return true;
    }
    return false;
}

void release_located(Py_buffer *view) {
    PyBuffer_Release(view);
    PyMem_Free(view);
}

void *locate(PyObject *memory, Py_ssize_t offset, uint64_t size, size_t alignment,
             Py_buffer **located) {
    Py_buffer *view = *located = PyMem_Malloc(sizeof *view);
    if (!view)
        return PyErr_NoMemory();
    if (PyObject_GetBuffer(memory, view, PyBUF_FULL_RO) < 0) {
        PyMem_Free(view);
        return NULL;
    }
    if (view->readonly)
        PyErr_SetString(PyExc_TypeError, "the buffer is read-only; it must be writable");
    else if (holds_objects(view->format))
        PyErr_SetString(PyExc_TypeError,
                        "the buffer holds Python objects; it must hold plain data");
    else if (!PyBuffer_IsContiguous(view, 'A'))
        PyErr_SetString(PyExc_ValueError, "the buffer has gaps; it must be contiguous");
    else if (offset < 0)
        PyErr_Format(PyExc_ValueError, "offset must be 0 or more, not %zd", offset);
    else if (offset > view->len || size > (uint64_t)(view->len - offset))
        PyErr_Format(PyExc_ValueError,
                     "the buffer is too short: it has %zd bytes, and %llu are needed at offset %zd",
                     view->len, (unsigned long long)size, offset);
    else if (((uintptr_t)view->buf + (size_t)offset) % alignment)
        PyErr_Format(PyExc_ValueError,
                     "offset %zd is misaligned: its address must be a multiple of %zu", offset,
                     alignment);
    else
        return (char *)view->buf + offset;
    release_located(view);
    return NULL;
}
