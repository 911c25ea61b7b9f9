/* acquire, release, `with` and `async with`, for every kind of lock. */
#pragma once

#include "python/waiting/awaitable.h"

/* The context of an acquire. */
struct hold {
    uint64_t owner; /* RecursiveMutex: the thread or task, and how many times it takes the lock. */
    uint32_t depth;
    bool taken;   /* The spin pair: a pause has taken the word. */
    bool insists; /* It keeps the lock even if telling it of a death raises. */
};

struct lock_ops {
    enum timeout_rules rules;
    attempt_fn attempt;
    /* The attempt and `settle` in a thread, with both inlined: see acquire_with. */
    int (*acquire)(Attachment *, int64_t timeout);
    /* False with an exception set. The memory is mapped, though the handle may be closed. */
    bool (*release)(Attachment *);
    /* The same at the end of a `with` block, which a signal must not be able to stop. */
    bool (*end_block)(Attachment *);

    /* The rest are optional. */

    /* Turns an outcome past BLOCKED into DONE or RAISED. */
    int (*settle)(Attachment *, struct hold *, enum outcome);
    /* Names the owner of an acquire by `task`, or by the caller if that is 0. Returns whether that
     * owner has the lock already, or -1. */
    int (*identify)(Attachment *, struct hold *, uint64_t task);
    /* Whether the caller, or `task` on whose behalf it runs, has the lock; or -1. It fills in the
     * hold that would take it back. */
    int (*find_hold)(Attachment *, struct hold *, uint64_t task);
    /* Releases such a hold whole, in place of `release`. */
    void (*release_hold)(Attachment *, const struct hold *);
    /* It is one of armsync.multiprocessing's, and raises what the standard library's would. */
    bool is_standard;
    /* It is a mutex word and nothing more. */
    bool is_bare_word;
};

INLINE int settle_with(const struct lock_ops *ops, Attachment *at, struct hold *hold, int outcome) {
    return outcome > BLOCKED ? ops->settle(at, hold, (enum outcome)outcome) : outcome;
}

/* DONE, BLOCKED or RAISED. `hold` may be NULL for a kind that has no use for one. */
INLINE int acquire_with(const struct lock_ops *ops, Attachment *at, struct hold *hold,
                        int64_t timeout) {
    int outcome = perform((struct step){at, ops->attempt, hold, .timeout = timeout});
    return settle_with(ops, at, hold, outcome);
}

PyObject *lock_acquire(CALL_PARAMETERS);
PyObject *lock_acquire_as_standard(CALL_PARAMETERS);
PyObject *lock_acquire_async(CALL_PARAMETERS);
PyObject *lock_enter_async(CALL_PARAMETERS);
PyObject *lock_exit_async(PyObject *self, PyObject *const *args, Py_ssize_t count);
PyObject *lock_release(PyObject *self, PyObject *none);

/* The running task's number, or 0 outside a task or with an exception set. Runs Python code. */
uint64_t running_task(Attachment *);

#define ACQUIRE_METHODS(default_timeout)                                                           \
    {"acquire", METHOD(lock_acquire), KEYWORDS,                                                    \
     "acquire($self, /, blocking=True, timeout=" default_timeout ", *, block=True)\n--\n\n"        \
     "Take it, waiting up to `timeout` seconds. Return whether that succeeded.\n\n"                \
     "`block` is multiprocessing's name for `blocking`."},                                         \
        AWAITED_METHOD("_acquire_async", lock_acquire_async),                                      \
        AWAITED_METHOD("_enter_async", lock_enter_async),                                          \
        {"__aexit__", METHOD(lock_exit_async), METH_FASTCALL,                                      \
         "__aexit__($self, /, *exception)\n--\n\nRelease."}

#define RELEASE_METHOD                                                                             \
    {"release", lock_release, METH_NOARGS,                                                         \
     "release($self, /)\n--\n\nRelease the lock. RuntimeError if it is not held."}

#define STANDARD_METHODS                                                                           \
    {"acquire", METHOD(lock_acquire_as_standard), KEYWORDS,                                        \
     "acquire($self, /, block=True, timeout=None)\n--\n\n"                                         \
     "Take it, waiting up to `timeout` seconds. Return whether that succeeded."},                  \
        {"release", lock_release, METH_NOARGS, "release($self, /)\n--\n\nGive it back."}

#define RELEASED_TOO_OFTEN "semaphore or lock released too many times"

/* add_kind, plus __enter__ and __exit__. */
int add_lock(PyObject *module, const struct kind *, PyMethodDef *, PyGetSetDef *);
