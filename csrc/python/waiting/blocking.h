/* Drives a call in the calling thread: the GIL, signals and close().
 *
 * Attempts run with the GIL and pauses without it. A thread thus never holds a lock that it cannot
 * use yet for want of the GIL, which would force a switch of threads at every later acquire.
 */
#pragma once

#include "python/waiting/call.h"

/* For the first attempt of every step, which spares the usual case a stack frame and its canary.
 * keep_trying copies it. */
extern HIDDEN PER_THREAD struct waiter first_try;

int keep_trying(Attachment *, attempt_fn, void *context, int64_t timeout, unsigned manners,
                uint32_t size);

INLINE int perform_unchecked(struct step step) {
    reset_waiter(&first_try, step.timeout ? 0 : LAST_TRY);
    enum outcome outcome = step.attempt(step.at, step.context, &first_try);
    if (outcome != BLOCKED || !step.timeout)
        return (int)outcome;
    return keep_trying(step.at, step.attempt, step.context, step.timeout, step.manners, step.size);
}

/* One step's outcome, which is BLOCKED if time ran out, or RAISED. After any but RAISED the
 * attachment is still open. */
INLINE int perform(struct step step) { return usable(step.at) ? perform_unchecked(step) : RAISED; }

/* Performs the call's step and those that follow it. */
int perform_all(struct call *);

/* The whole of a blocking method. With a constant operation, it is inlined part by part. */
INLINE PyObject *run_blocking(const struct operation *operation, void *context,
                              struct request request) {
    Attachment *at = attachment_of(request.handle);
    struct step step = {.at = at, .context = context};
    PyObject *result = NULL;
    CRITICAL(at);
    if (operation->prepare(&step, &request)) {
        int outcome = !operation->advance
                          ? perform(step)
                          : perform_all(&(struct call){operation, request.handle, context, step,
                                                       .generation = generation});
        result = operation->finish(at, context, outcome);
    }
    if (operation->dispose)
        operation->dispose(context);
    return result;
}

#define CALL_PARAMETERS PyObject *self, PyObject *const *args, Py_ssize_t count, PyObject *keywords
#define CALL_ARGUMENTS self, args, count, keywords
#define REQUEST ((struct request){CALL_ARGUMENTS, false})
