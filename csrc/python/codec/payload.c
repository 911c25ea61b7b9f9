#include "python/codec/payload.h"

#include "os/segment.h"
#include "python/codec/arrays.h"
#include "python/codec/decoder.h"
#include "python/codec/encoder.h"
#include "python/codec/opcodes.h"

static PyObject *dumps, *loads, *partial, *load_parts, *protocol;

/* Putting. */

static bool own(struct payload *payload, PyObject *bytes) {
    if (!(payload->pickled.first = bytes) || !(payload->data = PyBytes_AsString(bytes)))
        return false;
    payload->size = (uint64_t)Py_SIZE(bytes);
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
    payload->data = NULL;
    payload->views =
        count == 1 ? &payload->only_view : PyMem_Calloc((size_t)count, sizeof(Py_buffer));
    if (!payload->views) {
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
    payload->views = NULL;
    payload->view_count = 0;
    if (raw)
        return encode_buffer(payload, item);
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
    if (!plain)
        return encode_any(payload, item, raw);
    payload->encoding = AS_PICKLE;
    payload->data = plain->splices ? NULL : plain->data;
    payload->size = plain->splices ? spliced_size(plain) : plain->size;
    return true;
}

static char *write_bytes(char *to, PyObject *bytes) {
    return mempcpy(to, PyBytes_AsString(bytes), (size_t)Py_SIZE(bytes));
}

static char *write_pickle(char *to, const struct pickled *pickled) {
    to = write_bytes(to, pickled->first);
    for (Py_ssize_t i = 0; pickled->rest && i < Py_SIZE(pickled->rest); i++)
        to = write_bytes(to, PyTuple_GetItem(pickled->rest, i));
    return to;
}

void write_pieces(const struct payload *payload, char *to) {
    if (payload->plain) {
        write_spliced(payload->plain, to);
        return;
    }
    if (payload->encoding != AS_PARTS) {
        if (payload->pickled.first) /* An empty buffer need not have an address. */
            write_pickle(to, &payload->pickled);
        return;
    }
    uint32_t *table = (uint32_t *)to, count = (uint32_t)payload->view_count + 1;
    *table++ = count;
    char *pickle = (char *)(table + count);
    to = write_pickle(pickle, &payload->pickled);
    *table++ = (uint32_t)(to - pickle);
    for (Py_ssize_t i = 0; i < payload->view_count; i++) {
        const Py_buffer *view = &payload->views[i];
        table[i] = (uint32_t)view->len;
        if (view->len)
            to = mempcpy(to, view->buf, (size_t)view->len);
    }
}

bool withdraw_payload(struct payload *payload) {
    if (!payload->holds || payload->plain || !payload->pickled.takings)
        return true;
    bool calm = give_back_takings(payload->pickled.takings);
    Py_CLEAR(payload->pickled.takings);
    return calm;
}

NOINLINE void release_any(struct payload *payload) {
    struct pickled *pickled = &payload->pickled;
    for (Py_ssize_t i = 0; i < payload->view_count; i++)
        PyBuffer_Release(&payload->views[i]);
    if (payload->views && payload->views != &payload->only_view)
        PyMem_Free(payload->views);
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
    if (payload->plain)
        return_scratch(payload->plain);
    else
        release_any(payload);
}

/* Getting. */

static PyObject *bad_parts(void) {
    return PyErr_Format(LayoutError, "an item in the queue's shared memory is damaged");
}

/* malloc may map so large a block afresh each time, and a fault for each of its pages would cost
 * several times the copy. */
#define LARGE_COPY (4 << 20)

static void fill(char *to, const char *from, uint32_t size) {
    if (size >= LARGE_COPY)
        prepare_to_fill(to, size);
    memcpy(to, from, size);
}

static PyObject *copy_part(PyObject *destination, const char *from, uint32_t size) {
    PyObject *part = !destination ? PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)size)
                     : PyByteArray_Resize(destination, (Py_ssize_t)size) == 0
                         ? Py_NewRef(destination)
                         : NULL;
    if (part)
        fill(PyByteArray_AsString(part), from, size);
    return part;
}

/* The largest goes into the destination, if there is one. */
static PyObject *copy_parts(const char *from, uint32_t size, PyObject *destination) {
    /* A length is checked as it is read. */
    const volatile uint32_t *table = (const uint32_t *)from;
    uint32_t count = size >= 4 ? *table++ : 0, largest = 0;
    if (count == 0 || count >= size / 4)
        return bad_parts();
    for (uint32_t i = 1; i < count; i++)
        largest = table[i] > table[largest] ? i : largest;
    uint32_t used = 4 * (count + 1);
    PyObject *parts = PyList_New(0);
    for (uint32_t i = 0; parts && i < count; i++) {
        uint32_t length = table[i];
        PyObject *part = length > size - used
                             ? bad_parts()
                             : copy_part(i == largest ? destination : NULL, from + used, length);
        if (!part || PyList_Append(parts, part) < 0)
            Py_CLEAR(parts);
        Py_XDECREF(part);
        used += length;
    }
    return parts;
}

/* Never touched. It covers the megabyte by which Python's allocator, or malloc, may have to
 * grow. */
#define SPARE_SIZE (1280 * 1024)

PER_THREAD void *spare_memory;

static void spend_spare_memory(void) {
    free(spare_memory);
    spare_memory = NULL;
}

bool set_memory_aside(void) {
    at_thread_exit(spend_spare_memory);
    return (spare_memory = malloc(SPARE_SIZE));
}

PyObject *make_destination(uint32_t size, enum encoding encoding) {
    PyObject *made = encoding == AS_PARTS ? PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)size)
                                          : PyBytes_FromStringAndSize(NULL, (Py_ssize_t)size);
    if (!made)
        PyErr_Clear();
    return made;
}

/* Parts are left in one piece, since each would cost more than its size. */
PyObject *copy_into_spare_memory(const char *from, uint32_t size) {
    if (!PyErr_ExceptionMatches(PyExc_MemoryError))
        return NULL;
    PyErr_Clear();
    spend_spare_memory();
    return PyBytes_FromStringAndSize(from, (Py_ssize_t)size);
}

NOINLINE struct copy copy_to_object(const char *from, uint32_t size, enum encoding encoding) {
    PyObject *object = encoding == AS_PARTS ? copy_parts(from, size, NULL)
                                            : PyBytes_FromStringAndSize(from, (Py_ssize_t)size);
    if (!object)
        object = copy_into_spare_memory(from, size);
    return (struct copy){!object || encoding == AS_BYTES ? COPY_IS_ITEM
                         : encoding == AS_PARTS          ? COPY_OF_PARTS
                                                         : COPY_OF_PICKLE,
                         .object = object};
}

struct copy copy_into(PyObject *destination, const char *from, uint32_t size,
                      enum encoding encoding) {
    if (encoding != AS_PARTS) {
        fill(PyBytes_AsString(destination), from, size);
        return (struct copy){encoding == AS_BYTES ? COPY_IS_ITEM : COPY_OF_PICKLE,
                             .object = destination};
    }
    PyObject *parts = copy_parts(from, size, destination);
    Py_DECREF(destination);
    if (parts)
        return (struct copy){COPY_OF_PARTS, .object = parts};
    PyErr_Clear(); /* The other parts may need the memory that the destination had. */
    return copy_to_object(from, size, encoding);
}

struct copy copy_slowly(const char *from, uint32_t size, enum encoding encoding) {
    bool is_plain = encoding == AS_PICKLE && has_signature(from, size);
    struct scratch *scratch = is_plain && size <= SMALL_ITEM ? take_scratch(size) : NULL;
    if (!scratch)
        return copy_to_object(from, size, encoding);
    memcpy(scratch->data, from, scratch->size = size);
    return (struct copy){COPY_IN_SCRATCH, .scratch = scratch};
}

PyObject *take_error_to_annotate(void) {
    if (PyErr_ExceptionMatches(PyExc_MemoryError))
        spend_spare_memory();
    return take_error();
}

void attach_to(PyObject *error, const char *name, PyObject *value) {
    PyObject *key = value ? PyUnicode_InternFromString(name) : NULL;
    if (!key || PyObject_GenericSetAttr(error, key, value) < 0) /* It may be a frozen dataclass. */
        PyErr_Clear();                                          /* The first error matters more. */
    Py_XDECREF(key);
    Py_XDECREF(value);
}

void attach_item(PyObject *error, PyObject *item) {
    PyObject *one = Py_BuildValue("[O]", item);
    attach_to(error, "load_item", one ? PyObject_GetAttrString(one, "pop") : NULL);
    Py_XDECREF(one);
}

/* function([first,] pickle, buffers=the other parts) */
static PyObject *call_with_parts(PyObject *function, PyObject *first, PyObject *parts) {
    PyObject *pickle = PyList_GetItem(parts, 0);
    PyObject *args = !pickle ? NULL
                     : first ? PyTuple_Pack(2, first, pickle)
                             : PyTuple_Pack(1, pickle);
    PyObject *keywords =
        args ? Py_BuildValue("{sN}", "buffers", PyList_GetSlice(parts, 1, PY_SSIZE_T_MAX)) : NULL;
    PyObject *result = keywords ? PyObject_Call(function, args, keywords) : NULL;
    Py_XDECREF(args);
    Py_XDECREF(keywords);
    return result;
}

static PyObject *split_and_load(PyObject *Py_UNUSED(module), PyObject *whole) {
    const char *data = PyBytes_AsString(whole);
    PyObject *parts = data ? copy_parts(data, (uint32_t)Py_SIZE(whole), NULL) : NULL;
    PyObject *item = parts ? call_with_parts(loads, NULL, parts) : NULL;
    Py_XDECREF(parts);
    return item;
}

static PyObject *unpickle(PyObject *copy, bool has_parts) {
    bool is_split = !PyBytes_CheckExact(copy);
    PyObject *load = has_parts && !is_split ? load_parts : loads;
    PyObject *item = is_split ? call_with_parts(load, NULL, copy)
                              : PyObject_CallFunctionObjArgs(load, copy, NULL);
    if (!item) {
        PyObject *error = take_error_to_annotate();
        attach_to(error, "load_item",
                  is_split ? call_with_parts(partial, load, copy)
                           : PyObject_CallFunctionObjArgs(partial, load, copy, NULL));
        restore_error(error);
    }
    return item;
}

NOINLINE PyObject *unpickle_scratch(const struct scratch *scratch) {
    PyObject *copy = copy_to_object(scratch->data, (uint32_t)scratch->size, AS_PICKLE).object;
    PyObject *item = copy ? unpickle(copy, false) : NULL;
    Py_XDECREF(copy);
    return item;
}

NOINLINE PyObject *decode_object(PyObject *copy, bool has_parts) {
    PyObject *item = has_parts ? NULL : decode_plain(PyBytes_AsString(copy), (size_t)Py_SIZE(copy));
    if (!item)
        item = unpickle(copy, has_parts);
    Py_DECREF(copy);
    return item;
}

PyObject *decode_slowly(struct copy copy) {
    if (copy.kind != COPY_IN_SCRATCH)
        return decode_object(copy.object, copy.kind == COPY_OF_PARTS);
    PyObject *item = decode_plain(copy.scratch->data, copy.scratch->size);
    if (!item)
        item = unpickle_scratch(copy.scratch);
    return_scratch(copy.scratch);
    return item;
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
        result = Py_BuildValue("ON", payload.encoding == AS_PARTS ? load_parts : loads, bytes);
    }
    payload.sent = result;
    release_payload(&payload);
    return result;
}

/* For the tests. The copy has nothing after it, so that a sanitizer sees any read past its end. */
static PyObject *try_decoder(PyObject *Py_UNUSED(module), PyObject *bytes) {
    const char *data = PyBytes_AsString(bytes);
    if (!data)
        return NULL;
    size_t size = (size_t)Py_SIZE(bytes);
    char *copy = PyMem_Malloc(size);
    PyObject *item = copy ? decode_plain(memcpy(copy, data, size), size) : PyErr_NoMemory();
    PyMem_Free(copy);
    return item || PyErr_Occurred() ? item : Py_NewRef(Py_NotImplemented);
}

PyMethodDef payload_functions[] = {
    {"start_pickling", start_pickling, METH_VARARGS,
     "start_pickling($module, items, stand_in, reducers, needless, /)\n--\n\n"},
    {"freeze", freeze, METH_O,
     "freeze($module, item, /)\n--\n\nA function and bytes, from which it makes a copy of the "
     "item."},
    {"_load_parts", split_and_load, METH_O, "_load_parts($module, payload, /)\n--\n\n"},
    {"_decode_plain", try_decoder, METH_O, "_decode_plain($module, payload, /)\n--\n\n"},
    {NULL, NULL, 0, NULL},
};

int start_payloads(void) {
    bool found =
        (protocol = PyLong_FromLong(5)) && (partial = import_from("functools", "partial")) &&
        (load_parts = import_from("armsync._native", "_load_parts")) &&
        (dumps = import_from("pickle", "dumps")) && (loads = import_from("pickle", "loads"));
    return found && start_pickler() ? start_arrays() : -1;
}
