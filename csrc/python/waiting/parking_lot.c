#include "python/waiting/parking_lot.h"

#include "os/descriptor.h"
#include "python/parts.h"

#include <unistd.h>

typedef struct ParkingLot {
    PyObject_HEAD
    struct kept_fd reader, writer;
    unsigned long generation;
    PyObject *wait_queues; /* From a wait queue's key to the address of its first parked task. */
    struct link everyone;
    struct link called; /* Guarded by the watchers' lock. */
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

/* Lines. */

bool enter_wait_queue(struct parked *parked, PyObject *object) {
    if (!PyObject_TypeCheck(object, ParkingLotType)) {
        PyErr_SetString(PyExc_TypeError, "expected a ParkingLot");
        return false;
    }
    ParkingLot *parking_lot = (ParkingLot *)object;
    const struct step *step = &parked->wait.step;
    uint64_t key[] = {(uintptr_t)step->at, (uintptr_t)step->attempt, step->subject[0],
                      step->subject[1]};
    if (!(parked->queue_key = PyBytes_FromStringAndSize((char *)key, sizeof key)) ||
        !(parked->address = PyLong_FromVoidPtr(parked)))
        return false;
    PyObject *first = PyDict_GetItem(parking_lot->wait_queues, parked->queue_key);
    if (!first && PyDict_SetItem(parking_lot->wait_queues, parked->queue_key, parked->address) < 0)
        return false;
    parked->is_first = !first;
    link_init(&parked->in_queue);
    if (first)
        link_before(&((struct parked *)PyLong_AsVoidPtr(first))->in_queue, &parked->in_queue);
    link_before(&parking_lot->everyone, &parked->everyone);
    link_init(&parked->called);
    parked->watch = (struct watch){.wait = &parked->wait, .ring = ring};
    parked->parking_lot = (ParkingLot *)Py_NewRef(object);
    return true;
}

static void forget_call(struct parked *parked) {
    lock_watchers();
    link_remove(&parked->called);
    unlock_watchers();
}

void answer_call(struct parked *parked) {
    suspend_watch(&parked->watch);
    forget_call(parked);
}

static void pass_first_place_on(struct parked *parked) {
    PyObject *wait_queues = parked->parking_lot->wait_queues, *error = take_error();
    struct parked *next = MEMBER_OF(struct parked, in_queue, parked->in_queue.next);
    /* Neither can fail: the key is there. */
    if (next == parked) {
        PyDict_DelItem(wait_queues, parked->queue_key);
    } else {
        PyDict_SetItem(wait_queues, parked->queue_key, next->address);
        next->is_first = true;
        rouse_task(&next->wait.visitor);
    }
    restore_error(error);
}

void leave_wait_queue(struct parked *parked) {
    ParkingLot *parking_lot = parked->parking_lot;
    if (parking_lot) {
        if (!is_inherited(&parked->wait))
            end_watch(&parked->watch);
        forget_call(parked);
        if (parked->is_first)
            pass_first_place_on(parked);
        link_remove(&parked->in_queue);
        link_remove(&parked->everyone);
        parked->parking_lot = NULL;
    }
    Py_CLEAR(parked->queue_key);
    Py_CLEAR(parked->address);
    Py_XDECREF((PyObject *)parking_lot);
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
    lock_watchers();
    bool futile = parked->watch.state == WATCHED && parked->wait.waiter.vigil == FOR_THE_WORD &&
                  !words_have_changed(&parked->watch);
    unlock_watchers();
    return !futile;
}

static PyObject *overdue(PyObject *object, PyObject *Py_UNUSED(none)) {
    PyObject *futures = PyList_New(0);
    FOR_EACH_LINK(link, &((ParkingLot *)object)->everyone) {
        struct parked *parked = MEMBER_OF(struct parked, everyone, link);
        if (futures && parked->is_first && is_worth_a_try(parked) && !add_future(futures, parked))
            Py_CLEAR(futures);
    }
    return futures;
}

static PyObject *is_empty(PyObject *self, PyObject *Py_UNUSED(none)) {
    return PyBool_FromLong(link_is_alone(&((ParkingLot *)self)->everyone));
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
    int error =
        (self->wait_queues = PyDict_New()) ? keep_pipe(&self->reader, &self->writer) : ENOMEM;
    if (!error)
        return (PyObject *)self;
    Py_DECREF(self);
    return raise_errno(error);
}

/* A waiting task lives as long as its loop's parking lot does, whether or not the program keeps
 * it. */
static int parking_lot_traverse(PyObject *self, visitproc visit, void *arg) {
    if (((ParkingLot *)self)->wait_queues)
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
    Py_XDECREF(self->wait_queues);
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
