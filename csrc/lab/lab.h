/* The lab's kernels: loops that up to four pinned threads run, so that no Python call is timed.
 * One run is one sample. armsync.lab chooses the counts, subtracts baselines and does statistics.
 */
#pragma once

#include "core/waiter.h"
#include "lab/team.h"
#include "os/threads.h"

/* Lines that the second core holds for the first to store to: 16 KiB, which fits any L1 cache. */
#define LAB_LINES 128

struct lab_word {
    uint32_t word;
    char gap[LINE - 4];
};

/* A user's instructions in a loop, from armsync/lab/_loops.py. After a remote store, `stored` is
 * the first of `count` lines. Otherwise it is one word, and each of `count` rounds has 4 copies. */
typedef void (*lab_loop)(uint32_t *word, void *stored, uint32_t count);

struct trial {
    /* What to do. */
    uint32_t rounds;
    int variant;
    int threads;
    int64_t deadline; /* A thread that waits for another gives up here. */
    int counter;      /* The descriptor that counts the first thread's cycles, or -1. */
    lab_loop loop;

    /* What each thread found. `events` are cycles, failed stores, or outcomes of a litmus test. */
    struct tally {
        int64_t ns, cpu_ns, wall_ns;
        uint64_t operations, events;
    } tallies[MOST_PINNED];

    struct lab_word steps[MOST_PINNED] __attribute__((aligned(4 * LINE))), lines[LAB_LINES];
};

struct kernel {
    const char *name; /* NULL ends a table. */
    void (*run)(struct trial *, int role);
};

struct lab_ops {
    const struct kernel *table;
};

/* The workouts of the selftest: see stress.h. */
struct stress_ops {
    /* NULL past the last. */
    const char *(*name)(int workout);
    /* Runs for about `duration`, and counts the rounds of all threads. The result is team_run's.
     * The number of threads must be even. */
    int (*run)(int workout, const struct lineup *, int64_t duration, uint64_t *rounds,
               char fault[TEAM_COMPLAINT]);
};

struct lab {
    const struct lab_ops *costs, *locks, *litmus;
    const struct stress_ops *stress;
};

/* That of the backend which the core has chosen. */
const struct lab *chosen_lab(void);
