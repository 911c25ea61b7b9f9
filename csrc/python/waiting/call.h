/* A blocking call, as one value that either way of waiting can drive.
 *
 * An operation prepares a call once: it converts the arguments, encodes the item, and names the
 * call's first step. A step is an attempt of the core (core/waiter.h), to be repeated until it is
 * no longer BLOCKED or its time is up. blocking.h repeats it in a thread, and awaitable.c in a
 * task.
 *
 * Most calls have one step. Those with several, such as a Condition's wait, move from one to the
 * next in `advance`, where no Python code runs unless they ask for it. An exception that ends a
 * step is set aside until the steps that follow have put things right, so no signal can split such
 * a call.
 */
#pragma once

#include "python/arguments.h"
#include "python/memory/handle.h"

#include "lib/wait.h"

/* In place of an outcome: an exception is set. */
#define RAISED INTERRUPTED

/* Runs no Python code. With LEAVING it may run without the GIL. */
typedef enum outcome (*attempt_fn)(Attachment *, void *context, struct waiter *);

enum manner {
    POLITE = 1,    /* A task does not try before those that already wait on the handle. */
    INSISTENT = 2, /* It goes on after close(). The call has pinned the memory. */
    IN_TURN = 4,   /* A wake is for all, so threads line up too, each behind one that wants less. */
};

struct step {
    Attachment *at;
    attempt_fn attempt; /* NULL is DONE at once. */
    void *context;
    int64_t timeout;
    unsigned manners;
    uint32_t size; /* What it wants, for IN_TURN. */
    uint64_t
        subject[2]; /* Tells apart steps with the same attempt that wait for different things. */
};

/* A method's arguments. */
struct request {
    PyObject *handle;
    PyObject *const *args;
    Py_ssize_t count;
    PyObject *keywords;
    bool awaited;
};

struct call;

struct operation {
    size_t size; /* Of the call's own state, its context. */
    /* The step has its attachment and context. This takes nothing, since the call may never run. */
    bool (*prepare)(struct step *, const struct request *);
    /* Turns the last outcome into the result. For RAISED it returns NULL. */
    PyObject *(*finish)(Attachment *, void *context, int outcome);
    /* Optional. Runs once, even if `prepare` failed. */
    void (*dispose)(void *context);
    /* Optional. After a step, sets the next and returns true, or leaves the last outcome. */
    bool (*advance)(struct call *, int *outcome);
};

struct call {
    const struct operation *operation;
    PyObject *handle; /* Borrowed. */
    void *context;
    struct step step;
    unsigned long generation;
    PyObject *error; /* Set aside. */
    bool abandoned;  /* Its task is gone, so nobody is left to release what it might take. */
};

/* Moves on from a step. If none follows, any exception that was set aside is raised again. */
bool next_step(struct call *, int *outcome);

INLINE bool match_request(const struct signature *signature, const struct request *request,
                          PyObject **values) {
    return match_arguments(signature, request->args, request->count, request->keywords, values);
}

/* For `wait(timeout=None)`. */
INLINE bool prepare_wait(struct step *step, const struct request *request, const char *function,
                         attempt_fn attempt) {
    step->attempt = attempt;
    step->timeout = FOREVER;
    return (!request->count && !request->keywords) ||
           parse_only_timeout(function, request->args, request->count, request->keywords,
                              &step->timeout);
}

/* True for DONE, False for BLOCKED, NULL for RAISED. */
INLINE PyObject *outcome_as_bool(int outcome) {
    return outcome == RAISED ? NULL : Py_NewRef(outcome == BLOCKED ? Py_False : Py_True);
}

static inline PyObject *finish_as_bool(Attachment *Py_UNUSED(at), void *Py_UNUSED(context),
                                       int outcome) {
    return outcome_as_bool(outcome);
}
