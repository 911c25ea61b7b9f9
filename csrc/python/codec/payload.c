#include "python/codec/payload.h"

#include "python/codec/arrays.h"
#include "python/codec/copy.h"
#include "python/codec/encoder.h"
#include "python/codec/opcodes.h"
#include "python/codec/strides.h"

static PyObject *dumps, *protocol;

/* Encoding. */

INLINE uint64_t aligned(uint64_t size) { return size + -size % PART_ALIGNMENT; }

/* An array with strides of 0 may claim any size, and the sum must not wrap. */
INLINE uint64_t add_size(uint64_t sum, uint64_t size) {
    return sum + size < sum ? UINT64_MAX : sum + size;
}

static bool own(struct payload *payload, PyObject *bytes) {
    if (!(payload->pickled.first = bytes) || !(payload->data = PyBytes_AsString(bytes)))
        return false;
    payload->size = (uint64_t)Py_SIZE(bytes);
    return true;
}

/* For each of a tuple or a list. */
static bool export_all(struct payload *payload, PyObject *buffers, int flags) {
    Py_ssize_t count = Py_SIZE(buffers);
    payload->data = NULL;
    payload->views =
        count <= 1 ? &payload->only_view : PyMem_Calloc((size_t)count, sizeof(Py_buffer));
    if (!payload->views) {
        PyErr_NoMemory();
        return false;
    }
    for (Py_ssize_t i = 0; i < count; i++) {
        PyObject *buffer = (PyList_Check(buffers) ? PyList_GetItem : PyTuple_GetItem)(buffers, i);
        if (!buffer || PyObject_GetBuffer(buffer, &payload->views[i], flags) < 0)
            return false;
        payload->view_count++;
    }
    return true;
}

static bool encode_raw(struct payload *payload, PyObject *item) {
    if (PyTuple_Check(item)) {
        if (!export_all(payload, item, PyBUF_FULL_RO))
            return false;
    } else {
        if (PyObject_GetBuffer(item, &payload->only_view, PyBUF_FULL_RO) < 0)
            return false;
        payload->views = &payload->only_view;
        payload->view_count = 1;
        payload->data = PyBuffer_IsContiguous(payload->views, 'C') ? payload->views->buf : NULL;
    }
    payload->size = 0;
    for (Py_ssize_t i = 0; i < payload->view_count; i++)
        payload->size = add_size(payload->size, (uint64_t)payload->views[i].len);
    return true;
}

/* Only an array is known to put up with a buffer that is longer than its own. */
static bool export_parts(struct payload *payload, PyObject *parts) {
    payload->encoding = AS_PARTS;
    if (!export_all(payload, parts, PyBUF_STRIDES))
        return false;
    size_t count = (size_t)payload->view_count;
    if (!(payload->part_sizes = PyMem_Malloc(4 * (count + 1)))) {
        PyErr_NoMemory();
        return false;
    }
    payload->size = aligned(payload->size + 4 * (count + 2));
    payload->part_sizes[0] = (uint32_t)(payload->size - 4 * (count + 2));
    for (size_t i = 1; i <= count; i++) {
        PyObject *part = PyList_GetItem(parts, (Py_ssize_t)i - 1);
        if (!part)
            return false;
        uint64_t size = (uint64_t)payload->views[i - 1].len;
        size = i < count && (PyObject *)Py_TYPE(part) == array_class() ? aligned(size) : size;
        payload->part_sizes[i] = (uint32_t)size;
        payload->size = add_size(payload->size, size);
    }
    return true;
}

/* A tuple is safe from whoever finds the list through the garbage collector. */
static bool measure_rest(struct payload *payload) {
    PyObject *list = payload->pickled.rest, *rest = payload->pickled.rest = PyList_AsTuple(list);
    Py_DECREF(list);
    payload->data = NULL;
    for (Py_ssize_t i = 0; rest && i < Py_SIZE(rest); i++) {
        Py_ssize_t size = PyBytes_Size(PyTuple_GetItem(rest, i));
        if (size < 0)
            return false;
        payload->size += (uint64_t)size;
    }
    return rest;
}

NOINLINE bool encode_any(struct payload *payload, PyObject *item, bool raw) {
    struct pickled *pickled = &payload->pickled;
    *pickled = (struct pickled){0};
    if (raw)
        return encode_raw(payload, item);
    if (PyErr_Occurred()) /* From the encoder. */
        return false;
    payload->encoding = AS_PICKLE;
    if (PyLong_CheckExact(item) || PyUnicode_CheckExact(item))
        return own(payload, PyObject_CallFunctionObjArgs(dumps, item, protocol, NULL));
    return pickle_item(item, pickled) && own(payload, pickled->first) &&
           (!pickled->rest || measure_rest(payload)) &&
           (!pickled->buffers || export_parts(payload, pickled->buffers));
}

bool encode_slowly(struct payload *payload, PyObject *item, bool raw) {
    struct scratch *plain = payload->plain = raw ? NULL : encode_plain(item);
    payload->holds = true;
    payload->views = NULL;
    payload->view_count = 0;
    payload->part_sizes = NULL;
    if (!plain)
        return encode_any(payload, item, raw);
    payload->encoding = AS_PICKLE;
    payload->data = plain->splices ? NULL : plain->data;
    payload->size = plain->splices ? spliced_size(plain) : plain->size;
    return !plain->parts || export_parts(payload, plain->parts);
}

/* Writing. */

static char *write_bytes(char *to, PyObject *bytes) {
    return mempcpy(to, PyBytes_AsString(bytes), (size_t)Py_SIZE(bytes));
}

static char *write_pickle(char *to, const struct payload *payload) {
    const struct pickled *pickled = &payload->pickled;
    if (payload->plain)
        return write_spliced(payload->plain, to);
    to = write_bytes(to, pickled->first);
    for (Py_ssize_t i = 0; pickled->rest && i < Py_SIZE(pickled->rest); i++)
        to = write_bytes(to, PyTuple_GetItem(pickled->rest, i));
    return to;
}

static char *write_part(char *to, const Py_buffer *view) {
    return view->len && PyBuffer_IsContiguous(view, 'A') ? mempcpy(to, view->buf, (size_t)view->len)
                                                         : write_in_c_order(to, view);
}

/* Whatever follows a pickle's STOP is ignored, and the decoder looks for one at the end. */
static void write_parts(char *to, const struct payload *payload) {
    uint32_t count = (uint32_t)payload->view_count + 1;
    to = mempcpy(mempcpy(to, &count, 4), payload->part_sizes, 4 * count);
    for (uint32_t i = 0; i < count; i++) {
        char *filled = i ? write_part(to, &payload->views[i - 1]) : write_pickle(to, payload);
        to += payload->part_sizes[i];
        memset(filled, OP_STOP, (size_t)(to - filled));
    }
}

void write_pieces(const struct payload *payload, char *to) {
    if (payload->encoding == AS_PARTS)
        write_parts(to, payload);
    else if (payload->encoding == AS_PICKLE)
        write_pickle(to, payload);
    else
        for (Py_ssize_t i = 0; i < payload->view_count; i++)
            to = write_in_c_order(to, &payload->views[i]);
}

/* Releasing. */

bool withdraw_payload(struct payload *payload) {
    if (!payload->holds || payload->plain || !payload->pickled.takings)
        return true;
    bool calm = give_back_takings(payload->pickled.takings);
    Py_CLEAR(payload->pickled.takings);
    return calm;
}

NOINLINE void release_views(struct payload *payload) {
    for (Py_ssize_t i = 0; i < payload->view_count; i++)
        PyBuffer_Release(&payload->views[i]);
    if (payload->views != &payload->only_view)
        PyMem_Free(payload->views);
    PyMem_Free(payload->part_sizes);
}

NOINLINE void release_any(struct payload *payload) {
    struct pickled *pickled = &payload->pickled;
    Py_XDECREF(pickled->first);
    Py_XDECREF(pickled->rest);
    Py_XDECREF(pickled->buffers);
    if (pickled->takings && !payload->sent) {
        bool can_raise = PyErr_Occurred();
        if (!withdraw_payload(payload) && !can_raise)
            PyErr_WriteUnraisable(NULL);
    }
    Py_XDECREF(pickled->takings);
}

void release_slowly(struct payload *payload) {
    if (payload->views)
        release_views(payload);
    if (payload->plain)
        return_scratch(payload->plain);
    else
        release_any(payload);
}

/* What the pickle holds for its receiver counts as sent. */
static PyObject *freeze(PyObject *Py_UNUSED(module), PyObject *item) {
    struct payload payload;
    PyObject *bytes = NULL, *result = NULL;
    clear_payload(&payload);
    if (encode_slowly(&payload, item, false))
        bytes = payload.size > UINT32_MAX / 2
                    ? PyErr_Format(PyExc_ValueError, "an item of %llu bytes is too large to send",
                                   (unsigned long long)payload.size)
                    : PyBytes_FromStringAndSize(NULL, (Py_ssize_t)payload.size);
    if (bytes) {
        write_payload(&payload, PyBytes_AsString(bytes));
        result = Py_BuildValue("ON", loader_for(payload.encoding), bytes);
    }
    payload.sent = result;
    release_payload(&payload);
    return result;
}

PyMethodDef payload_functions[] = {
    {"start_pickling", start_pickling, METH_VARARGS,
     "start_pickling($module, items, recipes, reduce_numpy, stand_in, reducers, needless, "
     "/)\n--\n\n"},
    {"freeze", freeze, METH_O,
     "freeze($module, item, /)\n--\n\nA function and bytes, from which it makes a copy of the "
     "item."},
    {NULL, NULL, 0, NULL},
};

bool start_payloads(void) {
    return (protocol = PyLong_FromLong(5)) && (dumps = import_from("pickle", "dumps")) &&
           start_pickler() && start_encoder() && start_arrays() == 0;
}
