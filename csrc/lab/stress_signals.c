/* Workouts for Event, Condition and Barrier. */
#include "lab/stress.h"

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
 * flavours sleep on the slot or on the eventcount, and notify one or all. */

static_assert(2 * sizeof(struct condition) <= OBJECT_SIZE, "they must fit the arena");

/* The count is also kept by atomic updates, which are never stale. A thread that went by stale data
 * would merely wait for ever. */
static uint32_t count_moves(struct worker *worker, uint32_t more) {
    uint32_t moves = read_data(worker, 0), due = arch_add32(word_of(worker, 0), more, RELAXED);
    if (moves != due)
        FAULT(worker, "wrong data: thread %u read %u where %u was due", worker->role, moves, due);
    return due;
}

static void condition(struct worker *worker) {
    struct condition *both = (struct condition *)worker->arena->object;
    uint32_t side = worker->role % 2, *word = &both->lock.mutex;
    for (uint32_t round = 0; goes_on(worker, round); round++) {
        dawdle(worker);
        BLOCK_ON(waiter, core.mutex.lock(word, &worker->me, &waiter));
        while (count_moves(worker, 0) % 2 != side) {
            struct waiter_slot slot;
            core.condition.enroll(&both[side], &worker->me, &slot);
            core.mutex.unlock(word, &worker->me, 0);
            BLOCK_ON(waiter, core.condition.wait(&both[side], &slot, &waiter));
            BLOCK_ON(waiter, core.mutex.lock(word, &worker->me, &waiter));
            if (!core.condition.leave(&both[side], &slot))
                FAULT(worker, "thread %u woke without having been notified", worker->role);
        }
        write_data(worker, 0, count_moves(worker, 1) + 1);
        core.condition.notify(&both[!side], &worker->me, worker->flavour & 2 ? UINT32_MAX : 1);
        EXPECT_DONE(worker, "release", core.mutex.unlock(word, &worker->me, 0));
    }
}

/* Barrier. Between two meetings each thread reads what the others wrote before the first. */

static void meet_at_barrier(struct worker *worker) {
    struct barrier *barrier = (struct barrier *)worker->arena->object;
    struct party party = {.parties = worker->threads};
    dawdle(worker);
    EXPECT_DONE(worker, "arriving",
                BLOCK_ON(waiter, core.barrier.arrive(barrier, &worker->me, &party, &waiter)));
    if (party.index == party.parties - 1)
        EXPECT_DONE(worker, "ending a round",
                    core.barrier.end(barrier, &worker->me, &party, false));
    else
        EXPECT_DONE(worker, "wait",
                    BLOCK_ON(waiter, core.barrier.wait(barrier, &worker->me, &party, &waiter)));
    /* The sum is 0 if each index is given once. */
    worker->balance += (UINT64_C(1) << party.index % 64) - (UINT64_C(1) << worker->role);
}

static void barrier(struct worker *worker) {
    for (uint32_t round = 0; goes_on(worker, round); round++) {
        write_data(worker, worker->role, round + 1);
        meet_at_barrier(worker);
        for (uint32_t role = 0; role < worker->threads; role++)
            expect_data(worker, role, round + 1);
        meet_at_barrier(worker);
    }
}

const struct workout PER_BACKEND(signal_workouts)[] = {
    {"Event", event, NULL, NULL},
    {"Event.clear", event_clear, set_every_event, NULL},
    {"Condition", condition, NULL, count_turns},
    {"Barrier", barrier, NULL, NULL},
    {NULL, NULL, NULL, NULL},
};
