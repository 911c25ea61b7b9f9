/* Exactly-once delivery, order, visibility and wake-ups of the queues and the stack. The buffers
 * are the smallest there are, so that a few items go round them. */
#include "waiting.h"

#include <string.h>

/* Each thread's own account, which is compared at the end. */
static struct {
    uint32_t sent, received, last[MOST_THREADS];
    uint64_t balance; /* Of a hash of each item: added when sent, subtracted when received. */
} books[MOST_THREADS];

static uint64_t hash(uint32_t item) { return (uint64_t)item * item * UINT64_C(0x9e3779b97f4a7c15); }

static void open_books(void) { memset(books, 0, sizeof books); }

static void check_books(void) {
    uint64_t balance = 0;
    uint32_t missing = 0;
    for (int thread = 0; thread < MOST_THREADS; thread++) {
        balance += books[thread].balance;
        missing += books[thread].sent - books[thread].received;
    }
    expect(balance == 0 && missing == 0);
}

static uint32_t next_item(int thread) {
    return (books[thread].sent + 1) * MOST_THREADS + (uint32_t)thread;
}

static void note_sent(int thread) {
    books[thread].balance += hash(next_item(thread));
    books[thread].sent++;
}

static void note_received(int thread, uint32_t item) {
    books[thread].balance -= hash(item);
    books[thread].received++;
}

struct user {
    const struct queue_ops *ops;
    struct queue queue;
    int thread;
    enum patience patience;
    bool large;
};

static struct user open_queue(const struct queue_ops *ops, int thread, const struct peer *me,
                              uint32_t maxsize) {
    return (struct user){ops, queue_of(ops, me, maxsize), thread, PATIENT, false};
}

static enum outcome reserve(struct user *user, struct slot *slot) {
    uint32_t most = user->queue.max_item_size;
    *slot = (struct slot){.size = user->large ? most
                                  : choose(2) ? 4
                                              : most - choose(2) * (most / 3)};
    enum outcome outcome = WAIT(user->patience, user->ops->reserve(&user->queue, slot, waiter));
    if (outcome == DONE)
        data_write(slot->payload, next_item(user->thread));
    return outcome;
}

static enum outcome put(struct user *user) {
    struct slot slot;
    enum outcome outcome;
    while ((outcome = reserve(user, &slot)) == DONE &&
           (outcome = user->ops->publish(&user->queue, &slot)) == BLOCKED) {
    }
    expect(outcome != DAMAGED);
    if (outcome == DONE)
        note_sent(user->thread);
    return outcome;
}

static enum outcome get(struct user *user) {
    struct slot slot;
    enum outcome outcome = WAIT(user->patience, user->ops->take(&user->queue, &slot, waiter));
    expect(outcome != DAMAGED);
    if (outcome != DONE)
        return outcome;
    uint32_t item = data_read(slot.payload), *last = &books[user->thread].last[item % MOST_THREADS];
    expect(slot.size >= 4 && item > *last);
    note_received(user->thread, *last = item);
    user->ops->finish(&user->queue, &slot);
    return DONE;
}

/* The first `producers` threads put, and the rest share the items out evenly. */
static void stream(struct user user, int producers, int consumers, int items) {
    if (user.thread < producers)
        REPEAT(items / producers) { expect(put(&user) == DONE); }
    else
        REPEAT(items / consumers) { expect(get(&user) == DONE); }
}

static void shut_down_under(struct user user) {
    if (user.thread == 0)
        REPEAT(3) { put(&user); }
    else if (user.thread == 1)
        user.ops->shut_down(&user.queue, false);
    else
        while (get(&user) == DONE) {
        }
}

#define SPSC(process, maxsize) open_queue(&CORE(spsc), thread, PEER(process), maxsize)
#define MPMC(maxsize) open_queue(&CORE(mpmc), thread, PEER(thread), maxsize)

static void spsc(int thread) { stream(SPSC(thread, 0), 1, 1, 6); }
static void spsc_shared_ends(int thread) { stream(SPSC(thread / 2, 2), 2, 2, 4); }
static void spsc_counted(int thread) {
    struct user user = SPSC(thread, 1);
    if (thread < 2)
        stream(user, 1, 1, 3);
    else
        REPEAT(4) { expect(user.ops->count(&user.queue) <= 1); }
}

static void spsc_shutdown(int thread) { shut_down_under(SPSC(thread, 0)); }
static void mpmc_one_to_one(int thread) { stream(MPMC(0), 1, 1, 10); }
static void mpmc_two_producers(int thread) { stream(MPMC(0), 2, 1, 10); }
static void mpmc_three_consumers(int thread) { stream(MPMC(0), 1, 3, 3); }
static void mpmc_two_to_two(int thread) { stream(MPMC(0), 2, 2, 10); }
static void mpmc_maxsize(int thread) { stream(MPMC(1), 2, 2, 4); }
static void mpmc_shutdown(int thread) { shut_down_under(MPMC(0)); }

/* The last thread keeps giving up. Whatever it does get, it puts back for the patient ones. */
static void mpmc_impatient(int thread) {
    struct user user = MPMC(0);
    struct slot slot;
    if (thread < 3) {
        stream(user, 1, 2, 2);
        return;
    }
    user.patience = IMPATIENT;
    if (get(&user) == DONE) {
        user.patience = PATIENT;
        put(&user);
    } else if (reserve(&user, &slot) == DONE) {
        user.ops->cancel(&user.queue, &slot);
    }
}

static void mpmc_with_a_death(int thread) {
    struct user user = MPMC(0);
    struct slot slot;
    user.patience = POLLING;
    if (thread < 2) {
        stream(user, 1, 1, 6);
        return;
    }
    reserve(&user, &slot);
    die(PEER(thread)->token);
}

/* Two producers reuse the blocks of a dead one, whose name must not be taken for their writer's. */
static void mpmc_after_a_death(int thread) {
    struct user user = MPMC(0);
    user.large = true;
    if (thread == 3) {
        REPEAT(8) { get(&user); }
        return;
    }
    while (thread > 0 && !peer_is_dead(PEER(thread), PEER(0)->token))
        arch_relax();
    REPEAT(thread ? 3 : 2) { put(&user); }
    if (thread == 0)
        die(PEER(0)->token);
}

/* A thread that has seen nothing of the queue comes to it after the ring has gone round. */
static void mpmc_latecomer(int thread) {
    struct user user = MPMC(0);
    uint32_t *go = (uint32_t *)DATA(0);
    if (thread == 0) {
        REPEAT(10) { put(&user), get(&user); }
        arch_store32(go, 1, RELAXED);
    } else {
        while (!arch_load32(go, RELAXED))
            arch_relax();
        put(&user), get(&user);
    }
}

/* One thread puts two tasks and joins. Two others do one each. */
static void mpmc_join(int thread) {
    struct user user = MPMC(0);
    if (thread == 0) {
        put(&user), put(&user);
        WAIT(PATIENT, CORE(tasks).join(&user.queue, waiter));
        expect(data_read(DATA(1)) && data_read(DATA(2)));
    } else {
        get(&user);
        data_write(DATA(thread), 1);
        expect(CORE(tasks).done(&user.queue) == DONE);
    }
}

static void stack(int thread) {
    const struct stack stack = {(struct stack_lists *)memory, 3, 8};
    char *payload;
    uint32_t length;
    REPEAT(3) {
        if (CORE(stack).unlink(&stack, false, &payload, &length) == DONE) {
            data_write(payload, next_item(thread));
            note_sent(thread);
            CORE(stack).link(&stack, true, payload, 4);
        }
        if (CORE(stack).unlink(&stack, true, &payload, &length) == DONE) {
            expect(length == 4);
            note_received(thread, data_read(payload));
            CORE(stack).link(&stack, false, payload, 0);
        }
    }
}

static void drain_stack(void) {
    const struct stack stack = {(struct stack_lists *)memory, 3, 8};
    char *payload;
    uint32_t length;
    while (CORE(stack).unlink(&stack, true, &payload, &length) == DONE)
        note_received(0, data_read(payload));
    check_books();
}

#define ROW(name, threads) {#name, threads, name, open_books, check_books}

// clang-format off
SCENARIOS(
    ROW(spsc, 2),
    ROW(spsc_shared_ends, 4),
    ROW(spsc_counted, 3),
    ROW(spsc_shutdown, 3),
    ROW(mpmc_one_to_one, 2),
    ROW(mpmc_two_producers, 3),
    ROW(mpmc_three_consumers, 4),
    ROW(mpmc_two_to_two, 4),
    ROW(mpmc_maxsize, 4),
    ROW(mpmc_shutdown, 4),
    ROW(mpmc_impatient, 4),
    ROW(mpmc_with_a_death, 3),
    ROW(mpmc_after_a_death, 4),
    ROW(mpmc_latecomer, 2),
    ROW(mpmc_join, 3),
    {"stack", 3, stack, open_books, drain_stack},
)
