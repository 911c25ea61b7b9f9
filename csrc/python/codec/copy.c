#include "python/codec/copy.h"

#include "os/segment.h"
#include "python/codec/decoder.h"
#include "python/codec/opcodes.h"

static PyObject *loads, *partial, *load_parts;

/* Copying. */

static PyObject *bad_parts(void) {
    return PyErr_Format(LayoutError, "an item in the queue's shared memory is damaged");
}

/* malloc may map so large a block afresh each time, and a fault for each of its pages would cost
 * several times the copy. */
#define LARGE_COPY (4 << 20)

void fill(char *to, const char *from, uint32_t size) {
    if (size >= LARGE_COPY)
        prepare_to_fill(to, size);
    memcpy(to, from, size);
}

PyObject *split_parts(const char *from, uint32_t size, part_fn make, void *context) {
    /* A length is checked as it is read. */
    const volatile uint32_t *table = (const uint32_t *)from;
    uint32_t count = size >= 4 ? *table++ : 0;
    if (count == 0 || count >= size / 4)
        return bad_parts();
    uint32_t used = 4 * (count + 1);
    PyObject *parts = PyList_New(0);
    for (uint32_t i = 0; parts && i < count; i++) {
        uint32_t length = table[i];
        PyObject *part = length > size - used ? bad_parts() : make(context, i, from + used, length);
        if (!part || PyList_Append(parts, part) < 0)
            Py_CLEAR(parts);
        Py_XDECREF(part);
        used += length;
    }
    return parts;
}

struct copying {
    PyObject *destination;
    uint32_t largest;
};

static PyObject *copy_part(void *context, uint32_t index, const char *from, uint32_t size) {
    const struct copying *copying = context;
    PyObject *destination = index == copying->largest ? copying->destination : NULL;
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
    const volatile uint32_t *sizes = (const uint32_t *)from + 1;
    uint32_t count = destination && size >= 4 ? sizes[-1] : 0, largest = 0;
    for (uint32_t i = 1; i < count && count < size / 4; i++)
        largest = sizes[i] > sizes[largest] ? i : largest;
    return split_parts(from, size, copy_part, &(struct copying){destination, largest});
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

/* Decoding. */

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
    Py_buffer view;
    if (PyObject_GetBuffer(whole, &view, PyBUF_SIMPLE) < 0)
        return NULL;
    PyObject *parts = copy_parts(view.buf, (uint32_t)view.len, NULL);
    PyBuffer_Release(&view);
    PyObject *item = parts ? call_with_parts(loads, NULL, parts) : NULL;
    Py_XDECREF(parts);
    return item;
}

/* If the decoder has raised, this only attaches `load_item`. */
static PyObject *unpickle(PyObject *copy, bool has_parts) {
    bool is_split = PyList_CheckExact(copy);
    PyObject *load = has_parts && !is_split ? load_parts : loads;
    PyObject *item = PyErr_Occurred() ? NULL
                     : is_split       ? call_with_parts(load, NULL, copy)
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

/* The export keeps the pickle whole, whoever finds the list through the garbage collector. */
static PyObject *decode_parts(PyObject *parts) {
    Py_buffer view;
    PyObject *pickle = PyList_GetItem(parts, 0);
    if (!pickle || PyObject_GetBuffer(pickle, &view, PyBUF_SIMPLE) < 0)
        return NULL;
    PyObject *item = decode_plain(view.buf, (size_t)view.len, parts);
    PyBuffer_Release(&view);
    return item;
}

NOINLINE PyObject *decode_object(PyObject *copy, bool has_parts) {
    PyObject *item = PyList_CheckExact(copy) ? decode_parts(copy)
                     : has_parts || !PyBytes_CheckExact(copy)
                         ? NULL
                         : decode_plain(PyBytes_AsString(copy), (size_t)Py_SIZE(copy), NULL);
    if (!item)
        item = unpickle(copy, has_parts);
    Py_DECREF(copy);
    return item;
}

PyObject *decode_slowly(struct copy copy) {
    if (copy.kind != COPY_IN_SCRATCH)
        return decode_object(copy.object, copy.kind == COPY_OF_PARTS);
    PyObject *item = decode_plain(copy.scratch->data, copy.scratch->size, NULL);
    if (!item)
        item = unpickle_scratch(copy.scratch);
    return_scratch(copy.scratch);
    return item;
}

/* For the tests. The copy has nothing after it, so that a sanitizer sees any read past its end. */
static PyObject *try_decoder(PyObject *Py_UNUSED(module), PyObject *bytes) {
    const char *data = PyBytes_AsString(bytes);
    if (!data)
        return NULL;
    size_t size = (size_t)Py_SIZE(bytes);
    char *copy = PyMem_Malloc(size);
    PyObject *item = copy ? decode_plain(memcpy(copy, data, size), size, NULL) : PyErr_NoMemory();
    PyMem_Free(copy);
    return item || PyErr_Occurred() ? item : Py_NewRef(Py_NotImplemented);
}

PyMethodDef copy_functions[] = {
    {"_load_parts", split_and_load, METH_O, "_load_parts($module, payload, /)\n--\n\n"},
    {"_decode_plain", try_decoder, METH_O, "_decode_plain($module, payload, /)\n--\n\n"},
    {NULL, NULL, 0, NULL},
};

PyObject *loader_for(enum encoding encoding) { return encoding == AS_PARTS ? load_parts : loads; }

bool start_copies(void) {
    return (partial = import_from("functools", "partial")) &&
           (load_parts = import_from("armsync._native", "_load_parts")) &&
           (loads = import_from("pickle", "loads"));
}
