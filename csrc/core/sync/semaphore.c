#include "arch/arch.h"
#include "core/core.h"

static enum outcome down(uint32_t *word, struct waiter *waiter) {
    for (;;) {
        uint32_t seen = arch_load32(word, RELAXED);
        bool takes = (seen & SEMAPHORE_MAX) && !(waiter->flags & LEAVING);
        bool marks = takes ? waiter->flags & SLEPT : must_mark(waiter);
        uint32_t next = (seen - takes) | (marks ? SEMAPHORE_SLEEPERS : 0);
        if (takes) {
            if (arch_cas32(word, seen, next, RELAXED) != seen)
                continue;
            arch_barrier_take(word); /* (B) */
        } else if (marks && arch_cas32(word, seen, next, RELAXED) != seen) {
            continue;
        }
        if ((waiter->flags & SLEPT) && (next & SEMAPHORE_MAX))
            futex_wake(word, 1, FUTEX_ANYONE);
        return takes ? DONE : blocked_for(FOR_THE_WORD, waiter, word, next);
    }
}

static enum outcome up(uint32_t *word, uint32_t n, uint32_t limit) {
    arch_barrier_give(word); /* (A) */
    for (;;) {
        uint32_t seen = arch_load32(word, RELAXED);
        uint32_t count = (seen & SEMAPHORE_MAX) + n;
        if (count > limit)
            return TOO_MANY;
        if (arch_cas32(word, seen, count, RELAXED) != seen)
            continue;
        arch_barrier_give(word); /* (C) */
        if (seen & SEMAPHORE_SLEEPERS)
            futex_wake(word, (int)n, FUTEX_ANYONE);
        return DONE;
    }
}

const struct semaphore_ops PER_BACKEND(semaphore) = {down, up};
