/* Workouts for the locks and the semaphores. */
#include "lab/stress.h"
#include "os/cpu.h"

static void lock_mutex(struct worker *worker, uint32_t *word) {
    EXPECT_DONE(worker, "acquire", BLOCK_ON(waiter, core.mutex.lock(word, &worker->me, &waiter)));
}

static void unlock_mutex(struct worker *worker, uint32_t *word) {
    EXPECT_DONE(worker, "release", core.mutex.unlock(word, &worker->me, 0));
}

static void mutex(struct worker *worker) { contend(worker, lock_mutex, unlock_mutex); }

/* The threads are of one process in half of the flavours, and hold it twice in half. */

static const struct peer one_process = {.token = 1};

INLINE const struct peer *process_of(const struct worker *worker) {
    return worker->flavour & 2 ? &one_process : &worker->me;
}

static void lock_recursive(struct worker *worker, UNUSED uint32_t *word) {
    struct recursive *lock = (struct recursive *)worker->arena->object;
    for (uint32_t depth = 0; depth <= (worker->flavour & 1); depth++)
        EXPECT_DONE(worker, "acquire",
                    BLOCK_ON(waiter, core.recursive.lock(lock, process_of(worker), worker->role + 1,
                                                         1, &waiter)));
}

static void unlock_recursive(struct worker *worker, UNUSED uint32_t *word) {
    struct recursive *lock = (struct recursive *)worker->arena->object;
    for (uint32_t depth = 0; depth <= (worker->flavour & 1); depth++)
        EXPECT_DONE(worker, "release",
                    core.recursive.unlock(lock, process_of(worker), worker->role + 1, 1, 0));
}

static void recursive(struct worker *worker) { contend(worker, lock_recursive, unlock_recursive); }

/* A Semaphore hands work on, as in the article's task queue. A bounded one serves as a lock. */

static void down(struct worker *worker, uint32_t *word) {
    EXPECT_DONE(worker, "acquire", BLOCK_ON(waiter, core.semaphore.down(word, &waiter)));
}

static void up(struct worker *worker, uint32_t *word) {
    EXPECT_DONE(worker, "release", core.semaphore.up(word, 1, SEMAPHORE_MAX));
}

static void up_to_one(struct worker *worker, uint32_t *word) {
    EXPECT_DONE(worker, "release", core.semaphore.up(word, 1, 1));
}

static void semaphore(struct worker *worker) { relay(worker, down, up); }
static void one_permit(struct worker *worker) { up_to_one(worker, word_of(worker, 0)); }
static void bounded_semaphore(struct worker *worker) { contend(worker, down, up_to_one); }

static void take_permit(struct worker *worker, UNUSED uint32_t *word) {
    struct permits *permits = (struct permits *)worker->arena->object;
    EXPECT_DONE(worker, "acquire",
                BLOCK_ON(waiter, core.permits.down(permits, 1, &worker->me, &waiter)));
}

static void give_permit(struct worker *worker, UNUSED uint32_t *word) {
    struct permits *permits = (struct permits *)worker->arena->object;
    EXPECT_DONE(worker, "release", core.permits.up(permits, 1, &worker->me, 0));
}

static void recovering(struct worker *worker) { contend(worker, take_permit, give_permit); }

/* The spin pair. The flavour is the way of waiting. */

static_assert(FLAVOURS == SPIN_WAIT_COUNT, "every way of waiting has its batches");

static void spin_for(struct worker *worker, spin_taker take, uint32_t *word) {
    enum spin_wait wait = (enum spin_wait)worker->flavour;
    bool yields = wait == SPIN_YIELD || !worker->spins;
    while (!take(word, wait, yields ? 0 : wait == SPIN_BUSY ? 10000 : 1))
        if (yields || wait == SPIN_BUSY)
            cpu_yield();
}

static void spin_lock(struct worker *worker, uint32_t *word) {
    spin_for(worker, core.spin.lock, word);
}

static void spin_unlock(struct worker *worker, uint32_t *word) {
    EXPECT_DONE(worker, "release", core.spin.unlock(word, (enum spin_wait)worker->flavour));
}

static void spin_down(struct worker *worker, uint32_t *word) {
    spin_for(worker, core.spin.down, word);
}

static void spin_up(struct worker *worker, uint32_t *word) {
    EXPECT_DONE(worker, "release", core.spin.up(word, 1, (enum spin_wait)worker->flavour));
}

static void spin_mutex(struct worker *worker) { contend(worker, spin_lock, spin_unlock); }
static void spin_semaphore(struct worker *worker) { relay(worker, spin_down, spin_up); }

/* RWLock. One round in 2, 4, 8 or 16 writes, by flavour. */

static_assert(sizeof(struct rwlock) <= OBJECT_SIZE, "it must fit the arena");

static void rwlock(struct worker *worker) {
    struct rwlock *lock = (struct rwlock *)worker->arena->object;
    uint32_t slot = 0;
    for (uint32_t round = 0; goes_on(worker, round); round++) {
        dawdle(worker);
        if (round == worker->role % 2 || !random_below(worker, 2u << worker->flavour)) {
            EXPECT_DONE(worker, "write().acquire",
                        BLOCK_ON(waiter, core.rwlock.write(lock, &worker->me, &waiter)));
            uint32_t writes = read_data(worker, 0) + 1;
            write_data(worker, 0, writes);
            for (uint32_t role = 0; role < worker->threads; role++)
                if (arch_load32(word_of(worker, role), RELAXED))
                    FAULT(worker, "thread %u was still reading when %u wrote", role, worker->role);
            EXPECT_DONE(worker, "write().release", core.rwlock.end_write(lock, &worker->me, 0));
            worker->balance++;
        } else {
            EXPECT_DONE(worker, "read().acquire",
                        BLOCK_ON(waiter, core.rwlock.read(lock, &worker->me, &slot, &waiter)));
            uint32_t writes = read_data(worker, 0);
            arch_store32(word_of(worker, worker->role), 1, RELAXED);
            dawdle(worker);
            expect_data(worker, 0, writes);
            arch_store32(word_of(worker, worker->role), 0, RELAXED);
            EXPECT_DONE(worker, "read().release", core.rwlock.end_read(lock, &worker->me, &slot));
        }
    }
}

static void count_writes(struct worker *worker) { worker->balance -= read_data(worker, 0); }

const struct workout PER_BACKEND(lock_workouts)[] = {
    {"Mutex", mutex, NULL, count_turns},
    {"RecursiveMutex", recursive, NULL, count_turns},
    {"Semaphore", semaphore, NULL, NULL},
    {"BoundedSemaphore", bounded_semaphore, one_permit, count_turns},
    {"BoundedSemaphore/recover", recovering, NULL, count_turns},
    {"SpinMutex", spin_mutex, NULL, count_turns},
    {"SpinSemaphore", spin_semaphore, NULL, NULL},
    {"RWLock", rwlock, NULL, count_writes},
    {NULL, NULL, NULL, NULL},
};
