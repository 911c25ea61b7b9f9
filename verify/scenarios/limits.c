/* The locks when they are misused, and when their tables are full. */
#include "waiting.h"

#define WORD ((uint32_t *)memory)
#define LOCK ((struct rwlock *)memory)
#define CONDITION ((struct condition *)memory)
#define STRANGER 9 /* A token that never dies. */

/* A refused call changes nothing, whatever a peer is doing meanwhile. */

static void mutex_misused(int thread) {
    if (thread == 1) {
        enum outcome outcome = CORE(mutex).unlock(WORD, PEER(thread), 0);
        expect(outcome == NOT_HELD || outcome == HELD_ELSEWHERE);
        return;
    }
    struct recursive *lock = (struct recursive *)memory;
    expect(TRY(CORE(recursive).lock(lock, PEER(thread), 2, UINT32_MAX, waiter)) == DONE);
    expect(TRY(CORE(recursive).lock(lock, PEER(thread), 2, 1, waiter)) == TOO_MANY);
    expect(CORE(recursive).unlock(lock, PEER(thread), 2, UINT32_MAX, 0) == DONE);
}

static void rwlock_misused(int thread) {
    uint32_t slot = 0;
    if (thread == 1) {
        expect(CORE(rwlock).end_write(LOCK, PEER(thread), 0) != DONE);
        expect(CORE(rwlock).end_read(LOCK, PEER(thread), &slot) == NOT_HELD);
        return;
    }
    expect(TRY(CORE(rwlock).write(LOCK, PEER(thread), waiter)) == DONE);
    expect(CORE(rwlock).end_write(LOCK, PEER(thread), 0) == DONE);
}

static void counts_overflow(UNUSED int thread) {
    uint32_t *spinning = WORD + 1, *permits = WORD + 2;
    expect(CORE(spin).unlock(spinning, SPIN_BUSY) == NOT_HELD);
    CORE(semaphore).up(WORD, 1, 1);
    expect(CORE(semaphore).up(WORD, 1, 1) == TOO_MANY);
    CORE(spin).up(permits, UINT32_MAX, SPIN_BUSY);
    expect(CORE(spin).up(permits, UINT32_MAX, SPIN_BUSY) == TOO_MANY);
}

static void spin_lock_taken(void) { CORE(spin).lock(WORD, SPIN_BUSY, 0); }

static void spin_times_out(int thread) {
    static const enum spin_wait waits[] = {SPIN_YIELD, SPIN_WFE};
    struct waiter waiter = {.deadline = clock_now() + 30 * MICROSECOND};
    while (!(waiter.flags & LAST_TRY))
        expect(!CORE(spin).persist(CORE(spin).lock, WORD, waits[thread], &waiter));
}

/* Strangers read in every slot but one. That one is free, or a dead reader's. */
static void slots_nearly_full(void) {
    for (int line = 0; line < READER_LINES; line++)
        for (int index = 0; index < READERS_PER_LINE; index++)
            arch_store64(&LOCK->readers[line][index], (uint64_t)STRANGER << 32 | 1, RELAXED);
    arch_store32(&LOCK->slots_used, READER_LINES * READERS_PER_LINE, RELAXED);
    arch_store64(&LOCK->readers[1][0], choose(2) ? 0 : UINT64_C(4) << 32 | 1, RELAXED);
    die(4);
}

/* Threads 1 and 2 are one process. Each ends its read through a handle that knows no slot. */
static void readers_take_turns(int thread) {
    const struct peer *me = PEER(thread > 0);
    uint32_t slot = 0, unknown = 0;
    if (WAIT(POLLING, CORE(rwlock).read(LOCK, me, &slot, waiter)) == RECOVERED)
        expect(CORE(rwlock).end_write(LOCK, me, 0) == DONE);
    expect(CORE(rwlock).readers(LOCK, me, false) > 0);
    expect(CORE(rwlock).end_read(LOCK, me, &unknown) == DONE);
}

/* A condition's slots, under its lock: a dead waiter's is passed over and reused, and when none is
 * left, the next waiter stands. */
static void waiter_slots_run_out(UNUSED int thread) {
    struct waiter_slot slots[WAITER_SLOTS + 2];
    for (int index = 0; index < WAITER_SLOTS; index++)
        CORE(condition).enroll(CONDITION, PEER(index < 2 ? 3 : 0), &slots[index]);
    die(PEER(3)->token);
    CORE(condition).enroll(CONDITION, PEER(0), &slots[0]);
    expect(slots[0].index == 0);
    CORE(condition).notify(CONDITION, PEER(1), 1);
    expect(CORE(condition).leave(CONDITION, &slots[2]));
    for (int index = 1; index <= WAITER_SLOTS; index++)
        CORE(condition).enroll(CONDITION, PEER(0), &slots[index]);
    expect(slots[1].index == 1 && slots[WAITER_SLOTS].index == WAITER_SLOTS);
}

// clang-format off
SCENARIOS(
    {"limits_mutex_misused", 2, mutex_misused, .is_brief = true},
    {"limits_rwlock_misused", 2, rwlock_misused, .is_brief = true},
    {"limits_counts_overflow", 2, counts_overflow, .is_brief = true},
    {"limits_spin_times_out", 2, spin_times_out, spin_lock_taken, .is_brief = true},
    {"limits_readers_take_turns", 3, readers_take_turns, slots_nearly_full, .is_brief = true},
    {"limits_waiter_slots_run_out", 1, waiter_slots_run_out, .is_brief = true},
)
