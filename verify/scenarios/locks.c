/* Exclusion, visibility and wake-ups of the locks. A second holder shows as a race on the data. */
#include "waiting.h"

#define WORD ((uint32_t *)memory)

static uint32_t turns[MOST_THREADS];

static void reset(void) {
    for (int thread = 0; thread < MOST_THREADS; thread++)
        turns[thread] = 0;
}

static void take_turn(int thread) {
    increment(DATA(0));
    turns[thread]++;
}

static void check_turns(void) {
    expect(data_read(DATA(0)) == turns[0] + turns[1] + turns[2] + turns[3]);
}

static enum patience last_is_impatient(int thread) { return thread == 3 ? IMPATIENT : PATIENT; }

static void mutex(int thread) {
    REPEAT(2) {
        if (WAIT(last_is_impatient(thread), CORE(mutex).lock(WORD, PEER(thread), waiter)) ==
            BLOCKED)
            continue;
        take_turn(thread);
        expect(CORE(mutex).unlock(WORD, PEER(thread), 0) == DONE);
    }
}

static void mutex_with_a_death(int thread) {
    enum outcome outcome = WAIT(POLLING, CORE(mutex).lock(WORD, PEER(thread), waiter));
    expect((outcome == RECOVERED) == data_read(DATA(1)));
    take_turn(thread);
    data_write(DATA(1), thread == 0);
    if (thread == 0)
        die(PEER(thread)->token);
    else
        CORE(mutex).unlock(WORD, PEER(thread), 0);
}

static void recursive(int thread) {
    struct recursive *lock = (struct recursive *)memory;
    const struct peer *me = PEER(thread / 2); /* The first two are threads of one process. */
    uint64_t owner = (uint64_t)thread + 1;
    REPEAT(2) {
        expect(CORE(recursive).unlock(lock, me, owner, 1, 0) == NOT_HELD);
        for (int depth = 0; depth < 2; depth++)
            WAIT(PATIENT, CORE(recursive).lock(lock, me, owner, 1, waiter));
        for (int depth = 0; depth < 2; depth++) {
            take_turn(thread);
            expect(CORE(recursive).owner(lock, me) == owner);
            expect(CORE(recursive).unlock(lock, me, owner, 1, 0) == DONE);
        }
    }
}

static void one_permit(void) {
    reset();
    CORE(semaphore).up(WORD, 1, SEMAPHORE_MAX);
}

static void semaphore_as_a_lock(int thread) {
    REPEAT(2) {
        if (WAIT(last_is_impatient(thread), CORE(semaphore).down(WORD, waiter)) == BLOCKED)
            continue;
        take_turn(thread);
        CORE(semaphore).up(WORD, 1, SEMAPHORE_MAX);
    }
}

/* The article's task queue. Its sem_inc, as printed, lets a consumer read a stale task. */
static void semaphore_hands_over(int thread) {
    if (thread == 0) {
        data_write(DATA(0), 1);
        CORE(semaphore).up(WORD, 1, SEMAPHORE_MAX);
        CORE(semaphore).up(WORD, 2, SEMAPHORE_MAX);
    } else {
        WAIT(PATIENT, CORE(semaphore).down(WORD, waiter));
        expect(data_read(DATA(0)) == 1);
    }
}

#define PERMITS ((struct permits *)memory)

/* The first two threads are of one process. */
static void permits_as_a_lock(int thread) {
    const struct peer *me = PEER(thread ? thread : 1);
    REPEAT(2) {
        if (WAIT(last_is_impatient(thread), CORE(permits).down(PERMITS, 1, me, waiter)) == BLOCKED)
            continue;
        take_turn(thread);
        expect(CORE(permits).count(PERMITS, 1, me, true) == 1);
        expect(CORE(permits).up(PERMITS, 1, me, 0) == DONE);
    }
}

static void take_both_permits(void) {
    for (int taken = 0; taken < 2; taken++)
        TRY(CORE(permits).down(PERMITS, 2, PEER(0), waiter));
}

/* Thread 0 gives its permits back, and each of the others keeps the one that it gets. */
static void permits_handed_over(int thread) {
    if (thread) {
        expect(CORE(permits).up(PERMITS, 2, PEER(thread), 0) == NOT_HELD);
        expect(WAIT(PATIENT, CORE(permits).down(PERMITS, 2, PEER(thread), waiter)) == DONE);
        expect(data_read(DATA(0)) == 1);
        return;
    }
    data_write(DATA(0), 1);
    for (int given = 0; given < 2; given++)
        expect(CORE(permits).up(PERMITS, 2, PEER(0), 0) == DONE);
}

static void permits_with_a_death(int thread) {
    if (thread == 0) {
        data_write(DATA(0), 1);
        die(PEER(0)->token);
        return;
    }
    expect(WAIT(POLLING, CORE(permits).down(PERMITS, 2, PEER(thread), waiter)) == RECOVERED);
    expect(data_read(DATA(0)) == 1);
    expect(CORE(permits).up(PERMITS, 2, PEER(thread), PERMIT_DIED) == DONE);
}

static void both_are_free(void) { expect(CORE(permits).count(PERMITS, 2, PEER(1), false) == 2); }

static void spin_mutex(int thread) {
    REPEAT(2) {
        struct waiter waiter = {.deadline = FOREVER};
        while (!CORE(spin).lock(WORD, SPIN_BUSY, 1) &&
               !CORE(spin).persist(CORE(spin).lock, WORD, SPIN_BUSY, &waiter)) {
        }
        take_turn(thread);
        expect(CORE(spin).unlock(WORD, SPIN_BUSY) == DONE);
    }
}

static void spin_semaphore(int thread) {
    if (thread == 0)
        CORE(spin).up(WORD, 1, SPIN_BUSY);
    REPEAT(2) {
        while (!CORE(spin).down(WORD, SPIN_BUSY, 1)) {
        }
        take_turn(thread);
        CORE(spin).up(WORD, 1, SPIN_BUSY);
    }
}

#define RWLOCK ((struct rwlock *)memory)

static void read_once(int thread, enum patience patience) {
    uint32_t slot = 0;
    enum outcome outcome = WAIT(patience, CORE(rwlock).read(RWLOCK, PEER(thread), &slot, waiter));
    if (outcome == BLOCKED)
        return;
    if (outcome == RECOVERED)
        CORE(rwlock).end_write(RWLOCK, PEER(thread), 0);
    data_read(DATA(0));
    expect(CORE(rwlock).end_read(RWLOCK, PEER(thread), &slot) == DONE);
}

static void write_once(int thread, enum patience patience) {
    if (WAIT(patience, CORE(rwlock).write(RWLOCK, PEER(thread), waiter)) == BLOCKED)
        return;
    take_turn(thread);
    expect(CORE(rwlock).end_write(RWLOCK, PEER(thread), 0) == DONE);
}

static void rwlock(int thread) {
    REPEAT(2) { (choose(2) ? read_once : write_once)(thread, last_is_impatient(thread)); }
}

static void rwlock_with_a_death(int thread) {
    uint32_t slot = 0;
    if (thread > 0) {
        (thread == 1 ? write_once : read_once)(thread, POLLING);
        return;
    }
    if (choose(2))
        WAIT(POLLING, CORE(rwlock).read(RWLOCK, PEER(thread), &slot, waiter));
    else
        WAIT(POLLING, CORE(rwlock).write(RWLOCK, PEER(thread), waiter));
    data_read(DATA(0));
    die(PEER(thread)->token);
}

/* A writer leaves the data broken and passes DIED on. No reader may come in without being told. */
static void rwlock_left_broken(int thread) {
    uint32_t slot = 0;
    if (thread == 0) {
        WAIT(PATIENT, CORE(rwlock).write(RWLOCK, PEER(0), waiter));
        data_write(DATA(0), 1);
        CORE(rwlock).end_write(RWLOCK, PEER(0), RWLOCK_DIED);
        return;
    }
    if (WAIT(PATIENT, CORE(rwlock).read(RWLOCK, PEER(1), &slot, waiter)) == RECOVERED)
        CORE(rwlock).end_write(RWLOCK, PEER(1), RWLOCK_DIED);
    else
        expect(data_read(DATA(0)) == 0);
    CORE(rwlock).end_read(RWLOCK, PEER(1), &slot);
}

// clang-format off
SCENARIOS(
    {"mutex", 4, mutex, reset, check_turns},
    {"mutex_with_a_death", 3, mutex_with_a_death, reset, check_turns},
    {"recursive", 3, recursive, reset, check_turns},
    {"semaphore_as_a_lock", 4, semaphore_as_a_lock, one_permit, check_turns},
    {"semaphore_hands_over", 4, semaphore_hands_over, NULL, NULL},
    {"permits_as_a_lock", 4, permits_as_a_lock, reset, check_turns, .is_brief = true},
    {"permits_handed_over", 3, permits_handed_over, take_both_permits, .is_brief = true},
    {"permits_with_a_death", 4, permits_with_a_death, take_both_permits, both_are_free, true},
    {"spin_mutex", 2, spin_mutex, reset, check_turns},
    {"spin_semaphore", 2, spin_semaphore, reset, check_turns},
    {"rwlock_pair", 2, rwlock, reset, check_turns},
    {"rwlock", 4, rwlock, reset, check_turns},
    {"rwlock_with_a_death", 3, rwlock_with_a_death, reset, check_turns},
    {"rwlock_left_broken", 2, rwlock_left_broken, NULL, NULL},
)
