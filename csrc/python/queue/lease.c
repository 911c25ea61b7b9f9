/* reserve() and receive(): a slot of a queue, lent to Python for the length of a `with` block.
 *
 * The memoryview is released when the block ends, but an array that was made from it may live on.
 * From receive() on an elastic queue, that array keeps its item. Otherwise it only keeps the memory
 * mapped, and goes stale.
 */
#include "python/queue/lease.h"

#include "python/codec/views.h"
#include "python/queue/get.h"
#include "python/queue/loan.h"
#include "python/queue/put.h"

typedef struct {
    PyObject_HEAD
    Queue *queue;
    enum side side;
    uint64_t size;
    int64_t timeout;
    bool used;
    PyObject *view; /* Set, and the queue pinned, inside the block. */
    Window *window; /* Of an SpscQueue's item, if that may have to be kept. */
    bool has_slot;  /* Otherwise the view is of a loan or of a copy, and needs no more from here. */
    struct slot slot;
    unsigned long generation; /* A forked child inherits the lease, but not the slot. */
} Lease;

static PyTypeObject *LeaseType;
static PyCFunction
    release_view; /* memoryview.release, which takes longer to look up than to run. */

static PyObject *spare_lease;

/* Entering. */

static PyObject *view_of_slot(Lease *lease, bool may_keep) {
    Window *window = open_window(lease->queue, &lease->slot, lease->side == GETTING);
    PyObject *view = window ? PyMemoryView_FromObject((PyObject *)window) : NULL;
    if (view && may_keep)
        lease->window = window;
    else
        Py_XDECREF(window);
    return view;
}

/* An SpscQueue's producer heeds no tag on its fast path, so small items are copied there. */
static PyObject *view_of_item(Lease *lease) {
    Queue *self = lease->queue;
    struct slot *slot = &lease->slot;
    bool is_small = self->claims == NO_CLAIMS && slot->size <= FAST_SIZE;
    PyObject *view = NULL;
    if (is_small || !may_lend(self, slot)) {
        view = copy_as_view(NULL, slot->payload, slot->size);
        ADD_SHARED(self->copied, view && !is_small);
        PyErr_Clear(); /* With no memory for a copy, it is lent whatever the limits. */
    }
    if (self->claims == NO_CLAIMS)
        return view ? view : view_of_slot(lease, true);
    lease->has_slot = false;
    if (view)
        self->ops->finish(&self->queue, slot);
    return view ? view : lend_as_view(self, slot);
}

static enum outcome give_back(Lease *lease, bool publish) {
    Queue *self = lease->queue;
    enum outcome outcome = DONE;
    if (lease->has_slot && lease->generation == generation) {
        if (lease->window && (!HAS_GIL || Py_REFCNT((PyObject *)lease->window) > 1))
            keep_cell(lease->window);
        if (lease->side == GETTING)
            self->ops->finish(&self->queue, &lease->slot);
        else if (publish)
            outcome = publish_slot(self, &lease->slot);
        else
            self->ops->cancel(&self->queue, &lease->slot);
        self->borrowers[lease->side].generation = 0;
    } else if (lease->has_slot && self->queue.region) {
        self->queue.region->in_use--;
    }
    Py_CLEAR(lease->window);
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
    lease->has_slot = true;
    lease->view = lease->side == GETTING && self->queue.region ? view_of_item(lease)
                                                               : view_of_slot(lease, false);
    if (!lease->view)
        give_back(lease, false);
    return Py_XNewRef(lease->view);
}

/* Leaving. */

static PyObject *lease_truncate(PyObject *object, PyObject *number) {
    Lease *lease = (Lease *)object;
    Py_ssize_t size = PyNumber_AsSsize_t(number, NULL);
    if (size == -1 && PyErr_Occurred())
        return NULL;
    CRITICAL(&lease->queue->base);
    if (lease->side != PUTTING || !lease->view)
        return PyErr_Format(PyExc_RuntimeError, "truncate() is for inside a reserve() block");
    if (size < 0 || (uint64_t)size > lease->slot.size)
        return PyErr_Format(PyExc_ValueError, "nbytes must be from 0 to the %u reserved, not %R",
                            (unsigned)lease->slot.size, number);
    lease->size = (uint64_t)size;
    Py_RETURN_NONE;
}

/* A fixed queue's slot cannot shrink, so the part that was filled is put as a new item. */
NOINLINE int put_filled_part(Lease *lease) {
    PyObject *copy = PyBytes_FromStringAndSize(lease->slot.payload, (Py_ssize_t)lease->size);
    give_back(lease, false);
    if (!copy)
        return RAISED;
    struct item item = {PyBytes_AsString(copy), (uint32_t)lease->size, AS_BYTES};
    int outcome = put_stored(lease->queue, &item, lease->timeout);
    Py_DECREF(copy);
    return outcome;
}

static int send_or_drop(Lease *lease, bool sends) {
    if (!sends || lease->side == GETTING || lease->size == lease->slot.size ||
        lease->generation != generation)
        return (int)give_back(lease, sends);
    if (!lease->queue->queue.region)
        return put_filled_part(lease);
    lease->slot.size = (uint32_t)lease->size;
    return (int)give_back(lease, true);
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
    end_view(view);
    int outcome = send_or_drop(lease, count == 0 || args[0] == Py_None);
    return outcome == DONE ? Py_NewRef(Py_None) : raise_for(&lease->queue->base, outcome, PUTTING);
}

static void lease_dealloc(PyObject *object) {
    Lease *lease = (Lease *)object;
    if (lease->view) {
        CRITICAL(&lease->queue->base);
        PyObject *error = take_error();
        end_view(lease->view);
        give_back(lease, false);
        restore_error(error);
    }
    Py_DECREF(lease->queue);
    free_object(&spare_lease, object);
}

/* The type. */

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
        lease->window = NULL;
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
        {"truncate", lease_truncate, METH_O,
         "truncate($self, nbytes, /)\n--\n\nSend only the first `nbytes` when the block ends."},
        {NULL, NULL, 0, NULL},
    };
    PyType_Slot lease_slots[] = {
        {Py_tp_methods, methods}, {Py_tp_dealloc, lease_dealloc}, {0, NULL}};
    LeaseType = private_type("armsync._native._Lease", sizeof(Lease), lease_slots);
    return LeaseType && find_release() ? 0 : -1;
}
