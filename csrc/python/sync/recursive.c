/* RecursiveMutex, and multiprocessing's RLock. The owner is a thread or, after acquire_async, a
 * task. */
#include "python/parts.h"
#include "python/sync/mutex.h"

/* Threads have even numbers and tasks odd ones; neither is used twice in a process. */
uint64_t this_thread(void) {
    static __thread uint64_t number;
    static uint64_t last;
    if (__builtin_expect(!number, 0)) {
        lock_tables();
        number = last += 2;
        unlock_tables();
    }
    return number;
}

static uint64_t holder_of(Attachment *at) { return core.recursive.owner(at->memory, at->me); }

NOINLINE uint64_t task_or_thread(Attachment *at, uint64_t holder) {
    uint64_t task = running_task(at);
    if (PyErr_Occurred() || (!at->memory && !usable(at)))
        return 0;
    join_segment(at);
    return task == holder ? task : this_thread();
}

/* Who the caller is. It counts as its task only if a task of this process is the holder, so that
 * programs without asyncio never ask. May run Python code; 0 if that raised. */
INLINE uint64_t caller(Attachment *at) {
    uint64_t holder = holder_of(at);
    return holder % 2 == 0 ? this_thread() : task_or_thread(at, holder);
}

static inline enum outcome attempt(Attachment *at, void *context, struct waiter *waiter) {
    struct hold *hold = context;
    return core.recursive.lock(at->memory, at->me, hold->owner, hold->depth, waiter);
}

static void undo(Attachment *at, const struct hold *hold) {
    core.recursive.unlock(at->memory, at->me, hold->owner, UINT32_MAX, MUTEX_DIED);
}

NOINLINE int settle(Attachment *at, struct hold *hold, enum outcome outcome) {
    if (outcome == RECOVERED)
        return recover(at, hold, MUTEX_DIED, undo);
    PyErr_SetString(PyExc_OverflowError, "the lock has been acquired too many times");
    return RAISED;
}

static int identify(Attachment *at, struct hold *hold, uint64_t task) {
    *hold = (struct hold){task ? task : caller(at), .depth = 1};
    return hold->owner ? hold->owner == holder_of(at) : -1;
}

static int find_hold(Attachment *at, struct hold *hold, uint64_t task) {
    int has_it = identify(at, hold, task == holder_of(at) ? task : 0);
    hold->depth = has_it > 0 ? peek32(&((struct recursive *)at->memory)->depth) : 0;
    return has_it;
}

NOINLINE bool refuse_release(Attachment *at) {
    if (at->kind->lock->is_standard)
        PyErr_SetString(PyExc_AssertionError,
                        "attempt to release recursive lock not owned by thread");
    else
        PyErr_SetString(PyExc_RuntimeError, "cannot release un-acquired lock");
    return false;
}

INLINE bool release_as(Attachment *at, uint64_t owner, uint32_t depth) {
    if (core.recursive.unlock(at->memory, at->me, owner, depth, at->untold) != DONE)
        return refuse_release(at);
    if (at->untold && !holder_of(at))
        at->untold = 0;
    return true;
}

static void release_hold(Attachment *at, const struct hold *hold) {
    release_as(at, hold->owner, UINT32_MAX);
}

static bool release(Attachment *at) {
    uint64_t owner = caller(at);
    return owner && release_as(at, owner, 1);
}

/* A signal can interrupt the asking which task this is. A block's exit is the holder's anyway. */
static bool end_block(Attachment *at) {
    uint64_t owner = caller(at), holder = owner ? 0 : holder_of(at);
    if (holder)
        release_as(at, holder, 1);
    return owner && release_as(at, owner, 1);
}

static int acquire(Attachment *, int64_t timeout);

#define EITHER_KIND                                                                                \
    LIKE_LOCK, attempt, acquire, release, end_block, settle, identify, find_hold, release_hold

static const struct lock_ops ops = {EITHER_KIND, .is_standard = false};
static const struct lock_ops standard_ops = {EITHER_KIND, .is_standard = true};

static int acquire(Attachment *at, int64_t timeout) {
    struct hold hold = {usable(at) ? caller(at) : 0, .depth = 1};
    return hold.owner ? acquire_with(&ops, at, &hold, timeout) : RAISED;
}

/* The methods that threading.Condition looks for in a lock. */

static bool find_own_hold(PyObject *self, struct hold *hold) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    return usable(at) && at->kind->lock->find_hold(at, hold, 0) >= 0;
}

PyObject *recursion_count(PyObject *self, PyObject *Py_UNUSED(none)) {
    struct hold hold;
    return find_own_hold(self, &hold) ? PyLong_FromUnsignedLong(hold.depth) : NULL;
}

static PyObject *is_owned(PyObject *self, PyObject *Py_UNUSED(none)) {
    struct hold hold;
    return find_own_hold(self, &hold) ? PyBool_FromLong(hold.depth > 0) : NULL;
}

static PyObject *release_save(PyObject *self, PyObject *Py_UNUSED(none)) {
    struct hold hold;
    CRITICAL(attachment_of(self));
    if (!find_own_hold(self, &hold) || !release_as(attachment_of(self), hold.owner, UINT32_MAX))
        return NULL;
    return Py_BuildValue("KI", (unsigned long long)hold.owner, (unsigned)hold.depth);
}

static bool prepare_restore(struct step *step, const struct request *request) {
    unsigned long long owner;
    unsigned depth;
    if (!PyArg_Parse(request->args[0], "(KI)", &owner, &depth) || !usable(step->at))
        return false;
    *(struct hold *)step->context =
        (struct hold){owner ? owner : this_thread(), depth, .insists = true};
    step->attempt = attempt;
    step->timeout = FOREVER;
    return true;
}

/* As with threading.RLock, a signal does not stop it: the caller counts on having the lock. */
static bool advance_restore(struct call *call, int *outcome) {
    if (*outcome == RAISED)
        return call->step.at->open;
    *outcome = settle_with(&ops, call->step.at, call->context, *outcome);
    return false;
}

static PyObject *acquire_restore(PyObject *self, PyObject *state) {
    static const struct operation restoring = {sizeof(struct hold), prepare_restore, finish_as_bool,
                                               .advance = advance_restore};
    struct hold hold;
    return run_blocking(&restoring, &hold, (struct request){self, &state, .count = 1});
}

#define CONDITION_METHODS                                                                          \
    COUNT_METHOD, {"_is_owned", is_owned, METH_NOARGS, "_is_owned($self, /)\n--\n\n"},             \
        {"_release_save", release_save, METH_NOARGS, "_release_save($self, /)\n--\n\n"},           \
        {"_acquire_restore", acquire_restore, METH_O, "_acquire_restore($self, state, /)\n--\n\n"}

int add_recursive(PyObject *module) {
    static PyMethodDef methods[] = {ACQUIRE_METHODS("-1"),
                                    RELEASE_METHOD,
                                    LOCKED_METHOD,
                                    CONDITION_METHODS,
                                    {NULL, NULL, 0, NULL}};
    static PyMethodDef standard_methods[] = {
        STANDARD_METHODS, TAKEN_METHOD, CONDITION_METHODS, {NULL, NULL, 0, NULL}};
    static const struct kind kind = {"RecursiveMutex", sizeof(Attachment), measure_recursive,
                                     .holds = mutex_holds, .lock = &ops};
    static const struct kind standard = {"_StandardRLock", sizeof(Attachment), measure_recursive,
                                         .holds = mutex_holds, .lock = &standard_ops};
    if (add_lock(module, &kind, methods, mutex_properties) < 0)
        return -1;
    return add_lock(module, &standard, standard_methods, NULL);
}
