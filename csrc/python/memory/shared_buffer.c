/* SharedBuffer: plain bytes. Its shape is (size).
 *
 * Each export pins the memory. So a view, and whatever is built on one, outlasts close().
 */
#include "python/memory/handle.h"
#include "python/parts.h"

#include <search.h>

typedef struct {
    Attachment base;
    Py_ssize_t size;
    uintptr_t start; /* Its key in the tree. */
} SharedBuffer;

/* A tree of those that have memory in a segment, by address. Two are the same range or lie
 * apart. */
static void *buffers;

static int compare(const void *one, const void *other) {
    uintptr_t a = ((const SharedBuffer *)one)->start, b = ((const SharedBuffer *)other)->start;
    if (a == b)
        a = (uintptr_t)one, b = (uintptr_t)other;
    return (a > b) - (a < b);
}

static void unlist(Attachment *at) {
    lock_tables();
    tdelete(at, &buffers, compare);
    unlock_tables();
}

struct search {
    uintptr_t address;
    SharedBuffer *nearest;
};

/* It matches nothing, so the search goes down to a leaf, and passes the nearest on its way. */
static int approach(const void *key, const void *node) {
    struct search *search = (struct search *)key;
    if (search->address < ((const SharedBuffer *)node)->start)
        return -1;
    search->nearest = (SharedBuffer *)node;
    return 1;
}

static bool attach(Attachment *at, const uint64_t *shape) {
    SharedBuffer *buffer = (SharedBuffer *)at;
    buffer->size = (Py_ssize_t)shape[0];
    buffer->start = (uintptr_t)at->memory;
    lock_tables();
    bool is_listed = !at->segment || tsearch(buffer, &buffers, compare);
    unlock_tables();
    return is_listed || PyErr_NoMemory();
}

/* Bytes name no holder, so unlike `usable`, this takes no token after a fork. */
static bool is_open(Attachment *at) { return at->open || make_usable(at); }

static int lend(PyObject *self, Py_buffer *view, int flags) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    view->obj = NULL;
    if (!is_open(at) ||
        PyBuffer_FillInfo(view, self, at->memory, ((SharedBuffer *)at)->size, 0, flags) < 0)
        return -1;
    pin(at);
    return 0;
}

static void take_back(PyObject *self, Py_buffer *Py_UNUSED(view)) {
    CRITICAL(attachment_of(self));
    unpin(attachment_of(self));
}

static Py_ssize_t length(PyObject *self) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    return is_open(at) ? ((SharedBuffer *)at)->size : -1;
}

static PyObject *get_buf(PyObject *self, void *Py_UNUSED(closure)) {
    return PyMemoryView_FromObject(self);
}

/* By address, since slices, NumPy arrays and ctypes objects each hide their source differently. */
static PyObject *find(PyObject *Py_UNUSED(module), PyObject *memory) {
    Py_buffer view;
    if (PyObject_GetBuffer(memory, &view, PyBUF_FULL_RO) < 0)
        return NULL;
    uintptr_t start = (uintptr_t)view.buf, end = start + (size_t)view.len;
    PyBuffer_Release(&view);
    struct search search = {start, NULL};
    lock_tables();
    tfind(&search, &buffers, approach);
    SharedBuffer *buffer = search.nearest;
    bool is_inside = buffer && end <= buffer->start + (size_t)buffer->size;
    PyObject *place = is_inside ? Py_NewRef(buffer->base.place) : NULL;
    Py_ssize_t offset = is_inside ? (Py_ssize_t)(start - (uintptr_t)buffer->base.view->buf) : 0;
    unlock_tables();
    return place ? Py_BuildValue("Nn", place, offset) : Py_NewRef(Py_None);
}

int add_shared_buffer(PyObject *module) {
    static const struct kind kind = {"SharedBuffer", sizeof(SharedBuffer), measure_buffer,
                                     .attach = attach, .leave = unlist};
    static PyGetSetDef properties[] = {
        {"buf", get_buf, NULL, "A new memoryview of the bytes. It outlasts close().", NULL},
        {NULL, NULL, NULL, NULL, NULL},
    };
    static PyMethodDef functions[] = {
        {"find_shared_buffer", find, METH_O,
         "find_shared_buffer($module, memory, /)\n--\n\n"
         "If these bytes lie in a SharedBuffer, its place and their offset in the segment."},
        {NULL, NULL, 0, NULL},
    };
    PyType_Slot slots[] = {
        {Py_tp_getset, properties},
        {Py_bf_getbuffer, lend},
        {Py_bf_releasebuffer, take_back},
        {Py_mp_length, length},
        {0, NULL},
    };
    return add_kind(module, &kind, slots) ? PyModule_AddFunctions(module, functions) : -1;
}
