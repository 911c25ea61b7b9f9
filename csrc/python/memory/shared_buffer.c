/* SharedBuffer: plain bytes. Its shape is (size).
 *
 * Each export pins the memory. So a view, and whatever is built on one, outlasts close().
 */
#include "python/memory/handle.h"
#include "python/parts.h"

/* Keeps the size of a file well inside 64 bits. */
#define MAX_SIZE (UINT64_C(1) << 48)

typedef struct {
    Attachment base;
    Py_ssize_t size;
    struct link listed;
} SharedBuffer;

/* All that have been attached, with the one that was last made or found at the end. */
static struct link buffers = {&buffers, &buffers};

static bool measure(const uint64_t *shape, uint64_t *size, size_t *alignment) {
    *size = shape[0];
    *alignment = 1;
    return shape[0] <= MAX_SIZE;
}

static bool attach(Attachment *at, const uint64_t *shape) {
    ((SharedBuffer *)at)->size = (Py_ssize_t)shape[0];
    link_before(&buffers, &((SharedBuffer *)at)->listed);
    return true;
}

static void dispose(Attachment *at) {
    if (((SharedBuffer *)at)->listed.next)
        link_remove(&((SharedBuffer *)at)->listed);
}

/* Bytes name no holder, so unlike `usable`, this takes no token after a fork. */
static bool is_open(Attachment *at) { return at->open || make_usable(at); }

static int lend(PyObject *self, Py_buffer *view, int flags) {
    Attachment *at = attachment_of(self);
    view->obj = NULL;
    if (!is_open(at) ||
        PyBuffer_FillInfo(view, self, at->memory, ((SharedBuffer *)at)->size, 0, flags) < 0)
        return -1;
    pin(at);
    return 0;
}

static void take_back(PyObject *self, Py_buffer *Py_UNUSED(view)) { unpin(attachment_of(self)); }

static Py_ssize_t length(PyObject *self) {
    Attachment *at = attachment_of(self);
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
    for (struct link *link = buffers.previous; link != &buffers; link = link->previous) {
        SharedBuffer *buffer = MEMBER_OF(SharedBuffer, listed, link);
        Attachment *at = &buffer->base;
        uintptr_t first = (uintptr_t)at->memory;
        if (!at->segment || start < first || end > first + (size_t)buffer->size)
            continue;
        link_remove(link);
        link_before(&buffers, link);
        Py_ssize_t offset = (Py_ssize_t)(start - (uintptr_t)at->view->buf);
        return Py_BuildValue("Nn", Py_NewRef(at->place), offset);
    }
    Py_RETURN_NONE;
}

int add_shared_buffer(PyObject *module) {
    static const struct kind kind = {"SharedBuffer", sizeof(SharedBuffer), measure,
                                     .attach = attach, .dispose = dispose};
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
