#include "core/eventcount.h"
#include "core/parts.h"

#define SLOTS (READER_LINES * READERS_PER_LINE)

INLINE uint64_t *slot_at(struct rwlock *lock, uint32_t index) {
    return &lock->readers[index % READER_LINES][index / READER_LINES];
}

INLINE uint32_t token_in(uint64_t slot) { return (uint32_t)(slot >> 32) & TOKEN_MASK; }

INLINE uint32_t slots_used(const struct rwlock *lock) {
    uint32_t used = arch_load32(&lock->slots_used, RELAXED);
    return used < SLOTS ? used : SLOTS;
}

INLINE void unlock_mutex(struct rwlock *lock, const struct peer *me) {
    PER_BACKEND(mutex).unlock(&lock->mutex, me, 0);
}

/* Frees the slot of a dead reader. DIED is set first, in case this process dies in between. */
static bool evict(struct rwlock *lock, const struct peer *me, uint64_t *slot, uint64_t seen) {
    if (!peer_is_dead(me, token_in(seen)) || arch_load64(slot, RELAXED) != seen)
        return false;
    arch_or32(&lock->state, RWLOCK_DIED, RELAXED);
    arch_cas64(slot, seen, 0, RELAXED);
    return true;
}

/* Readers. */

INLINE bool try_slot(struct rwlock *lock, const struct peer *me, uint32_t index) {
    /* A writer looks no further than `slots_used`, so that grows before the slot is entered. */
    if (index >= arch_load32(&lock->slots_used, RELAXED))
        arch_umax32(&lock->slots_used, index + 1, RELAXED);
    for (uint64_t *slot = slot_at(lock, index), seen = 0, was;; seen = was) {
        uint64_t next = seen ? seen + 1 : (uint64_t)me->token << 32 | 1;
        if ((was = arch_cas64(slot, seen, next, RELAXED)) == seen)
            return true;
        if (was && (token_in(was) != me->token || (uint32_t)was == UINT32_MAX))
            return false;
    }
}

INLINE bool enter_slot(struct rwlock *lock, const struct peer *me, uint32_t *slot) {
    if (try_slot(lock, me, *slot))
        return true;
    for (uint32_t index = 0; index < SLOTS; index++)
        if (try_slot(lock, me, index)) {
            *slot = index;
            return true;
        }
    return false;
}

INLINE bool leave_slot(struct rwlock *lock, const struct peer *me, uint32_t index) {
    for (uint64_t *slot = slot_at(lock, index), seen;
         token_in(seen = arch_load64(slot, RELAXED)) == me->token;)
        if (arch_cas64(slot, seen, (uint32_t)seen > 1 ? seen - 1 : 0, RELAXED) == seen)
            return true;
    return false;
}

static enum outcome end_read(struct rwlock *lock, const struct peer *me, uint32_t *slot) {
    arch_barrier_give(lock->readers); /* (C) */
    if (!leave_slot(lock, me, *slot)) {
        uint32_t index = 0, used = slots_used(lock);
        while (index < used && !leave_slot(lock, me, index))
            index++;
        if (index == used)
            return NOT_HELD;
    }
    eventcount_signal(&lock->eventcount, FUTEX_ALL);
    return DONE;
}

/* With the mutex, and the right to go on. */
INLINE enum outcome start_writing(struct rwlock *lock) {
    bool died = arch_load32(&lock->state, RELAXED) != 0;
    arch_store32(&lock->state, died ? RWLOCK_WRITING | RWLOCK_DIED : RWLOCK_WRITING, RELAXED);
    return died ? RECOVERED : DONE;
}

NOINLINE enum outcome read_through_mutex(struct rwlock *lock, const struct peer *me, uint32_t *slot,
                                         struct waiter *waiter) {
    if (PER_BACKEND(mutex).lock(&lock->mutex, me, waiter) == BLOCKED)
        return BLOCKED;
    enum outcome outcome = DONE;
    if (!enter_slot(lock, me, slot)) { /* As many processes are reading as there are slots. */
        blocked_for(FOR_A_HOLDER, waiter, &lock->eventcount, eventcount_mark(&lock->eventcount));
        for (uint32_t index = 0; index < SLOTS; index++)
            evict(lock, me, slot_at(lock, index), arch_load64(slot_at(lock, index), RELAXED));
        outcome = enter_slot(lock, me, slot) ? DONE : BLOCKED;
    }
    if (outcome == DONE && arch_load32(&lock->state, RELAXED))
        return start_writing(lock);
    unlock_mutex(lock, me);
    return outcome;
}

/* Only a hint, which saves entering a slot in vain. */
INLINE bool seems_quiet(const struct rwlock *lock) {
    return !(arch_load32(&lock->mutex, RELAXED) | arch_load32(&lock->state, RELAXED));
}

/* The state is read last, so it is no older than the release that freed the mutex. */
INLINE bool is_quiet(const struct rwlock *lock) {
    if (arch_load32(&lock->mutex, RELAXED))
        return false;
    arch_barrier_take(&lock->mutex); /* (E) */
    return !arch_load32(&lock->state, RELAXED);
}

static enum outcome start_read(struct rwlock *lock, const struct peer *me, uint32_t *slot,
                               struct waiter *waiter) {
    if (!(waiter->flags & (SLEPT | LEAVING)) && seems_quiet(lock) && enter_slot(lock, me, slot)) {
        arch_fence_after_update(); /* (A) */
        if (is_quiet(lock))
            return DONE;
        end_read(lock, me, slot);
    }
    return read_through_mutex(lock, me, slot, waiter);
}

/* Writers. */

/* The slot of some reader, or NULL. */
static uint64_t *find_reader(struct rwlock *lock, const struct peer *me, bool probe,
                             uint64_t *seen) {
    for (uint32_t index = 0, used = slots_used(lock); index < used; index++) {
        uint64_t *slot = slot_at(lock, index);
        if ((*seen = arch_load64(slot, RELAXED)) && !(probe && evict(lock, me, slot, *seen)))
            return slot;
    }
    return NULL;
}

static enum outcome start_write(struct rwlock *lock, const struct peer *me, struct waiter *waiter) {
    /* The claim says that an earlier attempt has the mutex. */
    if (!waiter->claim) {
        if (PER_BACKEND(mutex).lock(&lock->mutex, me, waiter) == BLOCKED)
            return BLOCKED;
        arch_fence_after_update(); /* (B) */
        waiter->claim = 1;
    }
    uint64_t seen = 0, *reader = NULL;
    uint32_t marked = waiter->flags & WILL_SLEEP ? eventcount_mark(&lock->eventcount) : 0;
    if (!(waiter->flags & LEAVING) && !(reader = find_reader(lock, me, may_probe(waiter), &seen))) {
        arch_barrier_take(lock->readers); /* (D) */
        waiter->claim = 0;
        return start_writing(lock);
    }
    if (!(waiter->flags & (LAST_TRY | LEAVING)))
        return marked ? blocked_for(FOR_A_HOLDER, waiter, &lock->eventcount, marked)
                      : blocked_on(waiter, reader, (uint32_t)seen);
    unlock_mutex(lock, me);
    waiter->claim = 0;
    return BLOCKED;
}

static enum outcome end_write(struct rwlock *lock, const struct peer *me, uint32_t keep) {
    uint32_t holder = arch_load32(&lock->mutex, RELAXED) & TOKEN_MASK;
    if (!holder || !(arch_load32(&lock->state, RELAXED) & RWLOCK_WRITING))
        return NOT_HELD;
    if (holder != me->token)
        return HELD_ELSEWHERE;
    arch_store32(&lock->state, keep, RELAXED);
    unlock_mutex(lock, me);
    return DONE;
}

static uint64_t readers(struct rwlock *lock, const struct peer *me, bool everyone) {
    uint64_t holds = 0;
    for (uint32_t index = 0, used = slots_used(lock); index < used; index++) {
        uint64_t seen = arch_load64(slot_at(lock, index), RELAXED);
        if (seen && (everyone ? !peer_is_dead(me, token_in(seen)) : token_in(seen) == me->token))
            holds += (uint32_t)seen;
    }
    arch_barrier_take(lock->readers); /* (F) */
    return holds;
}

const struct rwlock_ops PER_BACKEND(rwlock) = {start_read, end_read, start_write, end_write,
                                               readers};
