/* Forced into every file of a test build, to plant faults for the selftest to find.
 *
 * It also gives the workouts' data a very weak memory, so that a missing barrier shows on any CPU.
 * A thread's last store to a word stays with it until it releases, and it loads each word as it was
 * when it last acquired. The primitives' own words keep the order of the real machine. */
#ifdef BACKEND
#include "arch/arch.h"
#include "lab/team.h"
#include "os/clock.h"
#include "os/futex.h"
#include "os/peer.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>

enum fault {
    NO_FAULT,
    NO_RELEASE,
    NO_ACQUIRE,
    NO_STORE_LOAD,
    SPLIT_CAS,
    NO_WAKE,
    ALL_DEAD,
    NONE_DEAD
};

/* Set through ctypes. The fault is in all that is compiled from the files named, as "/a.c/b.c". */
__attribute__((weak, visibility("default"))) int planted_fault;
__attribute__((weak, visibility("default"))) char planted_in[64];

#define PLANTED(fault) (planted_fault == fault && strstr(planted_in, strrchr(__BASE_FILE__, '/')))

#define COPIES 8192 /* More than the words of an arena. Beyond those, some words get no copy. */

struct view {
    struct copy {
        uint32_t *word, value;
        bool is_dirty;
    } copies[COPIES], *used[COPIES];
    uint32_t count;
};

__attribute__((weak)) __thread struct view *own_view;

static inline struct copy *copy_of(const uint32_t *word) {
    if (!own_view)
        own_view = calloc(1, sizeof *own_view);
    struct copy *copy = &own_view->copies[(uintptr_t)word / 4 % COPIES];
    if (!copy->word) {
        *copy = (struct copy){(uint32_t *)word, arch_load32(word, RELAXED), false};
        own_view->used[own_view->count++] = copy;
    }
    return copy->word == word ? copy : NULL;
}

static inline uint32_t weak_load(const uint32_t *word) {
    return copy_of(word) ? copy_of(word)->value : arch_load32(word, RELAXED);
}

/* Between batches, when memory may be unmapped. */
static inline void forget_copies(void) {
    while (own_view && own_view->count)
        *own_view->used[--own_view->count] = (struct copy){0};
}

static inline void weak_store(uint32_t *word, uint32_t value) {
    struct copy *copy = copy_of(word);
    if (!copy)
        return arch_store32(word, value, RELAXED);
    if (copy->is_dirty)
        arch_store32(word, copy->value, RELAXED);
    *copy = (struct copy){word, value, true};
}

static __attribute__((noinline, unused)) void before(enum order order) {
    if (!own_view || !order_releases(order) || PLANTED(NO_RELEASE))
        return;
    for (struct copy **each = own_view->used; each < own_view->used + own_view->count; each++)
        if ((*each)->is_dirty) {
            arch_store32((*each)->word, (*each)->value, RELAXED);
            (*each)->is_dirty = false;
        }
}

static __attribute__((noinline, unused)) void after(enum order order) {
    if (!own_view || !order_acquires(order) || PLANTED(NO_ACQUIRE))
        return;
    for (struct copy **each = own_view->used; each < own_view->used + own_view->count; each++)
        if (!(*each)->is_dirty)
            (*each)->value = arch_load32((*each)->word, RELAXED);
}

#define ORDERED(order, call)                                                                       \
    __extension__({                                                                                \
        before(order);                                                                             \
        __auto_type planted_result = call;                                                         \
        after(order);                                                                              \
        planted_result;                                                                            \
    })
#define BARRIER(order, call) (before(order), call, after(order))

#define IS_DATA(order)                                                                             \
    (order == RELAXED && strstr(__BASE_FILE__, "lab/stress") && !strstr(__func__, "extend_batch"))

/* With NO_STORE_LOAD the instructions themselves are weaker, and the CPU does the reordering. */
#define WEAKENED(order) (order == SEQ_CST && PLANTED(NO_STORE_LOAD))
#define LOAD_AS(load, p, o) ORDERED(o == SEQ_CST ? ACQUIRE : o, load(p, o))
#define STORE_AS(store, p, v, o) (before(o), WEAKENED(o) ? store(p, v, RELEASE) : store(p, v, o))

static inline uint32_t split_cas(uint32_t *word, uint32_t expected, uint32_t desired) {
    uint32_t seen = arch_load32(word, RELAXED);
    sched_yield();
    if (seen == expected)
        arch_store32(word, desired, RELAXED);
    return seen;
}

/* A reader can see a stale item only where it has read before, so a batch has to last until the
 * items have gone round a whole slab, however slow the machine is under this memory. */
static inline int64_t batch_clock(const char *caller) {
    bool lingers = planted_fault == NO_ACQUIRE && strstr(caller, "extend_batch");
    return clock_now() - (lingers ? SECOND / 2 : 0);
}

// clang-format off
#define arch_load8(p, o)         LOAD_AS(arch_load8, p, o)
#define arch_load16(p, o)        LOAD_AS(arch_load16, p, o)
#define arch_load32(p, o)        (IS_DATA(o) ? weak_load(p) : LOAD_AS(arch_load32, p, o))
#define arch_load64(p, o)        LOAD_AS(arch_load64, p, o)
#define arch_store8(p, v, o)     STORE_AS(arch_store8, p, v, o)
#define arch_store16(p, v, o)    STORE_AS(arch_store16, p, v, o)
#define arch_store32(p, v, o)    (IS_DATA(o) ? weak_store(p, v) : STORE_AS(arch_store32, p, v, o))
#define arch_store64(p, v, o)    STORE_AS(arch_store64, p, v, o)
#define arch_exchange8(p, v, o)  ORDERED(o, arch_exchange8(p, v, o))
#define arch_exchange16(p, v, o) ORDERED(o, arch_exchange16(p, v, o))
#define arch_exchange32(p, v, o) ORDERED(o, arch_exchange32(p, v, o))
#define arch_exchange64(p, v, o) ORDERED(o, arch_exchange64(p, v, o))
#define arch_add8(p, v, o)       ORDERED(o, arch_add8(p, v, o))
#define arch_add16(p, v, o)      ORDERED(o, arch_add16(p, v, o))
#define arch_add32(p, v, o)      ORDERED(o, arch_add32(p, v, o))
#define arch_add64(p, v, o)      ORDERED(o, arch_add64(p, v, o))
#define arch_and32(p, v, o)      ORDERED(o, arch_and32(p, v, o))
#define arch_and64(p, v, o)      ORDERED(o, arch_and64(p, v, o))
#define arch_or32(p, v, o)       ORDERED(o, arch_or32(p, v, o))
#define arch_or64(p, v, o)       ORDERED(o, arch_or64(p, v, o))
#define arch_cas8(p, e, v, o)    ORDERED(o, arch_cas8(p, e, v, o))
#define arch_cas16(p, e, v, o)   ORDERED(o, arch_cas16(p, e, v, o))
#define arch_cas32(p, e, v, o)   ORDERED(o, PLANTED(SPLIT_CAS) ? split_cas(p, e, v)            \
                                                               : arch_cas32(p, e, v, o))
#define arch_cas64(p, e, v, o)   ORDERED(o, arch_cas64(p, e, v, o))

#define arch_fence(o)             BARRIER(o, WEAKENED(o) ? arch_fence(ACQ_REL) : arch_fence(o))
#define arch_fence_after_update() BARRIER(SEQ_CST, arch_fence_after_update())
#define arch_barrier_take(p)      BARRIER(ACQUIRE, arch_barrier_take(p))
#define arch_barrier_give(p)      BARRIER(RELEASE, arch_barrier_give(p))
#define arch_spin_lock(...)       ORDERED(ACQUIRE, arch_spin_lock(__VA_ARGS__))
#define arch_spin_down(...)       ORDERED(ACQUIRE, arch_spin_down(__VA_ARGS__))
#define arch_spin_unlock(...)     BARRIER(RELEASE, arch_spin_unlock(__VA_ARGS__))
#define arch_spin_up(...)         ORDERED(RELEASE, arch_spin_up(__VA_ARGS__))
#define team_meet(team)           (before(SEQ_CST), forget_copies(), team_meet(team))

#define clock_now()               batch_clock(__func__)
#define futex_wake(...)           (PLANTED(NO_WAKE) ? 0 : futex_wake(__VA_ARGS__))
#define peer_is_dead(...)         (PLANTED(ALL_DEAD) ||                                        \
                                   (!PLANTED(NONE_DEAD) && peer_is_dead(__VA_ARGS__)))
// clang-format on
#endif
