/* Writing NumPy arrays. Part of encoder.c; see arrays.h. */
#pragma once

#include "python/codec/arrays.h"
#include "python/codec/strides.h"
#include "python/codec/writer.h"

/* An array in the pickle is copied twice on each side. Past this much in one item, even small ones
 * go beside it. */
#define MOST_ARRAY_BYTES (128 * 1024)

/* Each constant is written once in an item, and known afterwards by the address `key`. */
static char *write_constant(struct writer *writer, char *to, enum opcode opcode, const void *key,
                            const char *text, size_t size) {
    if (!to || !(to = make_room(writer, to, size)))
        return NULL;
    struct sighting *entry = look_up(key);
    if (is_current(entry))
        return write_reference(to, entry->number);
    to = opcode == OP_GLOBAL ? write_opcode(to, opcode) : write_number(to, opcode, size, 1);
    return memoize(writer, mempcpy(to, text, size), entry, key);
}

INLINE char *write_global(struct writer *writer, char *to, const void *key, const char *text,
                          size_t size) {
    return write_constant(writer, to, OP_GLOBAL, key, text, size);
}

INLINE char *write_word(struct writer *writer, char *to, const char *text) {
    return write_constant(writer, to, OP_SHORT_BINUNICODE, text, text, strlen(text));
}

static char *write_shape(struct writer *writer, char *to, const Py_buffer *view) {
    to = start_tuple(to, view->ndim);
    for (int i = 0; to && i < view->ndim; i++)
        if ((to = make_room(writer, to, 0)))
            to = write_int64(to, view->shape[i]);
    return end_tuple(writer, to, view->ndim);
}

static char *write_beside(struct writer *writer, char *to, PyObject *array) {
    PyObject **parts = &writer->scratch->parts;
    bool was_paused = pause_collector();
    bool is_listed = (*parts || (*parts = PyList_New(0))) && PyList_Append(*parts, array) == 0;
    PyErr_Clear();
    resume_collector(was_paused);
    return is_listed ? write_end(writer, to, OP_NEXT_BUFFER) : NULL;
}

static char *write_data(struct writer *writer, char *to, PyObject *object, struct array *array) {
    size_t size = (size_t)array->view.len;
    if (array->view.ndim &&
        (size >= SMALLEST_VIEW || (writer->array_bytes += size) > MOST_ARRAY_BYTES))
        return write_beside(writer, to, object);
    if (!(to = make_room(writer, to, size)))
        return NULL;
    to = write_number(to, OP_BYTEARRAY8, size, 8);
    return array->is_fortran ? mempcpy(to, array->view.buf, size)
                             : write_in_c_order(to, &array->view);
}

static char *write_array_call(struct writer *writer, char *to, PyObject *object,
                              struct array *array) {
    static const char class[] = ARRAY_CLASS;
    Py_ssize_t count = array->is_fortran ? 6 : 3;
    if (!(to = write_global(writer, to, class, class, strlen(class))))
        return NULL;
    to = write_shape(writer, start_tuple(to, count), &array->view);
    if (!(to = write_word(writer, to, array->dtype)) ||
        !(to = write_data(writer, to, object, array)))
        return NULL;
    if (array->is_fortran)
        to = write_word(writer, write_opcode(write_int64(to, 0), OP_NONE), "F");
    return write_end(writer, end_tuple(writer, to, count), OP_REDUCE);
}

NOINLINE char *write_array(struct writer *writer, char *to, PyObject *object) {
    struct array array;
    if (!open_array(object, &array))
        return give_up(writer, to);
    to = write_array_call(writer, to, object, &array);
    PyBuffer_Release(&array.view);
    return to;
}
