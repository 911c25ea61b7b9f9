#include "core/parts.h"

static uint64_t owner_of(const struct recursive *lock, const struct peer *me) {
    uint64_t holder = arch_load64(&lock->holder, RELAXED);
    return holder >> OWNER_BITS == me->token ? holder & ((UINT64_C(1) << OWNER_BITS) - 1) : 0;
}

static enum outcome lock_recursive(struct recursive *lock, const struct peer *me, uint64_t owner,
                                   uint32_t depth, struct waiter *waiter) {
    if (!(waiter->flags & LEAVING) && owner_of(lock, me) == owner) {
        uint32_t held = arch_load32(&lock->depth, RELAXED);
        if (depth > UINT32_MAX - held)
            return TOO_MANY;
        arch_store32(&lock->depth, held + depth, RELAXED);
        return DONE;
    }
    enum outcome outcome = PER_BACKEND(mutex).lock(&lock->mutex, me, waiter);
    if (outcome != BLOCKED) {
        arch_store32(&lock->depth, depth, RELAXED);
        arch_store64(&lock->holder, (uint64_t)me->token << OWNER_BITS | owner, RELAXED);
    }
    return outcome;
}

static enum outcome unlock_recursive(struct recursive *lock, const struct peer *me, uint64_t owner,
                                     uint32_t depth, uint32_t keep) {
    if (owner_of(lock, me) != owner)
        return NOT_HELD;
    uint32_t held = arch_load32(&lock->depth, RELAXED);
    if (held > depth) {
        arch_store32(&lock->depth, held - depth, RELAXED);
        return DONE;
    }
    arch_store64(&lock->holder, 0, RELAXED);
    return PER_BACKEND(mutex).unlock(&lock->mutex, me, keep);
}

const struct recursive_ops PER_BACKEND(recursive) = {lock_recursive, unlock_recursive, owner_of};
