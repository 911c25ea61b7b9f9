/* reserve() and receive(): a slot of a queue, lent to Python for the length of a `with` block.
 *
 * The memoryview is released when the block ends. One that cannot be, because an array was made
 * from it, keeps the memory mapped through its Window: it goes stale but never dangles.
 */
#include "python/lease.h"

typedef struct {
    PyObject_HEAD
    Queue *queue; /* Pinned. */
    char *data;
    Py_ssize_t size;
    bool read_only;
} Window;

typedef struct {
    PyObject_HEAD
    Queue *queue;
    enum side side;
    uint64_t size;
    int64_t timeout;
    bool used;
    PyObject *view; /* Set, and the queue pinned, while the slot is held. */
    struct slot slot;
    unsigned long generation; /* A forked child inherits the lease, but not the slot. */
} Lease;

static PyTypeObject *WindowType, *LeaseType;
static PyObject *release_name;

static int window_buffer(PyObject *self, Py_buffer *view, int flags) {
    Window *window = (Window *)self;
    return PyBuffer_FillInfo(view, self, window->data, window->size, window->read_only, flags);
}

static void window_dealloc(PyObject *self) {
    Queue *queue = ((Window *)self)->queue;
    if (queue->queue.annex)
        queue->queue.annex->in_use--;
    unpin(&queue->base);
    Py_DECREF(queue);
    PyObject_Free(self);
    Py_DECREF(WindowType);
}

static PyObject *view_of(Lease *lease) {
    Window *window = PyObject_New(Window, WindowType);
    if (!window)
        return NULL;
    window->queue = (Queue *)Py_NewRef((PyObject *)lease->queue);
    pin(&lease->queue->base);
    if (lease->queue->queue.annex)
        lease->queue->queue.annex->in_use++;
    window->data = lease->slot.payload;
    window->size = (Py_ssize_t)lease->slot.size;
    window->read_only = lease->side == GETTING;
    PyObject *view = PyMemoryView_FromObject((PyObject *)window);
    Py_DECREF(window);
    return view;
}

static enum outcome give_back(Lease *lease, bool publish) {
    Queue *self = lease->queue;
    enum outcome outcome = DONE;
    if (lease->generation == generation) {
        if (lease->side == GETTING)
            self->ops->finish(&self->queue, &lease->slot);
        else if (publish)
            outcome = publish_slot(self, &lease->slot);
        else
            self->ops->cancel(&self->queue, &lease->slot);
    }
    self->borrower[lease->side] = 0;
    unpin(&self->base);
    return outcome;
}

static PyObject *lease_enter(PyObject *object, PyObject *Py_UNUSED(none)) {
    Lease *lease = (Lease *)object;
    Queue *self = lease->queue;
    if (lease->used)
        return PyErr_Format(PyExc_RuntimeError, "call reserve() or receive() again for each block");
    lease->used = true;
    int64_t timeout = lease->timeout;
    int outcome = lease->side == PUTTING ? reserve_slot(self, &lease->slot, lease->size, timeout)
                                         : take_slot(self, &lease->slot, timeout);
    if (outcome != DONE)
        return raise_for(&self->base, outcome, lease->side);
    pin(&self->base);
    lease->generation = generation;
    if (self->manners & IN_TURN) /* It has ends. */
        self->borrower[lease->side] = PyThread_get_thread_ident();
    if (!(lease->view = view_of(lease)))
        give_back(lease, false);
    return Py_XNewRef(lease->view);
}

/* Drops the reference. Releasing fails if an array has been made from the view. */
static void end_view(PyObject *view) {
    if (Py_REFCNT(view) > 1) {
        PyObject *error = take_error();
        Py_XDECREF(PyObject_CallMethodObjArgs(view, release_name, NULL));
        PyErr_Clear();
        restore_error(error);
    }
    Py_DECREF(view);
}

static PyObject *lease_exit(PyObject *object, PyObject *const *args, Py_ssize_t count) {
    Lease *lease = (Lease *)object;
    PyObject *view = lease->view;
    if (!view)
        return PyErr_Format(PyExc_RuntimeError, "the block was never entered");
    lease->view = NULL;
    enum outcome outcome = give_back(lease, count == 0 || args[0] == Py_None);
    end_view(view);
    return outcome == DONE ? Py_NewRef(Py_None)
                           : raise_for(&lease->queue->base, (int)outcome, PUTTING);
}

static void lease_dealloc(PyObject *object) {
    Lease *lease = (Lease *)object;
    if (lease->view) {
        give_back(lease, false);
        end_view(lease->view);
    }
    Py_DECREF(lease->queue);
    PyObject_Free(object);
    Py_DECREF(LeaseType);
}

static PyObject *new_lease(PyObject *handle, enum side side, uint64_t size, PyObject *block,
                           PyObject *seconds) {
    int64_t timeout;
    if (!parse_timeout(block, seconds, LIKE_QUEUE, &timeout) || !usable(attachment_of(handle)))
        return NULL;
    Lease *lease = (Lease *)PyType_GenericAlloc(LeaseType, 0);
    if (lease) {
        lease->queue = (Queue *)Py_NewRef((PyObject *)queue_of(handle));
        lease->side = side;
        lease->size = size;
        lease->timeout = timeout;
    }
    return (PyObject *)lease;
}

PyObject *queue_reserve(PyObject *handle, PyObject *const *args, Py_ssize_t count,
                        PyObject *keywords) {
    static const struct signature signature = {"reserve", 1, 3, {"nbytes", "block", "timeout"}};
    PyObject *values[MAX_PARAMETERS];
    if (!match_arguments(&signature, args, count, keywords, values))
        return NULL;
    Py_ssize_t size = PyNumber_AsSsize_t(values[0], NULL);
    if (size < 0)
        return PyErr_Occurred() ? NULL : PyErr_Format(PyExc_ValueError, "nbytes must be 0 or more");
    if (!may_put(queue_of(handle), (uint64_t)size))
        return NULL;
    return new_lease(handle, PUTTING, (uint64_t)size, values[1], values[2]);
}

PyObject *queue_receive(PyObject *handle, PyObject *const *args, Py_ssize_t count,
                        PyObject *keywords) {
    static const struct signature signature = {"receive", 0, 2, {"block", "timeout"}};
    PyObject *values[MAX_PARAMETERS];
    if (!match_arguments(&signature, args, count, keywords, values))
        return NULL;
    return new_lease(handle, GETTING, 0, values[0], values[1]);
}

int start_leases(void) {
    static PyMethodDef methods[] = {
        {"__enter__", lease_enter, METH_NOARGS, NULL},
        {"__exit__", METHOD(lease_exit), METH_FASTCALL, NULL},
        {NULL, NULL, 0, NULL},
    };
    PyType_Slot window_slots[] = {
        {Py_bf_getbuffer, window_buffer}, {Py_tp_dealloc, window_dealloc}, {0, NULL}};
    PyType_Slot lease_slots[] = {
        {Py_tp_methods, methods}, {Py_tp_dealloc, lease_dealloc}, {0, NULL}};
    WindowType = private_type("armsync._native._Window", sizeof(Window), window_slots);
    LeaseType = private_type("armsync._native._Lease", sizeof(Lease), lease_slots);
    release_name = PyUnicode_InternFromString("release");
    return WindowType && LeaseType && release_name ? 0 : -1;
}
