/* An end of a queue that has one process at each: the right to be its producer, or its consumer.
 *
 * Layout    32 bits: a token, BUSY and SLEEPERS.
 * States    vacant (no token), idle (a token) or BUSY. It is BUSY from reserve to publish, or from
 *           take to finish, which is what lets the threads of one process share it.
 * Barriers  (E) leaving or vacating an end pairs with (F) entering it, for the next thread or
 *           process.
 * Death     the successor proves the token dead and replaces it.
 */
#pragma once

#include "arch/arch.h"
#include "core/queue.h"

#define END_BUSY (UINT32_C(1) << 30)
#define END_SLEEPERS (UINT32_C(1) << 31)

/* The bits of a handle's `ends_used`. */
enum { PRODUCER = 1, CONSUMER = 2 };

NOINLINE enum outcome enter_slowly(uint32_t *end, const struct peer *me, struct waiter *waiter) {
    for (;;) {
        uint32_t seen = arch_load32(end, RELAXED);
        uint32_t owner = seen & TOKEN_MASK;
        if (owner == me->token && (seen & END_BUSY)) {
            uint32_t marked = waiter->flags & WILL_SLEEP ? seen | END_SLEEPERS : seen;
            if (arch_cas32(end, seen, marked, RELAXED) == seen)
                return blocked_for(FOR_THE_WORD, waiter, end, marked);
        } else if (owner && owner != me->token && !peer_is_dead(me, owner)) {
            return HELD_ELSEWHERE;
        } else if (arch_cas32(end, seen, me->token | END_BUSY, ACQUIRE) == seen) { /* (F) */
            return DONE;
        }
    }
}

/* False unless the end is this process's already, and idle. */
INLINE bool enter_idle(uint32_t *end, const struct peer *me) {
    uint32_t token = me->token;
    return arch_cas32(end, token, token | END_BUSY, ACQUIRE) == token; /* (F) */
}

INLINE enum outcome enter(uint32_t *end, const struct peer *me, struct waiter *waiter) {
    if (waiter->flags & LEAVING) /* Every wake here is for everyone, so there is none to pass on. */
        return BLOCKED;
    return enter_idle(end, me) ? DONE : enter_slowly(end, me, waiter);
}

INLINE void leave(uint32_t *end, const struct peer *me) {
    if (arch_exchange32(end, me->token, RELEASE) & END_SLEEPERS) /* (E) */
        futex_wake(end, FUTEX_ALL, FUTEX_ANYONE);
}

/* enter_idle and leave, for a caller whose own fence does the work of (F) or (E). */

INLINE bool enter_idle_before_fence(uint32_t *end, const struct peer *me) {
    uint32_t token = me->token;
    return arch_cas32(end, token, token | END_BUSY, BEFORE_FENCE) == token;
}

INLINE void leave_after_fence(uint32_t *end, const struct peer *me) {
    if (arch_exchange32(end, me->token, AFTER_FENCE) & END_SLEEPERS)
        futex_wake(end, FUTEX_ALL, FUTEX_ANYONE);
}

static void vacate(struct queue *queue, uint32_t *end, uint32_t side) {
    uint32_t token = queue->me->token;
    if ((queue->ends_used & side) && /* (E) */
        (arch_cas32(end, token, 0, RELEASE) & ~END_SLEEPERS) != (token | END_BUSY))
        queue->ends_used &= ~side;
}
