/* Stands in for core/waiter.c, whose choices depend on a clock: here every choice is tried. A
 * patient waiter has no slices, so a lost wake-up is a deadlock. */
#pragma once

#include "core/parts.h"
#include "harness.h"

#include <errno.h>

static const struct peer peers[MOST_THREADS] = {
    {.token = 1}, {.token = 2}, {.token = 3}, {.token = 4}};

enum patience {
    PATIENT,   /* Never gives up, but may step aside as a task on a busy loop does. */
    POLLING,   /* Sleeps in slices, as is needed to notice a death. */
    IMPATIENT, /* May time out or be interrupted after any sleep. */
};

static inline bool next_attempt(struct waiter *waiter, enum patience patience) {
    if ((waiter->flags & LEAVING) && patience != IMPATIENT) { /* It only stepped aside. */
        waiter->flags = (waiter->flags & ~(unsigned)LEAVING) | WILL_SLEEP | SLEPT;
        return true;
    }
    if (waiter->flags & (LAST_TRY | LEAVING))
        return false;
    if (waiter->flags & WILL_SLEEP) {
        int64_t until = clock_now() + (patience == PATIENT ? 3600 * SECOND : 100 * MICROSECOND);
        futex_sleep(waiter->watches[0].word, waiter->watches[0].value, waiter->mask, until);
        waiter->flags |= SLEPT | (choose(2) ? HUNGRY : 0);
        if (patience == IMPATIENT ? choose(2) : !choose(16))
            waiter->flags = (waiter->flags & ~(unsigned)WILL_SLEEP) |
                            (patience == IMPATIENT && choose(2) ? LAST_TRY : LEAVING);
    } else if (choose(4)) {
        waiter->flags |= WILL_SLEEP | (choose(4) ? 0 : HUNGRY);
    }
    return true;
}

/* The outcome of `attempt`, an expression that uses `waiter`. */
#define WAIT(patience, attempt)                                                                    \
    __extension__({                                                                                \
        struct waiter state_ = {0}, *waiter = &state_;                                             \
        enum outcome outcome_;                                                                     \
        while ((outcome_ = (attempt)) == BLOCKED && next_attempt(waiter, patience)) {              \
        }                                                                                          \
        outcome_;                                                                                  \
    })

/* The outcome of one attempt that may not wait. */
#define TRY(attempt)                                                                               \
    __extension__({                                                                                \
        struct waiter state_ = {.flags = LAST_TRY}, *waiter = &state_;                             \
        (attempt);                                                                                 \
    })

#define CORE(part) PER_BACKEND(part)
#define PEER(thread) (&peers[thread])
#define REPEAT(times) for (int round = 0; round < (times) * scale; round++)

/* Somewhere for protected data, clear of every layout. */
#define DATA(index) (memory + 8192 + 4 * (index))

/* region.c */
struct region *new_region(void);
/* At random, EFBIG refuses a new slab, ENOSPC its pages and ENOMEM its mapping. */
void refuse(struct region *, int error, int times);
char *in_region(uint64_t offset);

/* Holding one thread at its first load or store, or first CAS, of an address. */

static struct {
    int thread;
    const void *address;
    bool is_swap, is_reached, is_over;
} hold;

static inline void keep_holding(int thread, const void *address, bool is_swap) {
    if (thread != hold.thread || address != hold.address || is_swap != hold.is_swap)
        return;
    for (hold.is_reached = true; !hold.is_over;)
        arch_relax();
}

static inline void hold_at(int thread, const void *address, bool is_swap) {
    hold = (__typeof__(hold)){thread, address, is_swap, false, false};
    before_access = keep_holding;
}

static inline void once_it_is_held(void) {
    while (!hold.is_reached)
        arch_relax();
}

static inline void let_it_go(void) { hold.is_over = true; }

/* A handle on a queue with the smallest buffer there is, so that a few items go round it. */
static inline struct queue queue_of(const struct queue_ops *ops, const struct peer *me,
                                    uint32_t maxsize) {
    struct queue queue = {.maxsize = maxsize, .me = me};
    uint32_t buffer_size = 0;
    while (!ops->measure(buffer_size))
        buffer_size = buffer_size ? 2 * buffer_size : 1;
    if (buffer_size == 0)
        queue.region = new_region();
    ops->attach(&queue, memory, buffer_size);
    return queue;
}

/* A producer that leaves as soon as it is woken, or changes its mind if there is room at once. */
static inline void pass_by(const struct queue_ops *ops, struct queue *queue, uint32_t size) {
    struct slot slot = {.size = size};
    struct waiter waiter = {.flags = WILL_SLEEP};
    enum outcome outcome = ops->reserve(queue, &slot, &waiter);
    if (outcome == DONE)
        ops->cancel(queue, &slot);
    if (outcome != BLOCKED)
        return;
    next_attempt(&waiter, PATIENT);
    waiter.flags = SLEPT | LEAVING;
    expect(ops->reserve(queue, &slot, &waiter) == BLOCKED);
}

static inline void increment(void *address) { data_write(address, data_read(address) + 1); }

#define LOOKS 3

/* Thread 0 writes plain data and makes the call. Another reads it if it sees the effect. */
static inline void observe(int thread, void (*call)(void), bool (*sees)(void)) {
    if (thread == 0) {
        data_write(DATA(0), 1);
        call();
        return;
    }
    for (int look = 0; look < LOOKS; look++)
        if (sees()) {
            expect(data_read(DATA(0)) == 1);
            return;
        }
}

/* For a table of a state to start from, a call, and a way to see it. */
#define DEFINE_OBSERVING(starts, call, sees)                                                       \
    static void run_##starts##call##sees(int thread) { observe(thread, call, sees); }
#define OBSERVING_ROW(part, starts, call, sees)                                                    \
    {part "." #starts "." #call "." #sees,                                                         \
     2,                                                                                            \
     run_##starts##call##sees,                                                                     \
     starts,                                                                                       \
     .is_brief = true,                                                                             \
     .words = 130},
