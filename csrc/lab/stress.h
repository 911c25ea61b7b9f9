/* Workouts: threads pass plain data to each other through one primitive, and check what arrives.
 *
 * They call the table `core`, as the bindings do, and add no ordering of their own. The data lies
 * in other cache lines than the primitive, and another core has just used those lines. Its stores
 * are thus slow and the primitive's are quick, which is when a missing barrier lets one pass the
 * other. Each thread also idles at random, so that it sometimes arrives just as its turn comes and
 * can load data early, behind a branch that it has predicted.
 *
 * A run is a series of batches, each on zeroed memory. Batches go through FLAVOURS in turn, which a
 * workout takes for widths, orders or ways of waiting.
 */
#pragma once

#include "lab/blocking.h"

#define FLAVOURS 4
#define DATA_LINES 4
#define OBJECT_SIZE 16384

struct data {
    struct lab_word lines[DATA_LINES];
};

/* All that the threads share. */
struct arena {
    char object[OBJECT_SIZE] __attribute__((aligned(LINE))); /* For a primitive with a layout. */
    struct lab_word words[TEAM_MOST];                        /* For those of one word. */
    struct data data[TEAM_MOST];
    struct lab_word rounds; /* How many each thread must make. See extend_batch. */
};

struct worker {
    struct team *team;
    struct arena *arena;
    struct peer me; /* Each thread poses as a process. */
    uint32_t role, threads;
    uint32_t flavour, lines; /* Of this batch. It uses that many lines of each data. */
    uint32_t rounds;         /* The arena's count, as last read. */
    int64_t deadline;
    bool spins;
    uint32_t random, looks;
    uint64_t balance; /* What it has put in, less what it has taken out. The sum must be 0. */
};

struct workout {
    const char *name; /* NULL ends a table. */
    void (*run)(struct worker *);
    /* Optional. Thread 0 runs them while the others stand still. */
    void (*before)(struct worker *), (*after)(struct worker *);
};

extern const struct workout PER_BACKEND(lock_workouts)[], PER_BACKEND(signal_workouts)[],
    PER_BACKEND(atomic_workouts)[], PER_BACKEND(queue_workouts)[];

#define FAULT(worker, ...) team_give_up((worker)->team, __VA_ARGS__)

#define EXPECT_DONE(worker, operation, result)                                                     \
    do {                                                                                           \
        enum outcome got_ = (result);                                                              \
        if (got_ != DONE)                                                                          \
            FAULT(worker, "%s failed with outcome %d", operation, (int)got_);                      \
    } while (0)

INLINE uint32_t *word_of(const struct worker *worker, uint32_t role) {
    return &worker->arena->words[role % worker->threads].word;
}

INLINE uint32_t random_below(struct worker *worker, uint32_t limit) {
    worker->random = worker->random * 1664525 + 1013904223;
    return (worker->random >> 16) * limit >> 16;
}

/* Short delays and long ones are equally likely. */
INLINE void dawdle(struct worker *worker) {
    for (uint32_t steps = random_below(worker, 1u << random_below(worker, 10)); steps; steps--)
        ARCH_RUN_HINT("");
}

#define extend_batch PER_BACKEND(extend_batch)
#define let_others_run PER_BACKEND(let_others_run)
#define read_data PER_BACKEND(read_data)
#define write_data PER_BACKEND(write_data)
#define expect_data PER_BACKEND(expect_data)
#define contend PER_BACKEND(contend)
#define count_turns PER_BACKEND(count_turns)
#define relay PER_BACKEND(relay)

bool extend_batch(struct worker *);

/* Whether the batch has this round. All threads get the same answer, so none is left waiting. */
INLINE bool goes_on(struct worker *worker, uint32_t round) {
    return round < worker->rounds || extend_batch(worker);
}

/* One step of a loop that polls. */
void let_others_run(struct worker *);

/* The number that is in every line of data[index]. */
uint32_t read_data(struct worker *, uint32_t index);
void write_data(struct worker *, uint32_t index, uint32_t number);
void expect_data(struct worker *, uint32_t index, uint32_t number);

/* Takes or gives a lock, or the turn of the thread whose word this is. */
typedef void (*move)(struct worker *, uint32_t *word);

/* Every thread adds to data[0] under one lock. count_turns checks the total afterwards. */
void contend(struct worker *, move take, move give);
void count_turns(struct worker *);

/* A turn goes round the threads, and each must find data[0] as the last one left it. */
void relay(struct worker *, move await, move pass);
