#include "python/payload.h"

static PyObject *dumps, *loads, *protocol, *append, *buffer_callback;

/* At first use, since it would be a tenth of the time that importing armsync takes. */
static bool import_pickle(void) {
    return loads ||
           ((dumps = import_from("pickle", "dumps")) && (loads = import_from("pickle", "loads")));
}

static bool own(struct payload *payload, PyObject *bytes) {
    if (!(payload->owner = bytes) || !(payload->data = PyBytes_AsString(bytes)))
        return false;
    payload->size = (uint64_t)PyBytes_Size(bytes);
    return true;
}

static bool encode_buffer(struct payload *payload, PyObject *item) {
    Py_buffer *view = &payload->only_view;
    if (PyObject_GetBuffer(item, view, PyBUF_FULL_RO) < 0)
        return false;
    payload->views = view;
    payload->view_count = 1;
    if (PyBuffer_IsContiguous(view, 'C')) {
        payload->data = view->buf;
        payload->size = (uint64_t)view->len;
        return true;
    }
    return own(payload, PyBytes_FromStringAndSize(NULL, view->len)) &&
           PyBuffer_ToContiguous((char *)payload->data, view, view->len, 'C') == 0;
}

static bool export_parts(struct payload *payload, PyObject *parts) {
    Py_ssize_t count = PyList_Size(parts);
    payload->encoding = AS_PARTS;
    payload->view_count = 0;
    if (!(payload->views = PyMem_Calloc((size_t)count, sizeof(Py_buffer)))) {
        PyErr_NoMemory();
        return false;
    }
    payload->size += 4 * ((uint64_t)count + 2);
    for (Py_ssize_t i = 0; i < count; i++) {
        PyObject *part = PyList_GetItem(parts, i);
        if (!part || PyObject_GetBuffer(part, &payload->views[i], PyBUF_ANY_CONTIGUOUS) < 0)
            return false;
        payload->view_count++;
        payload->size += (uint64_t)payload->views[i].len;
    }
    return true;
}

bool encode_slowly(struct payload *payload, PyObject *item, bool raw) {
    if (raw)
        return encode_buffer(payload, item);
    if (!import_pickle())
        return false;
    payload->encoding = AS_PICKLE;
    if (PyLong_CheckExact(item) || PyUnicode_CheckExact(item) || PyFloat_CheckExact(item))
        return own(payload, PyObject_CallFunctionObjArgs(dumps, item, protocol, NULL));

    PyObject *parts = PyList_New(0);
    PyObject *collect = parts ? PyObject_GetAttr(parts, append) : NULL;
    PyObject *keywords = collect ? Py_BuildValue("{OO}", buffer_callback, collect) : NULL;
    PyObject *args = keywords ? PyTuple_Pack(2, item, protocol) : NULL;
    bool encoded = args && own(payload, PyObject_Call(dumps, args, keywords)) &&
                   (PyList_Size(parts) == 0 || export_parts(payload, parts));
    Py_XDECREF(args);
    Py_XDECREF(keywords);
    Py_XDECREF(collect);
    Py_XDECREF(parts);
    return encoded;
}

void write_parts(const struct payload *payload, char *to) {
    uint32_t *table = (uint32_t *)to, count = (uint32_t)payload->view_count + 1;
    *table++ = count;
    to = (char *)(table + count);
    for (uint32_t i = 0; i < count; i++) {
        size_t size = (size_t)(i ? payload->views[i - 1].len : Py_SIZE(payload->owner));
        table[i] = (uint32_t)size;
        if (size)
            memcpy(to, i ? payload->views[i - 1].buf : payload->data, size);
        to += size;
    }
}

void release_views(struct payload *payload) {
    for (Py_ssize_t i = 0; i < payload->view_count; i++)
        PyBuffer_Release(&payload->views[i]);
    if (payload->views != &payload->only_view)
        PyMem_Free(payload->views);
}

static PyObject *bad_parts(void) {
    return PyErr_Format(LayoutError, "an item in the queue's shared memory is damaged");
}

PyObject *copy_parts(const char *from, uint32_t size) {
    const volatile uint32_t *table = (const uint32_t *)from; /* Each entry is read once. */
    uint32_t count = size >= 4 ? *table++ : 0;
    if (count == 0 || count >= size / 4)
        return bad_parts();
    uint32_t used = 4 * (count + 1);
    PyObject *parts = PyList_New(0);
    for (uint32_t i = 0; parts && i < count; i++) {
        uint32_t length = table[i];
        PyObject *part = length <= size - used
                             ? PyByteArray_FromStringAndSize(from + used, (Py_ssize_t)length)
                             : bad_parts();
        if (!part || PyList_Append(parts, part) < 0)
            Py_CLEAR(parts);
        Py_XDECREF(part);
        used += length;
    }
    return parts;
}

/* Never touched. It covers the megabyte by which Python's allocator, or malloc, may have to grow.
 */
#define SPARE_SIZE (1280 * 1024)
#define OBJECT_OVERHEAD 256

void *spare_memory;

bool set_memory_aside(void) { return (spare_memory = malloc(SPARE_SIZE)); }

bool can_copy(uint32_t size) {
    void *trial = PyMem_Malloc((size_t)size + OBJECT_OVERHEAD);
    PyMem_Free(trial);
    return trial;
}

PyObject *copy_into_spare_memory(const char *from, uint32_t size, enum encoding encoding) {
    if (!PyErr_ExceptionMatches(PyExc_MemoryError))
        return NULL;
    PyErr_Clear();
    free(spare_memory);
    spare_memory = NULL;
    return encoding == AS_PARTS ? copy_parts(from, size)
                                : PyBytes_FromStringAndSize(from, (Py_ssize_t)size);
}

PyObject *unpickle(PyObject *copy, enum encoding encoding) {
    if (!import_pickle())
        return NULL;
    if (encoding == AS_PICKLE)
        return PyObject_CallFunctionObjArgs(loads, copy, NULL);
    PyObject *args = Py_BuildValue("(O)", PyList_GetItem(copy, 0));
    PyObject *keywords =
        args ? Py_BuildValue("{sN}", "buffers", PyList_GetSlice(copy, 1, PY_SSIZE_T_MAX)) : NULL;
    PyObject *item = keywords ? PyObject_Call(loads, args, keywords) : NULL;
    Py_XDECREF(args);
    Py_XDECREF(keywords);
    return item;
}

static PyObject *prepare_pickling(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none)) {
    return import_pickle() ? Py_NewRef(Py_None) : NULL;
}

PyMethodDef payload_functions[] = {
    {"prepare_pickling", prepare_pickling, METH_NOARGS,
     "prepare_pickling($module, /)\n--\n\nImport what a queue needs for its items."},
    {NULL, NULL, 0, NULL},
};

int start_payloads(void) {
    bool ready = (protocol = PyLong_FromLong(5)) &&
                 (append = PyUnicode_InternFromString("append")) &&
                 (buffer_callback = PyUnicode_InternFromString("buffer_callback"));
    return ready ? 0 : -1;
}
