/* RWLock and its two sides, which are locks of their own on the same memory. */
#include "python/parts.h"
#include "python/sync/mutex.h"

typedef struct {
    Attachment base;
    uint32_t slot;
    uint32_t told; /* The token under which this side's present hold was told of a death, or 0. */
} Side;

static inline enum outcome attempt_read(Attachment *at, void *Py_UNUSED(hold),
                                        struct waiter *waiter) {
    return core.rwlock.read(at->memory, at->me, &((Side *)at)->slot, waiter);
}

static inline enum outcome attempt_write(Attachment *at, void *Py_UNUSED(hold),
                                         struct waiter *waiter) {
    return core.rwlock.write(at->memory, at->me, waiter);
}

static bool release_read(Attachment *at) {
    ((Side *)at)->told = 0;
    return check_release(core.rwlock.end_read(at->memory, at->me, &((Side *)at)->slot));
}

static bool release_write(Attachment *at) {
    ((Side *)at)->told = 0;
    return check_release(core.rwlock.end_write(at->memory, at->me, take_untold(at)));
}

static void undo_write(Attachment *at, const struct hold *Py_UNUSED(hold)) {
    ((Side *)at)->told = 0;
    core.rwlock.end_write(at->memory, at->me, RWLOCK_DIED);
}

static void undo_read(Attachment *at, const struct hold *hold) {
    core.rwlock.end_read(at->memory, at->me, &((Side *)at)->slot);
    undo_write(at, hold);
}

NOINLINE int settle_write(Attachment *at, struct hold *hold, enum outcome Py_UNUSED(recovered)) {
    ((Side *)at)->told = at->me->token;
    return recover(at, hold, RWLOCK_DIED, undo_write);
}

/* A reader that recovers has the write side too, until it has been told. */
NOINLINE int settle_read(Attachment *at, struct hold *hold, enum outcome Py_UNUSED(recovered)) {
    pin(at);
    ((Side *)at)->told = at->me->token;
    int outcome = recover(at, hold, RWLOCK_DIED, undo_read);
    if (outcome == DONE || at->untold)
        core.rwlock.end_write(at->memory, at->me, take_untold(at));
    unpin(at);
    return outcome;
}

static int acquire_read(Attachment *, int64_t timeout),
    acquire_write(Attachment *, int64_t timeout);

static const struct lock_ops read_ops = {LIKE_LOCK,    attempt_read, acquire_read,
                                         release_read, release_read, .settle = settle_read};
static const struct lock_ops write_ops = {LIKE_LOCK,     attempt_write, acquire_write,
                                          release_write, release_write, .settle = settle_write};

static int acquire_read(Attachment *at, int64_t timeout) {
    return acquire_with(&read_ops, at, NULL, timeout);
}

static int acquire_write(Attachment *at, int64_t timeout) {
    return acquire_with(&write_ops, at, NULL, timeout);
}

static bool holds(Attachment *at) {
    return mutex_holds(at) || core.rwlock.readers(at->memory, at->me, false);
}

static PyObject *readers(PyObject *self, PyObject *Py_UNUSED(none)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    return usable(at) ? PyLong_FromUnsignedLongLong(core.rwlock.readers(at->memory, at->me, true))
                      : NULL;
}

static PyObject *writing(PyObject *self, PyObject *none) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    if (!usable(at))
        return NULL;
    bool marked = peek32(&((struct rwlock *)at->memory)->state) & RWLOCK_WRITING;
    return marked ? mutex_locked(self, none) : Py_NewRef(Py_False);
}

static PyObject *get_told(PyObject *self, void *Py_UNUSED(closure)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    return usable(at) ? PyBool_FromLong(((Side *)at)->told == at->me->token) : NULL;
}

int add_rwlock(PyObject *module) {
    static PyMethodDef whole_methods[] = {
        {"_readers", readers, METH_NOARGS, "_readers($self, /)\n--\n\n"},
        {"_writing", writing, METH_NOARGS, "_writing($self, /)\n--\n\n"},
        {NULL, NULL, 0, NULL},
    };
    static PyMethodDef methods[] = {ACQUIRE_METHODS("-1"), RELEASE_METHOD, {NULL, NULL, 0, NULL}};
    static PyGetSetDef properties[] = {
        {"_told", get_told, NULL, NULL, NULL},
        CALLBACK_PROPERTY,
        {NULL, NULL, NULL, NULL, NULL},
    };
    static const struct kind whole = {"RWLock", sizeof(Attachment), measure_rwlock, .holds = holds};
    static const struct kind reader = {"ReadLock", sizeof(Side), measure_rwlock, .holds = holds,
                                       .lock = &read_ops};
    static const struct kind writer = {"WriteLock", sizeof(Side), measure_rwlock, .holds = holds,
                                       .lock = &write_ops};
    PyType_Slot slots[] = {{Py_tp_methods, whole_methods}, {0, NULL}};
    if (!add_kind(module, &whole, slots) || add_lock(module, &reader, methods, properties) < 0)
        return -1;
    return add_lock(module, &writer, methods, properties);
}
