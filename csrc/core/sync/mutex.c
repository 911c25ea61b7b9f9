#include "arch/arch.h"
#include "core/core.h"

static bool may_take(uint32_t seen, const struct peer *me, const struct waiter *waiter) {
    uint32_t holder = seen & TOKEN_MASK;
    if (waiter->flags & LEAVING)
        return false;
    if (holder)
        return may_probe(waiter) && peer_is_dead(me, holder);
    return !(seen & MUTEX_STARVING) || (waiter->flags & (HUNGRY | LAST_TRY));
}

NOINLINE enum outcome lock_slowly(uint32_t *word, const struct peer *me, struct waiter *waiter) {
    for (;;) {
        uint32_t seen = arch_load32(word, RELAXED);
        uint32_t holder = seen & TOKEN_MASK;

        if (may_take(seen, me, waiter)) {
            uint32_t taken = (seen & ~TOKEN_MASK) | me->token | (holder ? MUTEX_DIED : 0) |
                             (waiter->flags & SLEPT ? MUTEX_SLEEPERS : 0);
            if (arch_cas32(word, seen, taken, RELAXED) != seen)
                continue;
            arch_barrier_take(word); /* (B) */
            return taken & MUTEX_DIED ? RECOVERED : DONE;
        }

        if ((waiter->flags & LEAVING) && !holder) {
            /* No release is coming to pass on the wake that this waiter may have used. */
            if (arch_cas32(word, seen, seen & ~MUTEX_STARVING, RELAXED) != seen)
                continue;
            futex_wake(word, 1, FUTEX_ANYONE);
            return BLOCKED;
        }

        bool starving = (waiter->flags & HUNGRY) && (waiter->flags & WILL_SLEEP);
        uint32_t marked =
            seen | (must_mark(waiter) ? MUTEX_SLEEPERS : 0) | (starving ? MUTEX_STARVING : 0);
        if (must_mark(waiter) && arch_cas32(word, seen, marked, RELAXED) != seen)
            continue;
        blocked_for(holder ? FOR_A_HOLDER : FOR_A_TURN, waiter, word, marked);
        waiter->mask = starving ? HUNGRY_SLEEPER : PATIENT_SLEEPER;
        return BLOCKED;
    }
}

static enum outcome lock(uint32_t *word, const struct peer *me, struct waiter *waiter) {
    if (waiter->flags & (SLEPT | LEAVING) || arch_cas32(word, 0, me->token, RELAXED) != 0)
        return lock_slowly(word, me, waiter);
    arch_barrier_take(word); /* (B) */
    return DONE;
}

/* Wakes a waiter that asked for the reserved lock. If none is asleep, ends the reservation. */
static void hand_over(uint32_t *word) {
    if (futex_wake(word, 1, HUNGRY_SLEEPER))
        return;
    arch_and32(word, ~MUTEX_STARVING, RELAXED);
    futex_wake(word, 1, FUTEX_ANYONE);
}

NOINLINE enum outcome unlock_slowly(uint32_t *word, const struct peer *me, uint32_t keep) {
    for (;;) {
        uint32_t seen = arch_load32(word, RELAXED);
        if ((seen & TOKEN_MASK) != me->token)
            return seen & TOKEN_MASK ? HELD_ELSEWHERE : NOT_HELD;
        if (arch_cas32(word, seen, seen & (MUTEX_STARVING | keep), RELAXED) != seen)
            continue;
        if (seen & MUTEX_STARVING)
            hand_over(word);
        else if (seen & MUTEX_SLEEPERS)
            futex_wake(word, 1, FUTEX_ANYONE);
        return DONE;
    }
}

static enum outcome unlock(uint32_t *word, const struct peer *me, uint32_t keep) {
    uint32_t token = me->token;
    arch_barrier_give(word); /* (A) */
    return arch_cas32(word, token, 0, RELAXED) == token ? DONE : unlock_slowly(word, me, keep);
}

const struct mutex_ops PER_BACKEND(mutex) = {lock, unlock};
