#include "python/codec/views.h"

#include "python/codec/arrays.h"

/* It is not worth aligning. */
static PyObject *view_of_small_copy(const char *from, uint32_t size) {
    struct copy copy;
    copy_payload(&copy, from, size, AS_BYTES);
    PyObject *view = copy.object ? PyMemoryView_FromObject(copy.object) : NULL;
    Py_XDECREF(copy.object);
    return view;
}

PyObject *copy_as_view(PyObject *destination, const char *from, uint32_t size) {
    if (!destination && size < SMALLEST_VIEW)
        return view_of_small_copy(from, size);
    if (!destination &&
        !(destination = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size + PART_ALIGNMENT)) &&
        !(destination = copy_into_spare_memory(NULL, size + PART_ALIGNMENT)))
        return NULL;
    char *data = PyBytes_AsString(destination);
    Py_ssize_t start = (Py_ssize_t)(-(uintptr_t)data % PART_ALIGNMENT);
    memset(data, 0, PART_ALIGNMENT);
    memset(data + size, 0, PART_ALIGNMENT);
    fill(data + start, from, size);
    PyObject *whole = PyMemoryView_FromObject(destination);
    PyObject *view = whole ? PySequence_GetSlice(whole, start, start + (Py_ssize_t)size) : NULL;
    Py_XDECREF(whole);
    Py_DECREF(destination);
    return view;
}

struct lending {
    PyObject *view;
    const char *start;
    bool *has_copied;
};

/* A small part is copied, or it would keep a whole frame on loan. */
static PyObject *view_part(void *context, uint32_t index, const char *from, uint32_t size) {
    struct lending *lending = context;
    if (index == 0 || size < SMALLEST_VIEW)
        return PyByteArray_FromStringAndSize(from, (Py_ssize_t)size);
    if ((uintptr_t)from % PART_ALIGNMENT) {
        *lending->has_copied = true;
        return copy_as_view(NULL, from, size);
    }
    Py_ssize_t start = from - lending->start;
    return PySequence_GetSlice(lending->view, start, start + (Py_ssize_t)size);
}

PyObject *decode_view(PyObject *view, enum encoding encoding, bool *has_copied) {
    Py_buffer whole;
    if (encoding == AS_BYTES || !view)
        return view;
    if (encoding == AS_PARTS && PyObject_GetBuffer(view, &whole, PyBUF_SIMPLE) == 0) {
        struct lending lending = {view, whole.buf, has_copied};
        PyObject *parts = split_parts(whole.buf, (uint32_t)whole.len, view_part, &lending);
        PyBuffer_Release(&whole);
        if (parts) {
            Py_DECREF(view);
            return decode(&(struct copy){COPY_OF_PARTS, .object = parts});
        }
    }
    PyErr_Clear(); /* It will come again, with a `load_item`. */
    return decode(
        &(struct copy){encoding == AS_PARTS ? COPY_OF_PARTS : COPY_OF_PICKLE, .object = view});
}
