/* Stack. Its shape is (maxsize, item_size). */
#include "python/codec/payload.h"
#include "python/parts.h"
#include "python/queue/moving.h"

typedef struct {
    Attachment base;
    struct stack stack;
} Stack;

static bool attach(Attachment *at, const uint64_t *shape) {
    ((Stack *)at)->stack = (struct stack){at->memory, (uint32_t)shape[0], (uint32_t)shape[1]};
    return true;
}

static int push_payload(Stack *self, const struct payload *payload) {
    char *room;
    uint32_t length;
    if (payload->size > self->stack.item_size) {
        PyErr_Format(PyExc_ValueError, "an item of %llu bytes is over this stack's item_size of %u",
                     (unsigned long long)payload->size, (unsigned)self->stack.item_size);
        return RAISED;
    }
    enum outcome outcome = core.stack.unlink(&self->stack, false, &room, &length);
    if (outcome == DONE) {
        write_payload(payload, room);
        core.stack.link(&self->stack, true, room, (uint32_t)payload->size);
    }
    return (int)outcome;
}

static PyObject *push(PyObject *handle, PyObject *item) {
    Attachment *at = attachment_of(handle);
    struct payload payload;
    bool is_encoded = encode(&payload, item, true);
    CRITICAL(at);
    int outcome = is_encoded && usable(at) ? push_payload((Stack *)at, &payload) : RAISED;
    release_payload(&payload);
    return outcome == DONE ? Py_NewRef(Py_None) : raise_for(at, outcome, PUTTING);
}

static PyObject *pop(PyObject *handle, PyObject *Py_UNUSED(none)) {
    Stack *self = (Stack *)attachment_of(handle);
    char *payload;
    uint32_t length;
    CRITICAL(&self->base);
    if (!usable(&self->base))
        return NULL;
    enum outcome outcome = core.stack.unlink(&self->stack, true, &payload, &length);
    if (outcome != DONE)
        return raise_for(&self->base, (int)outcome, GETTING);
    PyObject *item = PyBytes_FromStringAndSize(payload, (Py_ssize_t)length);
    core.stack.link(&self->stack, !item, payload, length); /* Back on the stack if that failed. */
    return item;
}

static PyObject *empty(PyObject *handle, PyObject *Py_UNUSED(none)) {
    Stack *self = (Stack *)attachment_of(handle);
    CRITICAL(&self->base);
    return usable(&self->base) ? PyBool_FromLong(core.stack.is_empty(&self->stack)) : NULL;
}

int add_stack(PyObject *module) {
    static PyMethodDef methods[] = {
        {"push", push, METH_O,
         "push($self, item, /)\n--\n\nAdd the bytes of any buffer. queue.Full if no node is free."},
        {"pop", pop, METH_NOARGS,
         "pop($self, /)\n--\n\nRemove and return the newest item. queue.Empty if there is none."},
        {"empty", empty, METH_NOARGS,
         "empty($self, /)\n--\n\nWhether there is no item at this moment."},
        {NULL, NULL, 0, NULL},
    };
    static const struct kind kind = {"Stack", sizeof(Stack), measure_stack, .attach = attach};
    PyType_Slot slots[] = {{Py_tp_methods, methods}, {0, NULL}};
    return add_kind(module, &kind, slots) ? 0 : -1;
}
