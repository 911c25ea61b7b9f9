/* reserve() and receive(): a slot of a queue, lent to Python for the length of a `with` block.
 *
 * The memoryview is released when the block ends. One that cannot be, because an array was made
 * from it, keeps the memory mapped through its Window: it goes stale but never dangles.
 */
#include "python/queue/lease.h"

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
static PyCFunction
    release_view; /* memoryview.release, which takes longer to look up than to run. */

/* With a GIL, one object of each type is kept, which saves freeing it and allocating the next. */
static PyObject *spare_window, *spare_lease;

INLINE void *new_object(PyObject **spare, PyTypeObject *type, size_t size) {
    PyObject *memory = *spare ? *spare : PyObject_Malloc(size);
    if (HAS_GIL)
        *spare = NULL;
    return PyObject_Init(memory, type);
}

INLINE void free_object(PyObject **spare, PyObject *object) {
    PyTypeObject *type = Py_TYPE(object);
    if (*spare || !HAS_GIL)
        PyObject_Free(object);
    else
        *spare = object;
    Py_DECREF(type);
}

static int window_buffer(PyObject *self, Py_buffer *view, int flags) {
    Window *window = (Window *)self;
    return PyBuffer_FillInfo(view, self, window->data, window->size, window->read_only, flags);
}

static void window_dealloc(PyObject *self) {
    Queue *queue = ((Window *)self)->queue;
    {
        CRITICAL(&queue->base);
        if (queue->queue.region)
            queue->queue.region->in_use--;
        unpin(&queue->base);
    }
    Py_DECREF(queue);
    free_object(&spare_window, self);
}

static PyObject *view_of(Lease *lease) {
    Window *window = new_object(&spare_window, WindowType, sizeof *window);
    if (!window)
        return NULL;
    window->queue = (Queue *)Py_NewRef((PyObject *)lease->queue);
    pin(&lease->queue->base);
    if (lease->queue->queue.region)
        lease->queue->queue.region->in_use++;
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
        self->borrowers[lease->side].generation = 0;
    } else if (self->queue.region) {
        self->queue.region->in_use--;
    }
    unpin(&self->base);
    return outcome;
}

static PyObject *lease_enter(PyObject *object, PyObject *Py_UNUSED(none)) {
    Lease *lease = (Lease *)object;
    Queue *self = lease->queue;
    CRITICAL(&self->base);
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
    if (self->manners & IN_TURN) { /* It has ends. */
        self->borrowers[lease->side].thread = PyThread_get_thread_ident();
        self->borrowers[lease->side].generation = generation;
    }
    if (!(lease->view = view_of(lease)))
        give_back(lease, false);
    return Py_XNewRef(lease->view);
}

/* Drops the reference. Releasing fails if an array has been made from the view. No exception may be
 * pending. */
static void end_view(PyObject *view) {
    if (!HAS_GIL || Py_REFCNT(view) > 1) {
        PyObject *none = release_view(view, NULL);
        if (!none)
            PyErr_Clear();
        Py_XDECREF(none);
    }
    Py_DECREF(view);
}

static PyObject *lease_exit(PyObject *object, PyObject *const *args, Py_ssize_t count) {
    Lease *lease = (Lease *)object;
    CRITICAL(&lease->queue->base);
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
        CRITICAL(&lease->queue->base);
        PyObject *error = take_error();
        give_back(lease, false);
        end_view(lease->view);
        restore_error(error);
    }
    Py_DECREF(lease->queue);
    free_object(&spare_lease, object);
}

static PyObject *new_lease(PyObject *handle, enum side side, uint64_t size, PyObject *block,
                           PyObject *seconds) {
    int64_t timeout = FOREVER;
    if (((block || seconds) && !parse_timeout(block, seconds, LIKE_QUEUE, &timeout)) ||
        !was_usable(attachment_of(handle)))
        return NULL;
    Lease *lease = new_object(&spare_lease, LeaseType, sizeof *lease);
    if (lease) {
        lease->queue = (Queue *)Py_NewRef((PyObject *)queue_of(handle));
        lease->side = side;
        lease->size = size;
        lease->timeout = timeout;
        lease->used = false;
        lease->view = NULL;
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

static PyObject *call_release(PyObject *view, PyObject *Py_UNUSED(none)) {
    return PyObject_CallMethod(view, "release", NULL);
}

static bool find_release(void) {
    PyObject *view = PyMemoryView_FromMemory("", 0, PyBUF_READ);
    PyObject *method = view ? PyObject_GetAttrString(view, "release") : NULL;
    if (method && PyCFunction_GetFlags(method) == METH_NOARGS)
        release_view = PyCFunction_GetFunction(method);
    else if (method)
        PyErr_Clear(), release_view = call_release;
    Py_XDECREF(method);
    Py_XDECREF(view);
    return release_view;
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
    return WindowType && LeaseType && find_release() ? 0 : -1;
}
