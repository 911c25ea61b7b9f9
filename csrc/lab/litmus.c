/* Litmus tests: each thread makes one or two accesses to variables that start at 0, and the rounds
 * that end in one outcome are counted. There is a kernel for each way of ordering a thread's two
 * accesses.
 *
 * The variant is the test, as armsync/lab/_litmus_tests.py packs it: a byte for each thread, and in
 * that four bits for each access, the first lowest. Two bits name the variable, or are 0 for no
 * access, and the two above them are the action. A round counts if every action's wish is met.
 */
#include "core/core.h"
#include "lab/dependencies.h"
#include "lab/steps.h"

/* A load wishes to see 0, or 1. A store of 2 wishes to be its variable's last. */
enum action { LOAD_0, LOAD_1, STORE_1, STORE_2 };

#define VARIABLES 3

/* Each thread idles for up to this many steps first, so that they overlap in every way. */
#define MOST_DELAY 64

struct access {
    uint32_t *word;
    bool exists, stores;
    uint32_t value; /* To store, or to see. */
};

/* A thread's accesses. The values are those to store, and the result is LOADED. */
#define THREAD(name)                                                                               \
    uint32_t name(uint32_t *first, UNUSED uint32_t *second, UNUSED uint32_t first_value,           \
                  UNUSED uint32_t second_value)
#define LOADED(first, second) ((first) | (second) << 2)
typedef THREAD((*thread_code));

/* The code for each shape of thread, where r is a load and w a store. */
struct ordering {
    thread_code w, rr, rw, wr, ww;
};

/* Each word has a pair of lines to itself, since some cores fetch lines in pairs. */
INLINE uint32_t *variable(struct trial *trial, int number) {
    return &trial->lines[2 * number].word;
}

INLINE uint32_t *report_of(struct trial *trial, int role) {
    return variable(trial, 1 + VARIABLES + role);
}

static struct access access_of(struct trial *trial, int role, int index) {
    uint32_t bits = (uint32_t)trial->variant >> (8 * role + 4 * index);
    enum action action = bits >> 2 & 3;
    bool stores = action >= STORE_1;
    return (struct access){variable(trial, bits & 3), bits & 3, stores, action - stores};
}

static thread_code code_for(const struct ordering *ordering, struct access first,
                            struct access second) {
    if (!second.exists)
        return ordering->w;
    if (first.stores)
        return second.stores ? ordering->ww : ordering->wr;
    return second.stores ? ordering->rw : ordering->rr;
}

static bool is_counted(struct trial *trial) {
    for (int role = 0; role < trial->threads; role++)
        for (int index = 0; index < 2; index++) {
            struct access access = access_of(trial, role, index);
            uint32_t loaded = arch_load32(report_of(trial, role), RELAXED) >> 2 * index & 3;
            if (access.stores ? access.value == 2 && arch_load32(access.word, RELAXED) != 2
                              : loaded != access.value)
                return false;
        }
    return true;
}

/* Counts the round, and clears the variables for the next. False if time has run out. */
static bool end_round(struct trial *trial, int role, uint32_t round, uint32_t loaded) {
    arch_store32(report_of(trial, role), loaded, RELAXED);
    if (!meet(trial, role))
        return false;
    if (role == 0) {
        trial->tallies[0].events += is_counted(trial);
        trial->tallies[0].operations++;
    }
    if (!meet(trial, role))
        return false;
    /* Which core starts with which line decides what can be seen, so that varies too. */
    for (int number = 1; number <= VARIABLES; number++, round /= (uint32_t)trial->threads)
        if (round % (uint32_t)trial->threads == (uint32_t)role)
            arch_store32(variable(trial, number), 0, RELAXED);
    return true;
}

static void run(struct trial *trial, int role, const struct ordering *ordering) {
    struct access first = access_of(trial, role, 0), second = access_of(trial, role, 1);
    thread_code code = code_for(ordering, first, second);
    uint32_t random = 1 + (uint32_t)role;
    for (uint32_t round = 0; round < trial->rounds && meet(trial, role); round++) {
        random = random * 1664525 + 1013904223;
        for (uint32_t steps = (random >> 16) % MOST_DELAY; steps; steps--)
            ARCH_RUN_HINT("");
        uint32_t loaded = code(first.word, second.word, first.value, second.value);
        if (!end_round(trial, role, round, loaded))
            return;
    }
}

static uint32_t make_access(struct access access) {
    if (!access.stores)
        return arch_load32(access.word, RELAXED);
    arch_store32(access.word, access.value, RELAXED);
    return 0;
}

/* Reorders on purpose, to show that an outcome would be counted on a CPU that never gives it. All
 * second accesses go first, then those of the threads that have only one, and then the rest. */
static void litmus_backwards(struct trial *trial, int role) {
    struct access first = access_of(trial, role, 0), second = access_of(trial, role, 1);
    for (uint32_t round = 0; round < trial->rounds && meet(trial, role); round++) {
        uint32_t early = make_access(second);
        if (!meet(trial, role))
            return;
        if (!second.exists)
            make_access(first);
        if (!meet(trial, role))
            return;
        uint32_t late = second.exists ? make_access(first) : 0;
        if (!end_round(trial, role, round, LOADED(late, early)))
            return;
    }
}

// clang-format off

#define KERNEL(name, after_stores)                                                             \
    static const struct ordering litmus_##name##_ordering = {                                  \
        after_stores##_w, name##_rr, name##_rw, after_stores##_wr, after_stores##_ww};         \
    static void litmus_##name(struct trial *trial, int role) {                                 \
        run(trial, role, &litmus_##name##_ordering);                                           \
    }

/* `after_store` or `after_load` goes between the two accesses, according to what the first is. */
#define BY_BARRIERS(name, load_order, store_order, after_store, after_load)                    \
    static THREAD(name##_w) {                                                                  \
        arch_store32(first, first_value, store_order);                                         \
        return 0;                                                                              \
    }                                                                                          \
    static THREAD(name##_rr) {                                                                 \
        uint32_t loaded = arch_load32(first, load_order); after_load;                          \
        return LOADED(loaded, arch_load32(second, load_order));                                \
    }                                                                                          \
    static THREAD(name##_rw) {                                                                 \
        uint32_t loaded = arch_load32(first, load_order); after_load;                          \
        arch_store32(second, second_value, store_order);                                       \
        return loaded;                                                                         \
    }                                                                                          \
    static THREAD(name##_wr) {                                                                 \
        arch_store32(first, first_value, store_order); after_store;                            \
        return LOADED(0, arch_load32(second, load_order));                                     \
    }                                                                                          \
    static THREAD(name##_ww) {                                                                 \
        arch_store32(first, first_value, store_order); after_store;                            \
        arch_store32(second, second_value, store_order);                                       \
        return 0;                                                                              \
    }                                                                                          \
    KERNEL(name, name)

/* Nothing can depend on a store, so a thread that starts with one gets a full barrier. */
#define BY_DEPENDENCY(name)                                                                    \
    static THREAD(name##_rr) {                                                                 \
        uint32_t loaded;                                                                       \
        DEPENDENT_PAIR(loaded, first, name, LOAD_SECOND, second_value, second);                \
        return LOADED(loaded, second_value);                                                   \
    }                                                                                          \
    static THREAD(name##_rw) {                                                                 \
        uint32_t loaded;                                                                       \
        DEPENDENT_PAIR(loaded, first, name, STORE_SECOND, second_value, second);               \
        return loaded;                                                                         \
    }                                                                                          \
    KERNEL(name, dmb_ish)

#define NOTHING   ARCH_RUN_HINT("")
#define DMB_ALL   ARCH_RUN_BARRIER(ARCH_DMB(ish, ish, ALL))
#define DMB_ST    ARCH_RUN_BARRIER(ARCH_DMB(ishst, ishst, STORES))
#define DMB_LD    ARCH_RUN_BARRIER(ARCH_DMB(ishld, ish, LOADS))
#define DSB_ALL   ARCH_RUN_BARRIER(ARCH_DSB(ish, ish, ALL))

#define EVERY_BARRIER(X)                                                                       \
    X(none,            RELAXED, RELAXED, NOTHING, NOTHING)                                     \
    X(dmb_ishst,       RELAXED, RELAXED, DMB_ST,  DMB_ST)                                      \
    X(dmb_ishld,       RELAXED, RELAXED, DMB_LD,  DMB_LD)                                      \
    X(dmb_ishst_ishld, RELAXED, RELAXED, DMB_ST,  DMB_LD)                                      \
    X(dmb_ish,         RELAXED, RELAXED, DMB_ALL, DMB_ALL)                                     \
    X(dsb_ish,         RELAXED, RELAXED, DSB_ALL, DSB_ALL)                                     \
    X(release_acquire, ACQUIRE, RELEASE, NOTHING, NOTHING)                                     \
    X(seq_cst,         SEQ_CST, SEQ_CST, NOTHING, NOTHING)
#ifdef HAS_DEPENDENCIES
#  define EVERY_DEPENDENCY(X) X(addr) X(ctrl) X(ctrl_isb)
#else
#  define EVERY_DEPENDENCY(X)
#endif
#define ROW(name, ...) {"litmus_" #name, litmus_##name},

EVERY_BARRIER(BY_BARRIERS)
EVERY_DEPENDENCY(BY_DEPENDENCY)
static const struct kernel table[] = {
    EVERY_BARRIER(ROW) EVERY_DEPENDENCY(ROW) ROW(backwards) {NULL, NULL}};

// clang-format on

const struct lab_ops PER_BACKEND(lab_litmus) = {table};
