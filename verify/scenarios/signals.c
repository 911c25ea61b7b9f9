/* Event and Condition. */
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
        struct waiter_slot slot = {0};
        CORE(condition).enroll(CONDITION, PEER(thread), &slot);
        unlock(thread);
        WAIT(PATIENT, CORE(condition).wait(CONDITION, &slot, waiter));
        lock(thread);
        expect(CORE(condition).leave(CONDITION, &slot));
    }
    data_write(DATA(0), data_read(DATA(0)) - 1);
    unlock(thread);
}

/* One for whom there was no slot. Filling them all would take the model too long. */
static void condition_standing(int thread) {
    lock(thread);
    if (thread == 0) {
        data_write(DATA(0), 1);
        CORE(condition).notify(CONDITION, PEER(thread), 1);
    } else if (data_read(DATA(0)) == 0) {
        struct waiter_slot slot = {.index = WAITER_SLOTS};
        unlock(thread);
        WAIT(PATIENT, CORE(condition).wait(CONDITION, &slot, waiter));
        lock(thread);
        expect(CORE(condition).leave(CONDITION, &slot) && data_read(DATA(0)) == 1);
    }
    unlock(thread);
}

// clang-format off
SCENARIOS(
    {"event", 3, event, .is_brief = true},
    {"event_clear_then_look", 2, event_clear_then_look, .is_brief = true},
    {"condition", 3, condition},
    {"condition_standing", 3, condition_standing, .is_brief = true},
)
