/* Event, Condition, and waiting on an atomic, which is all that a Barrier adds to a mutex. */
#include "waiting.h"

#define WORD ((uint32_t *)memory)
#define CONDITION ((struct condition *)memory)

static void event(int thread) {
    if (thread == 0) {
        data_write(DATA(0), 1);
        CORE(event).set(WORD);
    } else {
        WAIT(PATIENT, CORE(event).wait(WORD, waiter));
        expect(data_read(DATA(0)) == 1);
    }
}

/* The loop "wait, clear, look for work". If the clear erases a set, the look must find its work. */
static void event_clear_then_look(int thread) {
    uint32_t *work = (uint32_t *)DATA(0);
    if (thread == 0) {
        arch_store32(work, 1, RELAXED);
        CORE(event).set(WORD);
        return;
    }
    CORE(event).clear(WORD);
    if (!arch_load32(work, RELAXED))
        WAIT(PATIENT, CORE(event).wait(WORD, waiter));
}

static void atomic_wait(int thread) {
    if (thread == 0) {
        data_write(DATA(0), 1);
        CORE(atomic).widths[2]->store[SEQ_CST](WORD, 1);
        futex_wake(WORD, FUTEX_ALL, FUTEX_ANYONE);
    } else {
        WAIT(PATIENT, CORE(atomic).changed(WORD, 4, 0, waiter));
        expect(data_read(DATA(0)) == 1);
    }
}

static void lock(int thread) {
    WAIT(PATIENT, CORE(mutex).lock(&CONDITION->lock.mutex, PEER(thread), waiter));
}
static void unlock(int thread) { CORE(mutex).unlock(&CONDITION->lock.mutex, PEER(thread), 0); }

/* One thread makes two tokens, with one notify each. Two others wait for one each. */
static void condition(int thread) {
    for (int made = 0; thread == 0 && made < 2; made++) {
        lock(thread);
        increment(DATA(0));
        CORE(condition).notify(CONDITION, PEER(thread), 1);
        unlock(thread);
    }
    if (thread == 0)
        return;
    lock(thread);
    while (data_read(DATA(0)) == 0) {
        struct seat seat = {.at_bell = choose(2)};
        CORE(condition).sit(CONDITION, PEER(thread), &seat);
        unlock(thread);
        WAIT(PATIENT, CORE(condition).wait(CONDITION, &seat, waiter));
        lock(thread);
        expect(CORE(condition).leave(CONDITION, &seat));
    }
    data_write(DATA(0), data_read(DATA(0)) - 1);
    unlock(thread);
}

// clang-format off
SCENARIOS(
    {"event", 3, event, NULL, NULL},
    {"event_clear_then_look", 2, event_clear_then_look, NULL, NULL},
    {"atomic_wait", 3, atomic_wait, NULL, NULL},
    {"condition", 3, condition, NULL, NULL},
)
