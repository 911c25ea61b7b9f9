/* Every entry of the table of atomics, in the two patterns that its orders are for. The data is
 * atomic too, because ThreadSanitizer cannot follow a fence. */
#include "waiting.h"

#define FLAG ((void *)memory)
#define OTHER_FLAG ((void *)(memory + LINE))
#define MESSAGE ((uint32_t *)DATA(0))

/* The ways to access a word, after those of enum atomic_update. */
enum { PLAIN = ATOMIC_UPDATE_COUNT, CAS, CAS_ONCE, WAYS };

static const struct atomic_width *width;
static size_t size;
static struct {
    unsigned way;
    enum order order, fence;
    uint64_t seen;
} sides[2];

/* A flag goes from 2 to 1 or to 3. Each update has an operand that does that, and one that leaves
 * any of the three values alone. An exchange has none, and so puts back a 2. */
#define LOWERED 2
static const uint64_t raising[] = {[ATOMIC_EXCHANGE] = 3, [ATOMIC_ADD] = 1,  [ATOMIC_AND] = 1,
                                   [ATOMIC_OR] = 1,       [ATOMIC_XOR] = 1,  [ATOMIC_SMIN] = 1,
                                   [ATOMIC_SMAX] = 3,     [ATOMIC_UMIN] = 1, [ATOMIC_UMAX] = 3};
static const uint64_t reading[] = {[ATOMIC_EXCHANGE] = LOWERED,
                                   [ATOMIC_AND] = 3,
                                   [ATOMIC_SMIN] = 3,
                                   [ATOMIC_UMIN] = 3,
                                   [ATOMIC_UMAX] = 0};

static void raise_flag(void *flag, unsigned way, enum order order) {
    uint64_t seen = LOWERED;
    if (way == PLAIN)
        width->store[order](flag, 3);
    else if (way < PLAIN)
        width->update[way][order](flag, raising[way]);
    else
        while (!(way == CAS ? width->cas : width->cas_once)[order](flag, &seen, 3)) {
        }
}

static bool is_raised(void *flag, unsigned way, enum order order) {
    uint64_t seen = LOWERED;
    if (way == PLAIN)
        seen = width->load[order](flag);
    else if (way < PLAIN)
        seen = width->update[way][order](flag, reading[way]);
    else
        (way == CAS ? width->cas : width->cas_once)[order](flag, &seen, LOWERED);
    return seen != LOWERED;
}

static void choose_sides(void) {
    unsigned logarithm = choose(4);
    width = CORE(atomic).widths[logarithm];
    size = (size_t)1 << logarithm;
    width->store[RELAXED](FLAG, LOWERED);
    width->store[RELAXED](OTHER_FLAG, LOWERED);
    for (int side = 0; side < 2; side++) {
        sides[side].way = choose(WAYS);
        sides[side].fence = choose(2) ? RELAXED : (enum order)choose(ORDER_COUNT);
        do
            sides[side].order = (enum order)choose(ORDER_COUNT);
        while (sides[side].way == PLAIN &&
               !(side ? !!width->load[sides[side].order] : !!width->store[sides[side].order]));
    }
}

static void message_passing(int thread) {
    enum order order = sides[thread].order, fence = sides[thread].fence;
    if (thread == 0) {
        arch_store32(MESSAGE, 1, RELAXED);
        CORE(atomic).fence[fence]();
        raise_flag(FLAG, sides[0].way, order);
    } else if (is_raised(FLAG, sides[1].way, order)) {
        CORE(atomic).fence[fence]();
        if ((order_releases(sides[0].order) || order_releases(sides[0].fence)) &&
            (order_acquires(order) || order_acquires(fence)))
            expect(arch_load32(MESSAGE, RELAXED) == 1);
    }
}

/* Each side raises its flag and looks at the other's, by a load or as wait() does. */
static void store_buffering(int thread) {
    void *mine = thread ? FLAG : OTHER_FLAG, *theirs = thread ? OTHER_FLAG : FLAG;
    if (sides[0].fence == SEQ_CST) {
        raise_flag(mine, PLAIN, RELAXED);
        CORE(atomic).fence[SEQ_CST]();
        sides[thread].seen = is_raised(theirs, PLAIN, RELAXED);
        return;
    }
    raise_flag(mine, sides[thread].way, SEQ_CST);
    sides[thread].seen = size >= 4 && choose(2)
                             ? TRY(CORE(atomic).changed(theirs, size, LOWERED, waiter)) == DONE
                             : is_raised(theirs, PLAIN, SEQ_CST);
}

static void one_saw_the_other(void) { expect(sides[0].seen || sides[1].seen); }

static void atomic_wait(int thread) {
    if (thread == 0) {
        data_write(DATA(0), 1);
        width->store[RELEASE](FLAG, 1);
        futex_wake(FLAG, FUTEX_ALL, FUTEX_ANYONE);
    } else {
        WAIT(PATIENT, CORE(atomic).changed(FLAG, size, 0, waiter));
        expect(data_read(DATA(0)) == 1);
    }
}

/* Each that goes on wakes the next. One that is leaving does not, so the core must. */
static void atomic_wait_in_turn(int thread) {
    struct waiter waiter = {0};
    if (thread == 0)
        width->store[RELEASE](FLAG, 1);
    while (thread && CORE(atomic).changed(FLAG, size, 0, &waiter) == BLOCKED)
        if (!next_attempt(&waiter, thread == 1 ? IMPATIENT : PATIENT))
            return;
    if (!(waiter.flags & LEAVING))
        futex_wake(FLAG, 1, FUTEX_ANYONE);
}

static void choose_a_wide_one(void) {
    unsigned logarithm = 2 + choose(2);
    width = CORE(atomic).widths[logarithm];
    size = (size_t)1 << logarithm;
}

// clang-format off
SCENARIOS(
    {"message_passing", 2, message_passing, choose_sides},
    {"store_buffering", 2, store_buffering, choose_sides, one_saw_the_other, .is_brief = true},
    {"atomic_wait_in_turn", 3, atomic_wait_in_turn, choose_a_wide_one, .is_brief = true},
    {"atomic_wait", 3, atomic_wait, choose_a_wide_one, .is_brief = true},
)
