/* The loop that makes a blocking call out of the core's attempts. See core/waiter.h. */
#pragma once

#include "core/core.h"

/* In place of an outcome: a hook has ended the wait. */
#define INTERRUPTED (-1)

/* What a language's runtime adds: its lock, its signals, and its way of closing a handle. */
struct wait_hooks {
    /* An outcome, or INTERRUPTED. */
    int (*attempt)(void *context);
    /* Spins or sleeps once. False interrupts the wait, and it then has taken nothing. */
    bool (*pause)(void *context);
    /* After an interruption: makes an attempt that is LEAVING, if the claims are this process's. */
    void (*leave)(void *context);
};

/* For a waiter whose first attempt was blocked, and that has begun. BLOCKED if time runs out. */
INLINE int keep_attempting(struct waiter *waiter, const struct wait_hooks *hooks, void *context) {
    /* The first attempt did not prepare for a sleep, so going straight to one takes another. */
    int outcome = waiter->flags & WILL_SLEEP ? hooks->attempt(context) : BLOCKED;
    while (outcome == BLOCKED && !(waiter->flags & LAST_TRY))
        outcome = hooks->pause(context) ? hooks->attempt(context) : INTERRUPTED;
    if (outcome == INTERRUPTED)
        hooks->leave(context);
    return outcome;
}

/* The flags with which an attempt gives up its claims, and passes on any wake that it has used. */
INLINE unsigned flags_for_leaving(const struct waiter *waiter) {
    return (waiter->flags & SLEPT) | LEAVING;
}

/* What is left of a timeout. `started` is 0 if that is one of never waiting or of waiting for
 * ever. */
INLINE int64_t time_left(int64_t timeout, int64_t started) {
    int64_t left = started ? timeout - (clock_now() - started) : timeout;
    return started && left < 0 ? 0 : left;
}
