/* Mutex. */
#include "python/sync/mutex.h"

#include "python/parts.h"

static PyObject *warn_of_death;

static bool report_death(Attachment *at) {
    PyObject *handle = handle_of(at);
    if (!handle)
        return false;
    PyObject *callback = Py_NewRef(at->callback ? at->callback : warn_of_death);
    OUTSIDE_SECTIONS;
    PyObject *result = PyObject_CallFunctionObjArgs(callback, handle, NULL);
    bool told = result != NULL;
    Py_XDECREF(result);
    Py_DECREF(callback);
    Py_DECREF(handle);
    return told;
}

bool check_release(enum outcome outcome) {
    if (outcome == DONE)
        return true;
    PyErr_SetString(PyExc_RuntimeError, outcome == NOT_HELD
                                            ? "release unlocked lock"
                                            : "cannot release a lock that another process holds");
    return false;
}

int recover(Attachment *at, struct hold *hold, uint32_t flag,
            void (*undo)(Attachment *, const struct hold *)) {
    pin(at);
    bool told = report_death(at);
    join_segment(at);
    if (!told && hold && hold->insists)
        STORE_SHARED(at->untold, flag);
    else if (!told)
        undo(at, hold);
    unpin(at);
    return told ? DONE : RAISED;
}

static inline enum outcome attempt(Attachment *at, void *Py_UNUSED(hold), struct waiter *waiter) {
    return core.mutex.lock(at->memory, at->me, waiter);
}

static void undo(Attachment *at, const struct hold *Py_UNUSED(hold)) {
    core.mutex.unlock(at->memory, at->me, MUTEX_DIED);
}

__attribute__((noinline)) int settle_mutex(Attachment *at, struct hold *hold,
                                           enum outcome Py_UNUSED(recovered)) {
    return recover(at, hold, MUTEX_DIED, undo);
}

static bool release(Attachment *at) {
    return check_release(core.mutex.unlock(at->memory, at->me, take_untold(at)));
}

bool mutex_holds(Attachment *at) { return (peek32(at->memory) & TOKEN_MASK) == at->me->token; }

static int find_hold(Attachment *at, struct hold *Py_UNUSED(hold), uint64_t Py_UNUSED(task)) {
    return mutex_holds(at);
}

static int acquire(Attachment *, int64_t timeout);

static const struct lock_ops ops = {
    LIKE_LOCK,           attempt, acquire, release, release, settle_mutex, .find_hold = find_hold,
    .is_bare_word = true};

static int acquire(Attachment *at, int64_t timeout) {
    return acquire_with(&ops, at, NULL, timeout);
}

PyObject *mutex_locked(PyObject *self, PyObject *Py_UNUSED(none)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    if (!usable(at))
        return NULL;
    uint32_t holder = peek32(at->memory) & TOKEN_MASK;
    return PyBool_FromLong(holder && !peer_is_dead(at->me, holder));
}

PyObject *mutex_is_taken(PyObject *self, PyObject *Py_UNUSED(none)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    return usable(at) ? PyBool_FromLong(peek32(at->memory) & TOKEN_MASK) : NULL;
}

static PyObject *get_owner_died(PyObject *self, void *Py_UNUSED(closure)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    if (!usable(at))
        return NULL;
    uint32_t word = peek32(at->memory);
    return PyBool_FromLong((word & (TOKEN_MASK | MUTEX_DIED)) == (at->me->token | MUTEX_DIED));
}

PyObject *get_callback(PyObject *self, void *Py_UNUSED(closure)) {
    CRITICAL(attachment_of(self));
    PyObject *callback = attachment_of(self)->callback;
    return Py_NewRef(callback ? callback : Py_None);
}

int set_callback(PyObject *self, PyObject *callback, void *Py_UNUSED(closure)) {
    Attachment *at = attachment_of(self);
    if (!callback || (callback != Py_None && !PyCallable_Check(callback))) {
        PyErr_SetString(PyExc_TypeError, "on_owner_died must be callable or None");
        return -1;
    }
    CRITICAL(at);
    PyObject *old = at->callback;
    at->callback = callback == Py_None ? NULL : Py_NewRef(callback);
    Py_XDECREF(old);
    return 0;
}

PyGetSetDef mutex_properties[] = {
    {"owner_died", get_owner_died, NULL,
     "Whether this process holds the lock, and took it over from one that died.", NULL},
    CALLBACK_PROPERTY,
    {NULL, NULL, NULL, NULL, NULL},
};

int add_mutex(PyObject *module) {
    static PyMethodDef methods[] = {
        ACQUIRE_METHODS("-1"), RELEASE_METHOD, LOCKED_METHOD, {NULL, NULL, 0, NULL}};
    static const struct kind kind = {"Mutex", sizeof(Attachment), measure_word,
                                     .holds = mutex_holds, .lock = &ops};
    if (!(warn_of_death = import_from("armsync._base.recovery", "warn_of_death")))
        return -1;
    return add_lock(module, &kind, methods, mutex_properties) < 0 ? -1 : add_standard_lock(module);
}
