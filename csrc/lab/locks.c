/* What each lock costs, with each way of waiting. The variant is the enum spin_wait, if any. */
#include "lab/blocking.h"
#include "lab/steps.h"

#include <stdlib.h>

/* Long enough that a Mutex's waiter has stopped spinning and is asleep. */
#define LONG_HOLD (200 * MICROSECOND)
#define MOST_HANDOVERS 64

enum lock { MUTEX, SEMAPHORE, SPIN_MUTEX, SPIN_SEMAPHORE };

static const struct peer me = {.token = 1};

INLINE void take(enum lock lock, uint32_t *word, enum spin_wait wait) {
    if (lock == MUTEX) {
        BLOCK_ON(waiter, PER_BACKEND(mutex).lock(word, &me, &waiter));
    } else if (lock == SEMAPHORE) {
        BLOCK_ON(waiter, PER_BACKEND(semaphore).down(word, &waiter));
    } else {
        /* The routine alone, without the looks at the clock that a deadline would add. */
        spin_taker taker = lock == SPIN_MUTEX ? PER_BACKEND(spin).lock : PER_BACKEND(spin).down;
        while (!taker(word, wait, wait == SPIN_YIELD ? 0 : UINT32_MAX))
            cpu_yield();
    }
}

INLINE void give(enum lock lock, uint32_t *word, enum spin_wait wait) {
    if (lock == MUTEX)
        PER_BACKEND(mutex).unlock(word, &me, 0);
    else if (lock == SEMAPHORE)
        PER_BACKEND(semaphore).up(word, 1, SEMAPHORE_MAX);
    else if (lock == SPIN_MUTEX)
        PER_BACKEND(spin).unlock(word, wait);
    else
        PER_BACKEND(spin).up(word, 1, wait);
}

INLINE uint32_t *open_lock(struct trial *trial, int role, enum lock lock) {
    if (role == 0 && (lock == SEMAPHORE || lock == SPIN_SEMAPHORE))
        arch_store32(&trial->lines[0].word, 1, RELAXED);
    return &trial->lines[0].word;
}

/* Take, add to a guarded counter, give; on one thread or two. */
INLINE void cycle(struct trial *trial, int role, enum lock lock) {
    uint32_t *word = open_lock(trial, role, lock);
    enum spin_wait wait = (enum spin_wait)trial->variant;
    TIMED(trial, role, 1, take(lock, word, wait); trial->lines[1].word++; give(lock, word, wait));
}

static int by_size(const void *a, const void *b) {
    return (*(const int64_t *)a > *(const int64_t *)b) -
           (*(const int64_t *)a < *(const int64_t *)b);
}

/* Thread 1 holds the lock for long, and thread 0 waits. The time is from release to acquisition. A
 * sample has few of those, so it takes their median: one interrupt would swamp a mean. */
INLINE void hand_over(struct trial *trial, int role, enum lock lock) {
    uint32_t *word = open_lock(trial, role, lock);
    int64_t *released = &trial->tallies[1].wall_ns;
    enum spin_wait wait = (enum spin_wait)trial->variant;
    struct tally *tally = &trial->tallies[0];
    int64_t delays[MOST_HANDOVERS];
    for (uint32_t round = 0; round < trial->rounds && round < MOST_HANDOVERS && meet(trial, role);
         round++) {
        if (role == 1) {
            take(lock, word, wait);
            meet(trial, role);
            thread_sleep(LONG_HOLD);
            *released = clock_now();
        } else {
            if (!meet(trial, role))
                break;
            int64_t started = clock_now(), cpu_started = thread_cpu_time();
            take(lock, word, wait);
            delays[round] = clock_now() - *released;
            tally->cpu_ns += thread_cpu_time() - cpu_started;
            tally->wall_ns += clock_now() - started;
            tally->operations++;
        }
        give(lock, word, wait);
    }
    if (role == 0 && tally->operations) {
        qsort(delays, (size_t)tally->operations, sizeof *delays, by_size);
        tally->ns = delays[tally->operations / 2] * (int64_t)tally->operations;
    }
}

// clang-format off
#define EVERY_LOCK(X) X(mutex, MUTEX) X(semaphore, SEMAPHORE)                                  \
                      X(spin_mutex, SPIN_MUTEX) X(spin_semaphore, SPIN_SEMAPHORE)
#define KERNELS(name, lock)                                                                    \
    static void cycle_##name(struct trial *trial, int role) { cycle(trial, role, lock); }      \
    static void hand_over_##name(struct trial *trial, int role) { hand_over(trial, role, lock); }
#define ROWS(name, lock) {"cycle_" #name, cycle_##name}, {"hand_over_" #name, hand_over_##name},

EVERY_LOCK(KERNELS)
static const struct kernel table[] = {EVERY_LOCK(ROWS) {NULL, NULL}};
// clang-format on

const struct lab_ops PER_BACKEND(lab_locks) = {table};
