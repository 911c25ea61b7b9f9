/* Event. */
#include "python/parts.h"
#include "python/waiting/awaitable.h"

static inline enum outcome attempt(Attachment *at, void *Py_UNUSED(context),
                                   struct waiter *waiter) {
    return core.event.wait(at->memory, waiter);
}

static inline bool prepare(struct step *step, const struct request *request) {
    return prepare_wait(step, request, "wait", attempt);
}

static const struct operation waiting = {0, prepare, .finish = finish_as_bool};
BLOCKING_AND_AWAITED(wait_for, waiting, char)

static PyObject *is_set(PyObject *self, PyObject *Py_UNUSED(none)) {
    CRITICAL(attachment_of(self));
    return outcome_as_bool(
        perform((struct step){attachment_of(self), attempt, .timeout = NO_WAIT}));
}

static PyObject *change(PyObject *self, void (*operation)(uint32_t *)) {
    CRITICAL(attachment_of(self));
    if (!usable(attachment_of(self)))
        return NULL;
    operation(attachment_of(self)->memory);
    Py_RETURN_NONE;
}

static PyObject *set(PyObject *self, PyObject *Py_UNUSED(none)) {
    return change(self, core.event.set);
}
static PyObject *clear(PyObject *self, PyObject *Py_UNUSED(none)) {
    return change(self, core.event.clear);
}

int add_event(PyObject *module) {
    static PyMethodDef methods[] = {
        {"wait", METHOD(wait_for), KEYWORDS,
         "wait($self, /, timeout=None)\n--\n\nBlock until the flag is set. Return False on a "
         "timeout."},
        AWAITED_METHOD("_wait_async", wait_for_async),
        {"is_set", is_set, METH_NOARGS, "is_set($self, /)\n--\n\nWhether the flag is set."},
        {"set", set, METH_NOARGS, "set($self, /)\n--\n\nSet the flag and release every waiter."},
        {"clear", clear, METH_NOARGS, "clear($self, /)\n--\n\nClear the flag."},
        {NULL, NULL, 0, NULL},
    };
    static const struct kind kind = {"Event", sizeof(Attachment), .measure = measure_word};
    PyType_Slot slots[] = {{Py_tp_methods, methods}, {0, NULL}};
    return add_kind(module, &kind, slots) ? 0 : -1;
}
