/* multiprocessing's Lock: a mutex that any process may release.
 *
 * Some programs pass such a lock round as a signal, so that the process that took it may rightly
 * end before another releases it. A release on behalf of a live holder shows that use. From then on
 * the lock is not recovered, since a takeover would let a second process in.
 *
 * Barriers  The mutex's own. A release by another process is the holder's, made with its token.
 */
#include "python/sync/mutex.h"

struct standard_lock {
    uint32_t word;
    uint32_t is_signal;
    uint32_t thread; /* Of the holder's process. */
};

static void poke32(uint32_t *word, uint32_t value) {
    core.atomic.widths[2]->store[RELAXED](word, value);
}

static inline enum outcome attempt(Attachment *at, void *Py_UNUSED(hold), struct waiter *waiter) {
    struct standard_lock *lock = at->memory;
    enum outcome outcome =
        may_probe(waiter) && peek32(&lock->is_signal)
            ? core.mutex.lock(&lock->word, &(struct peer){at->me->token, .registry = NULL}, waiter)
            : core.mutex.lock(&lock->word, at->me, waiter);
    if (outcome != BLOCKED)
        poke32(&lock->thread, (uint32_t)this_thread());
    return outcome;
}

NOINLINE bool release_for_another(Attachment *at) {
    struct standard_lock *lock = at->memory;
    for (uint32_t holder; (holder = peek32(&lock->word) & TOKEN_MASK);) {
        if (holder != at->me->token && !peek32(&lock->is_signal) && !peer_is_dead(at->me, holder))
            poke32(&lock->is_signal, true);
        if (core.mutex.unlock(&lock->word, &(struct peer){holder, .registry = NULL}, 0) == DONE)
            return true;
    }
    PyErr_SetString(PyExc_ValueError, RELEASED_TOO_OFTEN);
    return false;
}

static bool release(Attachment *at) {
    return core.mutex.unlock(at->memory, at->me, take_untold(at)) == DONE ||
           release_for_another(at);
}

static int find_hold(Attachment *at, struct hold *hold, uint64_t Py_UNUSED(task)) {
    struct standard_lock *lock = at->memory;
    hold->depth = mutex_holds(at) && peek32(&lock->thread) == (uint32_t)this_thread();
    return (int)hold->depth;
}

static int acquire(Attachment *, int64_t timeout);

static const struct lock_ops ops = {
    LIKE_SEMAPHORE,     attempt, acquire, release, release, settle_mutex, .find_hold = find_hold,
    .is_standard = true};

static int acquire(Attachment *at, int64_t timeout) {
    return acquire_with(&ops, at, NULL, timeout);
}

static bool measure(const uint64_t *Py_UNUSED(shape), uint64_t *size, size_t *alignment) {
    *size = sizeof(struct standard_lock);
    *alignment = sizeof(uint32_t);
    return true;
}

int add_standard_lock(PyObject *module) {
    static PyMethodDef methods[] = {
        STANDARD_METHODS, TAKEN_METHOD, COUNT_METHOD, {NULL, NULL, 0, NULL}};
    static const struct kind kind = {"_StandardLock", sizeof(Attachment), measure,
                                     .holds = mutex_holds, .lock = &ops};
    return add_lock(module, &kind, methods, NULL);
}
