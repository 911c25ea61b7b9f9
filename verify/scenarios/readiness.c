/* The readiness descriptor's handshake. The queue is one word that orders nothing, and a socket is
 * a count. The kernel locks a socket, so a datagram's sending is ordered before its receipt. */
#include "waiting.h"

#define READINESS ((struct readiness *)memory)
#define ITEMS ((uint32_t *)DATA(0))
#define SOCKET ((uint32_t *)DATA(1))
#define MAY_BE_LATE ((uint32_t *)DATA(2))

static bool has_items(UNUSED struct wiring *wiring) { return arch_load32(ITEMS, RELAXED); }

static bool ring(UNUSED struct wiring *wiring, unsigned watcher) {
    arch_add32(SOCKET, watcher == 1, RELEASE);
    return true;
}

static void drain(UNUSED struct wiring *wiring) { arch_exchange32(SOCKET, 0, ACQUIRE); }

/* Another watcher has gone and left its bit, and so has an earlier one with this number. */
static void with_old_bits(void) { arch_store64(&READINESS->waiting, choose(2) * 3, RELAXED); }

/* Thread 0 watches, and takes an item whenever it is rung. */
static void handshake(int thread, enum patience patience) {
    struct wiring wiring = {has_items, ring, drain, .watcher = 1, .is_new = true};
    if (thread > 0) {
        arch_add32(ITEMS, 1, RELAXED);
        struct waiter waiter = {0};
        while (CORE(readiness).announce(READINESS, PEER(thread), &wiring, &waiter) == BLOCKED &&
               next_attempt(&waiter, patience)) {
            waiter.flags = waiter.flags & LAST_TRY ? SLEPT | LEAVING : waiter.flags;
            if (waiter.flags & LEAVING)
                arch_store32(MAY_BE_LATE, 1, RELAXED);
        }
        return;
    }
    for (unsigned looks = 1 + choose(4); looks; looks--) {
        if (arch_add32(SOCKET, 0, RELAXED) && arch_add32(ITEMS, 0, RELAXED))
            arch_add32(ITEMS, UINT32_MAX, RELAXED);
        WAIT(PATIENT, CORE(readiness).agree(READINESS, PEER(thread), &wiring, waiter));
    }
}

static void patient(int thread) { handshake(thread, PATIENT); }
static void interrupted(int thread) { handshake(thread, thread == 1 ? IMPATIENT : PATIENT); }

static void readable_while_there_are_items(void) {
    bool is_readable = arch_load32(SOCKET, RELAXED), has_any = arch_load32(ITEMS, RELAXED);
    expect(is_readable == has_any || (is_readable && arch_load32(MAY_BE_LATE, RELAXED)));
}

// clang-format off
SCENARIOS(
    {"readiness_one_producer", 2, patient, with_old_bits, readable_while_there_are_items},
    {"readiness_two_producers", 3, patient, with_old_bits, readable_while_there_are_items},
    {"readiness_one_interrupted", 2, interrupted, with_old_bits, readable_while_there_are_items},
    {"readiness_interrupted", 4, interrupted, with_old_bits, readable_while_there_are_items},
)
