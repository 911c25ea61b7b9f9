#include "python/queue/moving.h"

static PyObject *Full, *Empty, *ShutDown;

static void raise_no_memory(Queue *self, enum side side) {
    const struct region *region = self->queue.region;
    const char *result =
        side == PUTTING ? "the item was not sent" : "the item is still in the queue";
    PyObject *message = PyUnicode_FromFormat(
        "the queue needs %llu more bytes, and %s; %s", (unsigned long long)region->lack,
        region->error == ENOSPC && segment_fd(self->base.segment) < 0
            ? "either /dev/shm has no room for them, or its file is too short: this process has "
              "closed its descriptor, and may not open it again"
        : region->error == ENOSPC ? "/dev/shm has no room for them"
        : region->error == ENOMEM ? "this process has no memory or address space for them"
                                  : strerror(region->error),
        result);
    if (message && side == GETTING)
        PyErr_SetObject(PyExc_MemoryError, message);
    else if (message)
        restore_error(PyObject_CallFunction(PyExc_OSError, "iO", region->error, message));
    Py_XDECREF(message);
}

static void raise_shut_down(Queue *self, enum side side) {
    const char *path = self->base.segment ? self->base.segment->registry.path : NULL;
    const char *what = self->queue.is_service ? "the service is shut down"
                       : side == PUTTING      ? "the queue is shut down; the item was not sent"
                                              : "the queue is shut down and has no more items";
    if (!path)
        PyErr_SetString(ShutDown, what);
    else if (segment_is_replaced(self->base.segment))
        PyErr_Format(ShutDown, "%s. Its name now holds a new one, so open it again", what);
    else
        PyErr_Format(ShutDown, "%s. For a new one, pass replace=True, or run `armsync rm %s`", what,
                     strrchr(path, '/') + 1);
}

PyObject *raise_for(Attachment *at, int outcome, enum side side) {
    CRITICAL(at);
    if (outcome == BLOCKED && side == PUTTING)
        PyErr_SetString(Full, "there is no room; the item was not sent");
    else if (outcome == BLOCKED)
        PyErr_SetNone(Empty);
    else if (outcome == SHUT_DOWN)
        raise_shut_down((Queue *)at, side);
    else if (outcome == NO_READER_SLOT)
        PyErr_Format(PyExc_RuntimeError,
                     "this Broadcast has %d subscribers, which is the most; close one first",
                     SUBSCRIBERS);
    else if (outcome == NO_PIN)
        PyErr_Format(PyExc_RuntimeError,
                     "readers have %d items in hand, which is the most; end a receive() first",
                     PINS);
    else if (outcome == HELD_ELSEWHERE && ((Queue *)at)->queue.share.reader_slot_word)
        PyErr_SetString(PyExc_RuntimeError,
                        "another process has taken this Subscription over; subscribe() again");
    else if (outcome == HELD_ELSEWHERE)
        PyErr_Format(
            PyExc_RuntimeError,
            "another live process is this SpscQueue's %s; close it there first, or use Queue",
            side == PUTTING ? "producer" : "consumer");
    else if (outcome == TOO_MANY && side == GETTING)
        PyErr_SetString(PyExc_MemoryError,
                        "no memory for a copy of the item, which is still in the queue");
    else if (outcome != RAISED && outcome != NO_MEMORY)
        raise_damaged(at);
    else if (outcome == NO_MEMORY && (at->segment || usable(at)))
        raise_no_memory((Queue *)at, side);
    return NULL;
}

bool start_moving(void) {
    return (Full = import_from("queue", "Full")) && (Empty = import_from("queue", "Empty")) &&
           (ShutDown = import_from("armsync._base.errors", "ShutDown"));
}
