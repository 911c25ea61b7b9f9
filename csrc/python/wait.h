/* Runs a blocking operation (core/waiter.h) for Python: the GIL, signals and close().
 *
 * Attempts run with the GIL and pauses without it. A thread thus never holds a lock that it cannot
 * use yet for want of the GIL, which would force a switch of threads at every later acquire.
 */
#pragma once

#include "python/arguments.h"
#include "python/handle.h"

/* In place of an outcome: an exception is set. */
#define RAISED (-1)

/* A LEAVING attempt may get this many words of zeros in place of its context. */
#define CONTEXT_WORDS 32

typedef enum outcome (*attempt_fn)(Attachment *, void *context, struct waiter *);

/* For the first attempt of every call, which spares the usual case a stack frame and its canary.
 * The GIL guards it, and keep_trying copies it. */
extern struct waiter first_try;

int keep_trying(Attachment *, attempt_fn, void *context, int64_t timeout);
void give_up(Attachment *, attempt_fn, void *context, struct waiter *);

/* watch.c */
int attempt_once(Attachment *, attempt_fn, void *context, PyObject *watch);
uint64_t watch_owner(PyObject *watch);

/* The outcome, which is BLOCKED if time ran out, or RAISED. After any but RAISED the attachment is
 * still open. */
INLINE int perform(Attachment *at, attempt_fn attempt, void *context, struct timeout timeout) {
    if (!usable(at))
        return RAISED;
    if (timeout.watch)
        return attempt_once(at, attempt, context, timeout.watch);
    reset_waiter(&first_try, timeout.ns ? 0 : LAST_TRY);
    enum outcome outcome = attempt(at, context, &first_try);
    if (outcome != BLOCKED || !timeout.ns)
        return (int)outcome;
    return keep_trying(at, attempt, context, timeout.ns);
}

/* True for DONE, False for BLOCKED, NULL for RAISED. */
INLINE PyObject *outcome_as_bool(int outcome) {
    return outcome == RAISED ? NULL : Py_NewRef(outcome == BLOCKED ? Py_False : Py_True);
}
