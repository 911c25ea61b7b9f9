#include "python/waiting/station.h"

#include "os/descriptor.h"
#include "python/parts.h"

#include <unistd.h>

typedef struct Station {
    PyObject_HEAD
    struct kept_fd reader, writer;
    unsigned long generation;
    PyObject *lines; /* From a line's key to the address of its first ticket. */
    struct link everyone;
    struct link called; /* Guarded by the lookouts' lock. */
} Station;

static PyTypeObject *StationType;

/* With the lock. */
static void call_ticket(struct ticket *ticket) {
    Station *station = ticket->station;
    if (!station || station->generation != generation || !link_is_alone(&ticket->called))
        return;
    bool is_silent = link_is_alone(&station->called);
    link_before(&station->called, &ticket->called);
    int fd = is_silent ? checked_fd(&station->writer) : -1;
    if (fd >= 0 && write(fd, "", 1) < 0) { /* A full pipe wakes the loop just as well. */
    }
}

static void ring(struct watch *watch) { call_ticket(MEMBER_OF(struct ticket, watch, watch)); }

void rouse_task(struct visitor *visitor) {
    lock_lookouts();
    call_ticket((struct ticket *)visitor);
    unlock_lookouts();
}

/* Lines. */

bool enter_line(struct ticket *ticket, PyObject *object) {
    if (!PyObject_TypeCheck(object, StationType)) {
        PyErr_SetString(PyExc_TypeError, "expected a Station");
        return false;
    }
    Station *station = (Station *)object;
    const struct step *step = &ticket->wait.step;
    uint64_t key[] = {(uintptr_t)step->at, (uintptr_t)step->attempt, step->subject[0],
                      step->subject[1]};
    if (!(ticket->line_key = PyBytes_FromStringAndSize((char *)key, sizeof key)) ||
        !(ticket->address = PyLong_FromVoidPtr(ticket)))
        return false;
    PyObject *first = PyDict_GetItem(station->lines, ticket->line_key);
    if (!first && PyDict_SetItem(station->lines, ticket->line_key, ticket->address) < 0)
        return false;
    ticket->is_first = !first;
    link_init(&ticket->line);
    if (first)
        link_before(&((struct ticket *)PyLong_AsVoidPtr(first))->line, &ticket->line);
    link_before(&station->everyone, &ticket->everyone);
    link_init(&ticket->called);
    ticket->watch = (struct watch){.wait = &ticket->wait, .ring = ring};
    ticket->station = (Station *)Py_NewRef(object);
    return true;
}

static void forget_call(struct ticket *ticket) {
    lock_lookouts();
    link_remove(&ticket->called);
    unlock_lookouts();
}

void answer_call(struct ticket *ticket) {
    suspend_watch(&ticket->watch);
    forget_call(ticket);
}

static void pass_first_place_on(struct ticket *ticket) {
    PyObject *lines = ticket->station->lines, *error = take_error();
    struct ticket *next = MEMBER_OF(struct ticket, line, ticket->line.next);
    /* Neither can fail: the key is there. */
    if (next == ticket) {
        PyDict_DelItem(lines, ticket->line_key);
    } else {
        PyDict_SetItem(lines, ticket->line_key, next->address);
        next->is_first = true;
        rouse_task(&next->wait.visitor);
    }
    restore_error(error);
}

void leave_line(struct ticket *ticket) {
    Station *station = ticket->station;
    if (station) {
        if (!is_inherited(&ticket->wait))
            end_watch(&ticket->watch);
        forget_call(ticket);
        if (ticket->is_first)
            pass_first_place_on(ticket);
        link_remove(&ticket->line);
        link_remove(&ticket->everyone);
        ticket->station = NULL;
    }
    Py_CLEAR(ticket->line_key);
    Py_CLEAR(ticket->address);
    Py_XDECREF((PyObject *)station);
}

/* For the subclass. */

static bool add_future(PyObject *futures, struct ticket *ticket) {
    return !ticket->future || PyList_Append(futures, ticket->future) == 0;
}

static PyObject *take_called(PyObject *object, PyObject *Py_UNUSED(none)) {
    Station *self = (Station *)object;
    PyObject *futures = PyList_New(0);
    if (!futures)
        return NULL;
    char bytes[64];
    int fd = checked_fd(&self->reader);
    while (fd >= 0 && read(fd, bytes, sizeof bytes) == sizeof bytes) {
    }
    bool listed = true;
    lock_lookouts();
    while (listed && !link_is_alone(&self->called)) {
        listed = add_future(futures, MEMBER_OF(struct ticket, called, self->called.next));
        link_remove(self->called.next);
    }
    unlock_lookouts();
    if (!listed)
        Py_CLEAR(futures);
    return futures;
}

static bool is_worth_a_try(struct ticket *ticket) {
    lock_lookouts();
    bool futile = ticket->watch.state == WATCHED && ticket->wait.waiter.vigil == FOR_THE_WORD &&
                  !words_have_changed(&ticket->watch);
    unlock_lookouts();
    return !futile;
}

static PyObject *overdue(PyObject *object, PyObject *Py_UNUSED(none)) {
    PyObject *futures = PyList_New(0);
    FOR_EACH_LINK(link, &((Station *)object)->everyone) {
        struct ticket *ticket = MEMBER_OF(struct ticket, everyone, link);
        if (futures && ticket->is_first && is_worth_a_try(ticket) && !add_future(futures, ticket))
            Py_CLEAR(futures);
    }
    return futures;
}

static PyObject *is_empty(PyObject *self, PyObject *Py_UNUSED(none)) {
    return PyBool_FromLong(link_is_alone(&((Station *)self)->everyone));
}

static PyObject *fileno_of(PyObject *self, PyObject *Py_UNUSED(none)) {
    return PyLong_FromLong(checked_fd(&((Station *)self)->reader));
}

/* The type. */

static PyObject *station_new(PyTypeObject *type, PyObject *Py_UNUSED(args),
                             PyObject *Py_UNUSED(keywords)) {
    Station *self = (Station *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    self->reader.number = self->writer.number = -1;
    self->generation = generation;
    link_init(&self->everyone);
    link_init(&self->called);
    int error = (self->lines = PyDict_New()) ? keep_pipe(&self->reader, &self->writer) : ENOMEM;
    if (!error)
        return (PyObject *)self;
    Py_DECREF(self);
    return raise_errno(error);
}

/* A waiting task lives as long as its loop's station does, whether or not the program keeps it. */
static int station_traverse(PyObject *self, visitproc visit, void *arg) {
    if (((Station *)self)->lines)
        FOR_EACH_LINK(link, &((Station *)self)->everyone) {
            Py_VISIT(MEMBER_OF(struct ticket, everyone, link)->future);
        }
    Py_VISIT(Py_TYPE(self));
    return 0;
}

static void station_dealloc(PyObject *object) {
    Station *self = (Station *)object;
    PyTypeObject *type = Py_TYPE(object);
    PyObject_GC_UnTrack(object);
    drop_fd(&self->writer);
    drop_fd(&self->reader);
    Py_XDECREF(self->lines);
    PyObject_GC_Del(object);
    Py_DECREF(type);
}

int add_station(PyObject *module) {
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
    PyType_Slot slots[] = {{Py_tp_new, station_new},
                           {Py_tp_traverse, station_traverse},
                           {Py_tp_dealloc, station_dealloc},
                           {Py_tp_methods, methods},
                           {0, NULL}};
    PyType_Spec spec = {"armsync._native.Station", sizeof(Station), 0,
                        Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC, slots};
    StationType = (PyTypeObject *)PyType_FromSpec(&spec);
    return StationType ? PyModule_AddType(module, StationType) : -1;
}
