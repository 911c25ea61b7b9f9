/* The real policy of waiting, which the other scenarios replace with waiting.h. */
#include "waiting.h"

#define WORD ((uint32_t *)memory)

static uint32_t turns[MOST_THREADS];

static void no_slices(void) {
    sleep_slice = 3600 * SECOND;
    for (int thread = 0; thread < MOST_THREADS; thread++)
        turns[thread] = 0;
}

static enum outcome lock(int thread, int64_t timeout, struct habits *habits) {
    struct waiter waiter = {.flags = choose(2) ? WILL_SLEEP : 0};
    enum outcome outcome = CORE(mutex).lock(WORD, PEER(thread), &waiter);
    if (outcome != BLOCKED)
        return outcome;
    CORE(waiter).begin(&waiter, timeout, habits);
    while ((outcome = CORE(mutex).lock(WORD, PEER(thread), &waiter)) == BLOCKED &&
           !(waiter.flags & LAST_TRY)) {
        if (timeout == FOREVER && (waiter.flags & WILL_SLEEP) && choose(2)) {
            /* As for asyncio, where another thread does the sleeping. */
            futex_sleep(waiter.watches[0].word, waiter.watches[0].value, waiter.mask,
                        clock_now() + sleep_slice);
            CORE(waiter).woke(&waiter);
        } else {
            CORE(waiter).pause(&waiter);
        }
    }
    CORE(waiter).end(&waiter, habits);
    return outcome;
}

static void real_waiter(int thread) {
    struct habits habits = {0};
    REPEAT(2) {
        int64_t timeout = thread == 2 ? 100 * MICROSECOND : FOREVER;
        if (lock(thread, timeout, &habits) == BLOCKED) {
            expect(timeout != FOREVER);
            continue;
        }
        increment(DATA(0));
        turns[thread]++;
        CORE(mutex).unlock(WORD, PEER(thread), 0);
    }
}

static void check_turns(void) { expect(data_read(DATA(0)) == turns[0] + turns[1] + turns[2]); }

/* A wait that lasts, on both halves of a 64-bit word, with the habits of a stream or of failure. */
static void short_slices(void) { sleep_slice = HUNGRY_AFTER; }

static void long_wait(int thread) {
    struct habits habits = {.failed_spins = 16 * choose(2), .uses = 9 * choose(2)};
    struct waiter waiter;
    reset_waiter(&waiter, thread ? HEEDS_SIGNALS : 0);
    int64_t started = clock_now();
    CORE(waiter).begin(&waiter, 3 * sleep_slice, &habits);
    while (!(waiter.flags & LAST_TRY)) {
        expect(CORE(atomic).changed(memory, 8, 0, &waiter) == BLOCKED);
        waiter.vigil = choose(4) ? waiter.vigil : FOR_A_TURN;
        CORE(waiter).pause(&waiter);
    }
    expect(clock_now() - started >= 3 * sleep_slice);
}

// clang-format off
SCENARIOS(
    {"real_waiter", 3, real_waiter, no_slices, check_turns, .is_brief = true},
    {"real_long_wait", 2, long_wait, short_slices, .is_brief = true},
)
