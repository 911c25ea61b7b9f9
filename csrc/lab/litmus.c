/* Litmus tests: two threads make two accesses each, and the outcome that no interleaving could give
 * is counted. There is a kernel for each way of ordering the two accesses; the variant is the test.
 *
 *                    thread 0       thread 1       counted
 *   store buffering  x = 1; a = y   y = 1; b = x   a == 0 and b == 0
 *   message passing  x = 1; y = 1   a = y; b = x   a == 1 and b == 0
 *   load buffering   a = x; y = 1   b = y; x = 1   a == 1 and b == 1
 *   2+2W             x = 1; y = 2   y = 1; x = 2   x == 1 and y == 1 in the end
 */
#include "core/core.h"
#include "lab/steps.h"

enum test { STORE_BUFFERING, MESSAGE_PASSING, LOAD_BUFFERING, TWO_PLUS_TWO_WRITES };

/* Each thread idles for up to this many steps first, so that the two overlap in every way. */
#define MOST_DELAY 64

/* What the thread loaded: the first value in bit 0, and a second in bit 1. */
typedef uint32_t (*accesses)(enum test, int role, uint32_t *x, uint32_t *y);

INLINE bool is_counted(enum test test, const uint32_t loaded[2], uint32_t x, uint32_t y) {
    switch (test) {
    case STORE_BUFFERING:
        return !loaded[0] && !loaded[1];
    case MESSAGE_PASSING:
        return loaded[1] == 1;
    case LOAD_BUFFERING:
        return loaded[0] && loaded[1];
    default:
        return x == 1 && y == 1;
    }
}

INLINE void run(struct trial *trial, int role, accesses body) {
    uint32_t *x = &trial->lines[0].word, *y = &trial->lines[2].word,
             *report = &trial->lines[4].word;
    uint32_t random = 1 + (uint32_t)role;
    enum test test = (enum test)trial->variant;
    for (uint32_t round = 0; round < trial->rounds && meet(trial, role); round++) {
        random = random * 1664525 + 1013904223;
        for (uint32_t steps = (random >> 16) % MOST_DELAY; steps; steps--)
            ARCH_RUN_HINT("");
        uint32_t loaded[2] = {body(test, role, x, y), 0};
        if (role == 1)
            arch_store32(report, loaded[0], RELAXED);
        if (!meet(trial, role))
            return;
        if (role == 0) {
            loaded[1] = arch_load32(report, RELAXED);
            trial->tallies[0].events +=
                is_counted(test, loaded, arch_load32(x, RELAXED), arch_load32(y, RELAXED));
            trial->tallies[0].operations++;
        }
        if (!meet(trial, role))
            return;
        /* Which core starts with which line decides what can be seen, so that varies too. */
        if ((round & 1) == (uint32_t)role)
            arch_store32(x, 0, RELAXED);
        if ((round >> 1 & 1) == (uint32_t)role)
            arch_store32(y, 0, RELAXED);
    }
}

// clang-format off

/* `after_store` or `after_load` goes between the two accesses, according to what the first is. */
#define LITMUS(name, load_order, store_order, after_store, after_load)                         \
    static uint32_t accesses_##name(enum test test, int role, uint32_t *x, uint32_t *y) {      \
        uint32_t *first = role ? y : x, *second = role ? x : y, loaded;                        \
        if (test == STORE_BUFFERING) {                                                         \
            arch_store32(first, 1, store_order); after_store;                                  \
            return arch_load32(second, load_order);                                            \
        }                                                                                      \
        if (test == LOAD_BUFFERING) {                                                          \
            loaded = arch_load32(first, load_order); after_load;                               \
            arch_store32(second, 1, store_order);                                              \
            return loaded;                                                                     \
        }                                                                                      \
        if (test == MESSAGE_PASSING && role == 1) {                                            \
            loaded = arch_load32(first, load_order); after_load;                               \
            return loaded | arch_load32(second, load_order) << 1;                              \
        }                                                                                      \
        arch_store32(first, 1, store_order); after_store;                                      \
        arch_store32(second, test == MESSAGE_PASSING ? 1 : 2, store_order);                    \
        return 0;                                                                              \
    }                                                                                          \
    static void litmus_##name(struct trial *trial, int role) { run(trial, role, accesses_##name); }

#define NOTHING   ARCH_RUN_HINT("")
#define DMB_ALL   ARCH_RUN_BARRIER(ARCH_DMB(ish, ish, ALL))
#define DMB_ST    ARCH_RUN_BARRIER(ARCH_DMB(ishst, ishst, STORES))
#define DMB_LD    ARCH_RUN_BARRIER(ARCH_DMB(ishld, ish, LOADS))
#define DSB_ALL   ARCH_RUN_BARRIER(ARCH_DSB(ish, ish, ALL))

#define EVERY_ORDERING(X)                                                                      \
    X(none,            RELAXED, RELAXED, NOTHING, NOTHING)                                     \
    X(dmb_ishst,       RELAXED, RELAXED, DMB_ST,  DMB_ST)                                      \
    X(dmb_ishld,       RELAXED, RELAXED, DMB_LD,  DMB_LD)                                      \
    X(dmb_ishst_ishld, RELAXED, RELAXED, DMB_ST,  DMB_LD)                                      \
    X(dmb_ish,         RELAXED, RELAXED, DMB_ALL, DMB_ALL)                                     \
    X(dsb_ish,         RELAXED, RELAXED, DSB_ALL, DSB_ALL)                                     \
    X(release_acquire, ACQUIRE, RELEASE, NOTHING, NOTHING)                                     \
    X(seq_cst,         SEQ_CST, SEQ_CST, NOTHING, NOTHING)
#define ROW(name, ...) {"litmus_" #name, litmus_##name},

EVERY_ORDERING(LITMUS)
static const struct kernel table[] = {EVERY_ORDERING(ROW) {NULL, NULL}};

// clang-format on

const struct lab_ops PER_BACKEND(lab_litmus) = {table};
