#include "core/parts.h"

/* For the holder of the mutex, or where a stale value does no harm. */
INLINE uint64_t look_at(const uint64_t *counter) { return arch_load64(counter, RELAXED); }

INLINE void set_arrived(struct barrier *barrier, uint64_t count) {
    arch_store64(&barrier->arrived, count, RELEASE); /* (C) */
}

static void add_to_log(struct barrier *barrier, uint64_t entry) {
    uint64_t logged = look_at(&barrier->logged);
    arch_store64(&barrier->log[(uint32_t)logged % BARRIER_LOG], entry, RELEASE); /* (G) */
    arch_store64(&barrier->logged, logged + 1, RELEASE);                         /* (E) */
}

static void next_round(struct barrier *barrier) {
    set_arrived(barrier, 0);
    arch_store64(&barrier->round, look_at(&barrier->round) + 1, RELEASE); /* (A) */
    arch_store64(&barrier->ending, 0, RELAXED);
}

INLINE void wake_parties(struct barrier *barrier) {
    futex_wake((uint32_t *)&barrier->round, FUTEX_ALL, FUTEX_ANYONE);
}

static void break_round(struct barrier *barrier, bool stays) {
    arch_store64(&barrier->ending, 1, RELAXED);
    arch_store64(&barrier->broken, stays, RELEASE); /* (C) */
    add_to_log(barrier, look_at(&barrier->round) + 1);
    next_round(barrier);
    wake_parties(barrier);
}

static bool lock(struct barrier *barrier, const struct peer *me, struct waiter *waiter) {
    if (PER_BACKEND(mutex).lock(&barrier->mutex, me, waiter) == BLOCKED)
        return false;
    if (look_at(&barrier->ending)) /* Only a holder that died leaves it set. */
        break_round(barrier, true);
    return true;
}

static enum outcome unlock(struct barrier *barrier, const struct peer *me, enum outcome outcome) {
    PER_BACKEND(mutex).unlock(&barrier->mutex, me, 0);
    return outcome;
}

static enum outcome arrive(struct barrier *barrier, const struct peer *me, struct party *party,
                           struct waiter *waiter) {
    if (!lock(barrier, me, waiter))
        return BLOCKED;
    if (look_at(&barrier->broken))
        return unlock(barrier, me, SHUT_DOWN);
    uint64_t arrived = look_at(&barrier->arrived);
    party->round = look_at(&barrier->round);
    if (arrived >= party->parties - 1) {
        party->index = party->parties - 1;
        arch_store64(&barrier->ending, 1, RELAXED);
        return DONE;
    }
    party->index = (uint32_t)arrived;
    set_arrived(barrier, arrived + 1);
    return unlock(barrier, me, DONE);
}

static enum outcome end_round(struct barrier *barrier, const struct peer *me,
                              const struct party *party, bool breaks) {
    if (breaks)
        break_round(barrier, true);
    if (look_at(&barrier->round) != party->round)
        return unlock(barrier, me, SHUT_DOWN);
    if (look_at(&barrier->gapped) == party->round + 1)
        add_to_log(barrier, LOTTERY | (uint64_t)(uint32_t)party->round << LOTTERY_ROUND_SHIFT);
    next_round(barrier);
    unlock(barrier, me, DONE); /* First, since those who are woken may come straight back for it. */
    if (party->parties > 1)
        wake_parties(barrier);
    return DONE;
}

/* How many rounds after `round` an entry's is. */
INLINE int64_t rounds_after(uint64_t entry, uint64_t round) {
    if (entry & LOTTERY)
        return (int32_t)((uint32_t)(entry >> LOTTERY_ROUND_SHIFT) - (uint32_t)round);
    return (int64_t)(entry - 1 - round);
}

/* False if the entry has been overwritten. */
static bool draw_index(uint64_t *lottery, uint64_t seen, struct party *party) {
    for (uint64_t was; (was = arch_cas64(lottery, seen, seen + 1, RELAXED)) != seen; seen = was)
        if (was >> LOTTERY_ROUND_SHIFT != seen >> LOTTERY_ROUND_SHIFT)
            return false;
    party->index = (uint32_t)seen & INT32_MAX;
    return party->index < party->parties - 1;
}

/* How the party's round ended. The log is read from its newest entry, back to that round. */
static enum outcome read_log(struct barrier *barrier, struct party *party) {
    uint64_t logged = arch_load64(&barrier->logged, ACQUIRE); /* (F) */
    for (uint32_t back = 1; back <= BARRIER_LOG; back++) {
        if (back > logged) /* The entries may have been overwritten since they were counted. */
            return look_at(&barrier->logged) < BARRIER_LOG ? DONE : SHUT_DOWN;
        uint64_t *entry = &barrier->log[(uint32_t)(logged - back) % BARRIER_LOG];
        uint64_t seen = arch_load64(entry, ACQUIRE); /* (H) */
        int64_t after = rounds_after(seen, party->round);
        if (after < 0)
            return DONE;
        if (after == 0)
            return (seen & LOTTERY) && draw_index(entry, seen, party) ? DONE : SHUT_DOWN;
    }
    return SHUT_DOWN;
}

static enum outcome wait_for_round(struct barrier *barrier, const struct peer *me,
                                   struct party *party, struct waiter *waiter) {
    if (waiter->flags & LEAVING) /* Every wake is for everyone, so there is none to pass on. */
        return BLOCKED;
    if (may_probe(waiter) && look_at(&barrier->ending) &&
        lock(barrier, me, &(struct waiter){.flags = LAST_TRY}))
        unlock(barrier, me, DONE);
    if (arch_load64(&barrier->round, ACQUIRE) != party->round) /* (B) */
        return read_log(barrier, party);
    return blocked_on(waiter, &barrier->round, (uint32_t)party->round);
}

static enum outcome withdraw(struct barrier *barrier, const struct peer *me,
                             const struct party *party, struct waiter *waiter) {
    if (!lock(barrier, me, waiter)) {
        /* An action may take any time, and the round that it ends has no more use for this
         * party. */
        if (look_at(&barrier->round) == party->round && !look_at(&barrier->ending))
            return BLOCKED;
        waiter->flags = (waiter->flags & SLEPT) | LEAVING;
        lock(barrier, me, waiter);
        return DONE;
    }
    uint64_t arrived = look_at(&barrier->arrived);
    if (arrived && look_at(&barrier->round) == party->round) {
        if (party->index != arrived - 1)
            arch_store64(&barrier->gapped, party->round + 1, RELAXED);
        set_arrived(barrier, arrived - 1);
    }
    return unlock(barrier, me, DONE);
}

static enum outcome abort_round(struct barrier *barrier, const struct peer *me,
                                const struct party *party, bool stays, struct waiter *waiter) {
    if (!lock(barrier, me, waiter))
        return BLOCKED;
    if (!party || look_at(&barrier->round) == party->round)
        break_round(barrier, stays);
    return unlock(barrier, me, DONE);
}

static uint64_t waiting(const struct barrier *barrier) {
    return arch_load64(&barrier->arrived, ACQUIRE); /* (D) */
}

static bool is_broken(const struct barrier *barrier) {
    return arch_load64(&barrier->broken, ACQUIRE); /* (D) */
}

const struct barrier_ops PER_BACKEND(barrier) = {
    arrive, end_round, wait_for_round, withdraw, abort_round, break_round, waiting, is_broken};
