/* What one instruction costs, and what sharing a cache line costs. */
#include "core/core.h"
#include "lab/cycles.h"
#include "lab/steps.h"

/* The variants of a single instruction's kernel. */
enum context { ALONE, AFTER_STORE, AFTER_REMOTE_STORE };

/* Triangular numbers visit every line once, with no stride for a prefetcher to follow. */
INLINE uint32_t *line_at(struct trial *trial, uint32_t index) {
    return &trial->lines[index * (index + 1) / 2 % LAB_LINES].word;
}

/* The second core takes every line, and then stands by while the first stores to each in turn.
 * A reader that ran freely would hold a line for only an unknown share of the stores. */
static void hold_lines(struct trial *trial) {
    for (uint32_t round = 0; round < trial->rounds; round++) {
        for (uint32_t index = 0; index < LAB_LINES; index++)
            arch_store32(line_at(trial, index), round, RELAXED);
        if (!meet(trial, 1) || !meet(trial, 1))
            return;
    }
}

// clang-format off

#define FOUR_TIMES(statement) statement; statement; statement; statement

/* Adds the time and the cycles of `body`, which is `count` operations, to the first tally. */
#define MEASURED(trial, count, body)                                                           \
    do {                                                                                       \
        uint64_t cycles = cycles_now((trial)->counter);                                        \
        int64_t started = clock_now();                                                         \
        body;                                                                                  \
        (trial)->tallies[0].ns += clock_now() - started;                                       \
        (trial)->tallies[0].events += cycles_now((trial)->counter) - cycles;                   \
        (trial)->tallies[0].operations += (count);                                             \
    } while (0)

/* A kernel, from its loop for each context. */
#define IN_CONTEXT(name, alone, after_store, after_remote_store)                               \
    static void cost_##name(struct trial *trial, int role) {                                   \
        struct lab_word own[2] __attribute__((aligned(LINE))) = {{0}};                         \
        UNUSED uint32_t *word = &own[0].word, *other = &own[1].word;                           \
        uint32_t rounds = trial->rounds;                                                       \
        if (role == 1)                                                                         \
            hold_lines(trial);                                                                 \
        else if (trial->variant == AFTER_REMOTE_STORE)                                         \
            for (uint32_t round = 0; round < rounds && meet(trial, 0); round++) {              \
                MEASURED(trial, LAB_LINES, after_remote_store);                                \
                meet(trial, 0);                                                                \
            }                                                                                  \
        else if (rounds && trial->variant == ALONE)                                            \
            MEASURED(trial, 4 * (uint64_t)rounds, alone);                                      \
        else if (rounds)                                                                       \
            MEASURED(trial, 4 * (uint64_t)rounds, after_store);                                \
    }

#define COST(name, statement)                                                                  \
    IN_CONTEXT(name,                                                                           \
        for (uint32_t left = rounds; left; left--) { FOUR_TIMES(statement); },                 \
        for (uint32_t left = rounds; left; left--) {                                           \
            FOUR_TIMES(arch_store32(other, 0, RELAXED); statement);                            \
        },                                                                                     \
        for (uint32_t index = 0; index < LAB_LINES; index++) {                                 \
            arch_store32(line_at(trial, index), round, RELAXED);                               \
            statement;                                                                         \
        })

#define EVERY_ACCESS(X)                                                                        \
    X(nothing,        ARCH_RUN_HINT(""))                                                       \
    X(isb,            ARCH_RUN_BARRIER(ARCH_ISB))                                              \
    X(load_relaxed,   arch_load32(word, RELAXED))                                              \
    X(load_acquire,   arch_load32(word, ACQUIRE))                                              \
    X(store_relaxed,  arch_store32(word, 0, RELAXED))                                          \
    X(store_release,  arch_store32(word, 0, RELEASE))                                          \
    X(store_seq_cst,  arch_store32(word, 0, SEQ_CST))                                          \
    X(add_relaxed,    arch_add32(word, 1, RELAXED))                                            \
    X(add_seq_cst,    arch_add32(word, 1, SEQ_CST))                                            \
    X(add_exclusive,  arch_increment_counting_failures(word))

#define BARRIER_COSTS(option, ...)                                                             \
    COST(dmb_##option, ARCH_RUN_BARRIER(ARCH_DMB(option, __VA_ARGS__)))                        \
    COST(dsb_##option, ARCH_RUN_BARRIER(ARCH_DSB(option, __VA_ARGS__)))

EVERY_ACCESS(COST)
EVERY_BARRIER_OPTION(BARRIER_COSTS)

_Static_assert(LINE == 128 && LAB_LINES == 128, "armsync/lab/_loops.py has these too");
IN_CONTEXT(sequence, trial->loop(word, other, rounds), trial->loop(word, other, rounds),
           trial->loop(word, trial->lines, LAB_LINES))

// clang-format on

static void contend_exclusive(struct trial *trial, int role) {
    uint64_t failures = 0;
    TIMED(trial, role, 1, failures += arch_increment_counting_failures(&trial->lines[0].word));
    trial->tallies[role].events = failures;
}

/* Each thread adds to a word; the variant is the distance between the two, in bytes. */
static void contend_add(struct trial *trial, int role) {
    uint32_t *word = (uint32_t *)((char *)trial->lines + 2 * LINE + role * trial->variant);
    TIMED(trial, role, 1, arch_add32(word, 1, RELAXED));
}

/* A word goes to the other core and back: two one-way trips a round. */
static void ping_pong(struct trial *trial, int role) {
    uint32_t *ball = &trial->lines[0].word, hits = (uint32_t)role, rounds = 0;
    if (!meet(trial, role))
        return;
    int64_t started = clock_now();
    for (; rounds < trial->rounds; rounds++, hits += 2) {
        for (int looks = 1; arch_load32(ball, RELAXED) != hits; looks++)
            if (looks % LOOKS_BEFORE_YIELD == 0 && clock_now() > trial->deadline)
                goto out_of_time;
        arch_store32(ball, hits + 1, RELAXED);
    }
out_of_time:
    trial->tallies[role].ns = clock_now() - started;
    trial->tallies[role].operations = 2 * (uint64_t)rounds;
}

// clang-format off
#define ROW(name, ...) {#name, cost_##name},
#define BARRIER_ROWS(option, ...) ROW(dmb_##option) ROW(dsb_##option)

static const struct kernel table[] = {
    EVERY_ACCESS(ROW)
    EVERY_BARRIER_OPTION(BARRIER_ROWS)
    ROW(sequence)
    {"contend_exclusive", contend_exclusive},
    {"contend_add", contend_add},
    {"ping_pong", ping_pong},
    {NULL, NULL},
};
// clang-format on

const struct lab_ops PER_BACKEND(lab_costs) = {table};
