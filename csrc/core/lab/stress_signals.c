/* Workouts for Event and Condition. */
#include "core/lab/stress.h"

static void set_event(UNUSED struct worker *worker, uint32_t *word) { core.event.set(word); }
static void clear_event(UNUSED struct worker *worker, uint32_t *word) { core.event.clear(word); }

/* A single attempt to wait, as in the binding. */
static bool is_set(uint32_t *word) {
    enum outcome outcome;
    BLOCK_ON(waiter, (outcome = core.event.wait(word, &waiter), DONE));
    return outcome == DONE;
}

static void await_set(struct worker *worker, uint32_t *word) {
    EXPECT_DONE(worker, "wait", BLOCK_ON(waiter, core.event.wait(word, &waiter)));
    core.event.clear(word);
}

static void event(struct worker *worker) { relay(worker, await_set, set_event); }

/* The mirror image: a thread has its turn when it sees that its flag has been cleared. */

static void set_every_event(struct worker *worker) {
    for (uint32_t role = 0; role < worker->threads; role++)
        core.event.set(word_of(worker, role));
}

static void await_clear(struct worker *worker, uint32_t *word) {
    while (is_set(word))
        let_others_run(worker);
    core.event.set(word);
}

static void event_clear(struct worker *worker) { relay(worker, await_clear, clear_event); }

/* Condition. Even threads put a token in a box that holds one, and odd threads take it out. Each
 * side has a condition of its own over the one lock, so a notify of one waiter is enough. The
 * flavours sleep on the seat or at the bell, and notify one or all. */

static_assert(2 * sizeof(struct condition) <= OBJECT_SIZE, "they must fit the arena");

static void condition(struct worker *worker) {
    struct condition *both = (struct condition *)worker->arena->object;
    uint32_t side = worker->role % 2, *word = &both->lock.mutex;
    for (uint32_t round = 0; goes_on(worker, round); round++) {
        dawdle(worker);
        BLOCK_ON(waiter, core.mutex.lock(word, &worker->me, &waiter));
        uint32_t moves;
        while ((moves = read_data(worker, 0)) % 2 != side) {
            struct seat seat = {.at_bell = worker->flavour & 1};
            core.condition.sit(&both[side], &worker->me, &seat);
            core.mutex.unlock(word, &worker->me, 0);
            BLOCK_ON(waiter, core.condition.wait(&both[side], &seat, &waiter));
            BLOCK_ON(waiter, core.mutex.lock(word, &worker->me, &waiter));
            if (!core.condition.leave(&both[side], &seat))
                FAULT(worker, "thread %u woke without having been notified", worker->role);
        }
        write_data(worker, 0, moves + 1);
        core.condition.notify(&both[!side], &worker->me, worker->flavour & 2 ? UINT32_MAX : 1);
        EXPECT_DONE(worker, "release", core.mutex.unlock(word, &worker->me, 0));
    }
}

const struct workout PER_BACKEND(signal_workouts)[] = {
    {"Event", event, NULL, NULL},
    {"Event.clear", event_clear, set_every_event, NULL},
    {"Condition", condition, NULL, count_turns},
    {NULL, NULL, NULL, NULL},
};
