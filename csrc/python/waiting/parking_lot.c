#include "python/waiting/parking_lot.h"

#include "os/descriptor.h"
#include "python/parts.h"

#include <unistd.h>

typedef struct ParkingLot {
    PyObject_HEAD
    struct kept_fd reader, writer;
    unsigned long generation;
    struct link everyone, called; /* Guarded by the watchers' lock, as their futures are. */
} ParkingLot;

static PyTypeObject *ParkingLotType;

/* With the lock. */
static void call_parked(struct parked *parked) {
    ParkingLot *parking_lot = parked->parking_lot;
    if (!parking_lot || parking_lot->generation != generation || !link_is_alone(&parked->called))
        return;
    bool is_silent = link_is_alone(&parking_lot->called);
    link_before(&parking_lot->called, &parked->called);
    int fd = is_silent ? checked_fd(&parking_lot->writer) : -1;
    if (fd >= 0 && write(fd, "", 1) < 0) { /* A full pipe wakes the loop just as well. */
    }
}

static void ring(struct watch *watch) { call_parked(MEMBER_OF(struct parked, watch, watch)); }

void rouse_task(struct visitor *visitor) {
    lock_watchers();
    call_parked((struct parked *)visitor);
    unlock_watchers();
}

void set_future(struct parked *parked, PyObject *future) {
    PyObject *old = parked->future;
    if (!old && !future)
        return;
    lock_watchers();
    parked->future = future;
    unlock_watchers();
    Py_XDECREF(old);
}

/* Wait queues. */

/* The newest of the handle's other tasks that wait at this parking lot for the same thing. */
static struct parked *last_in_queue(struct parked *parked, ParkingLot *parking_lot) {
    const struct step *step = &parked->wait.step;
    const struct link *end = &step->at->visitors;
    for (struct link *link = end->previous; link != end; link = link->previous) {
        struct parked *other = (struct parked *)MEMBER_OF(struct visitor, link, link);
        if (other->wait.visitor.rouse == rouse_task && other->parking_lot == parking_lot &&
            other->wait.step.attempt == step->attempt &&
            memcmp(other->wait.step.subject, step->subject, sizeof step->subject) == 0)
            return other;
    }
    return NULL;
}

bool enter_wait_queue(struct parked *parked, PyObject *object) {
    if (!PyObject_TypeCheck(object, ParkingLotType)) {
        PyErr_SetString(PyExc_TypeError, "expected a ParkingLot");
        return false;
    }
    ParkingLot *parking_lot = (ParkingLot *)object;
    struct parked *last = last_in_queue(parked, parking_lot);
    parked->is_first = !last;
    link_init(&parked->in_queue);
    if (last)
        link_before(last->in_queue.next, &parked->in_queue);
    link_init(&parked->called);
    parked->watch = (struct watch){.wait = &parked->wait, .ring = ring};
    lock_watchers();
    link_before(&parking_lot->everyone, &parked->everyone);
    parked->parking_lot = (ParkingLot *)Py_NewRef(object);
    unlock_watchers();
    return true;
}

void answer_call(struct parked *parked) {
    suspend_watch(&parked->watch);
    lock_watchers();
    link_remove(&parked->called);
    unlock_watchers();
}

void leave_wait_queue(struct parked *parked) {
    ParkingLot *parking_lot = parked->parking_lot;
    if (!parking_lot)
        return;
    if (!is_inherited(&parked->wait))
        end_watch(&parked->watch);
    struct parked *next = MEMBER_OF(struct parked, in_queue, parked->in_queue.next);
    lock_watchers();
    if (parked->is_first && next != parked) {
        next->is_first = true;
        call_parked(next);
    }
    link_remove(&parked->called);
    link_remove(&parked->in_queue);
    link_remove(&parked->everyone);
    parked->parking_lot = NULL;
    unlock_watchers();
    Py_DECREF(parking_lot);
}

/* For the subclass. */

static bool add_future(PyObject *futures, struct parked *parked) {
    return !parked->future || PyList_Append(futures, parked->future) == 0;
}

static PyObject *take_called(PyObject *object, PyObject *Py_UNUSED(none)) {
    ParkingLot *self = (ParkingLot *)object;
    PyObject *futures = PyList_New(0);
    if (!futures)
        return NULL;
    char bytes[64];
    int fd = checked_fd(&self->reader);
    while (fd >= 0 && read(fd, bytes, sizeof bytes) == sizeof bytes) {
    }
    bool listed = true;
    lock_watchers();
    while (listed && !link_is_alone(&self->called)) {
        listed = add_future(futures, MEMBER_OF(struct parked, called, self->called.next));
        link_remove(self->called.next);
    }
    unlock_watchers();
    if (!listed)
        Py_CLEAR(futures);
    return futures;
}

static bool is_worth_a_try(struct parked *parked) {
    return parked->is_first &&
           (parked->watch.state != WATCHED || parked->wait.waiter.vigil != FOR_THE_WORD ||
            words_have_changed(&parked->watch) || is_newly_replaced(&parked->wait));
}

static PyObject *overdue(PyObject *object, PyObject *Py_UNUSED(none)) {
    PyObject *futures = PyList_New(0);
    bool listed = futures;
    lock_watchers();
    FOR_EACH_LINK(link, &((ParkingLot *)object)->everyone) {
        struct parked *parked = MEMBER_OF(struct parked, everyone, link);
        listed = listed && (!is_worth_a_try(parked) || add_future(futures, parked));
    }
    unlock_watchers();
    if (!listed)
        Py_CLEAR(futures);
    return futures;
}

static PyObject *is_empty(PyObject *self, PyObject *Py_UNUSED(none)) {
    lock_watchers();
    bool is_alone = link_is_alone(&((ParkingLot *)self)->everyone);
    unlock_watchers();
    return PyBool_FromLong(is_alone);
}

static PyObject *fileno_of(PyObject *self, PyObject *Py_UNUSED(none)) {
    return PyLong_FromLong(checked_fd(&((ParkingLot *)self)->reader));
}

/* The type. */

static PyObject *parking_lot_new(PyTypeObject *type, PyObject *Py_UNUSED(args),
                                 PyObject *Py_UNUSED(keywords)) {
    ParkingLot *self = (ParkingLot *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    self->reader.number = self->writer.number = -1;
    self->generation = generation;
    link_init(&self->everyone);
    link_init(&self->called);
    int error = keep_pipe(&self->reader, &self->writer);
    if (!error)
        return (PyObject *)self;
    Py_DECREF(self);
    return raise_errno(error);
}

/* A waiting task lives as long as its loop's parking lot does, whether or not the program keeps
 * it. */
static int parking_lot_traverse(PyObject *self, visitproc visit, void *arg) {
    if (((ParkingLot *)self)->everyone.next)
        FOR_EACH_LINK(link, &((ParkingLot *)self)->everyone) {
            Py_VISIT(MEMBER_OF(struct parked, everyone, link)->future);
        }
    Py_VISIT(Py_TYPE(self));
    return 0;
}

static void parking_lot_dealloc(PyObject *object) {
    ParkingLot *self = (ParkingLot *)object;
    PyTypeObject *type = Py_TYPE(object);
    PyObject_GC_UnTrack(object);
    drop_fd(&self->writer);
    drop_fd(&self->reader);
    PyObject_GC_Del(object);
    Py_DECREF(type);
}

int add_parking_lot(PyObject *module) {
    static PyMethodDef methods[] = {
        {"fileno", fileno_of, METH_NOARGS,
         "fileno($self, /)\n--\n\nA descriptor that is readable when a task has been called."},
        {"take_called", take_called, METH_NOARGS,
         "take_called($self, /)\n--\n\nThe futures of the tasks that have been called."},
        {"overdue", overdue, METH_NOARGS,
         "overdue($self, /)\n--\n\nThe futures of those that a peer's death may have unblocked."},
        {"is_empty", is_empty, METH_NOARGS, "is_empty($self, /)\n--\n\n"},
        {NULL, NULL, 0, NULL},
    };
    PyType_Slot slots[] = {{Py_tp_new, parking_lot_new},
                           {Py_tp_traverse, parking_lot_traverse},
                           {Py_tp_dealloc, parking_lot_dealloc},
                           {Py_tp_methods, methods},
                           {0, NULL}};
    PyType_Spec spec = {"armsync._native.ParkingLot", sizeof(ParkingLot), 0,
                        Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC, slots};
    ParkingLotType = (PyTypeObject *)PyType_FromSpec(&spec);
    return ParkingLotType ? PyModule_AddType(module, ParkingLotType) : -1;
}
