/* Putting and getting with an account of every item, and the patterns that suit any queue. */
#pragma once

#include "waiting.h"

#include <string.h>

/* Each thread's own account, which is compared at the end. */
static struct {
    uint32_t sent, received, last[MOST_THREADS];
    uint64_t balance; /* Of a hash of each item: added when sent, subtracted when received. */
} books[MOST_THREADS];

static inline uint64_t hash(uint32_t item) {
    return (uint64_t)item * item * UINT64_C(0x9e3779b97f4a7c15);
}

static inline void open_books(void) { memset(books, 0, sizeof books); }

static inline void check_books(void) {
    uint64_t balance = 0;
    uint32_t missing = 0;
    for (int thread = 0; thread < MOST_THREADS; thread++) {
        balance += books[thread].balance;
        missing += books[thread].sent - books[thread].received;
    }
    expect(balance == 0 && missing == 0);
}

static inline uint32_t next_item(int thread) {
    return (books[thread].sent + 1) * MOST_THREADS + (uint32_t)thread;
}

static inline void note_sent(int thread) {
    books[thread].balance += hash(next_item(thread));
    books[thread].sent++;
}

static inline void note_received(int thread, uint32_t item) {
    books[thread].balance -= hash(item);
    books[thread].received++;
}

struct user {
    const struct queue_ops *ops;
    struct queue queue;
    int thread;
    enum patience patience;
    uint32_t size; /* Of its items, or 0 for a mixture. */
    uint32_t encoding;
    bool lends;
};

static inline struct user open_queue(const struct queue_ops *ops, int thread, const struct peer *me,
                                     uint32_t maxsize) {
    return (struct user){ops, queue_of(ops, me, maxsize), thread, PATIENT};
}

static inline enum outcome reserve(struct user *user, struct slot *slot) {
    uint32_t most = user->queue.max_item_size;
    *slot = (struct slot){.size = user->size, .encoding = user->encoding, .lent = user->lends};
    if (!slot->size && user->queue.region)
        slot->size = choose(4) ? 100 : 200;
    if (!slot->size)
        slot->size = choose(2) ? 4 : most - choose(2) * (most / 3);
    enum outcome outcome = WAIT(user->patience, user->ops->reserve(&user->queue, slot, waiter));
    if (outcome == DONE)
        data_write(slot->payload, next_item(user->thread));
    return outcome;
}

static inline enum outcome put(struct user *user) {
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

/* A receiver. */
static inline bool read_item(void *user, const char *data, uint32_t size,
                             UNUSED uint32_t encoding) {
    int thread = ((struct user *)user)->thread;
    uint32_t item = data_read(data), *last = &books[thread].last[item % MOST_THREADS];
    expect(size >= 4 && item > *last);
    note_received(thread, *last = item);
    return true;
}

static inline enum outcome get(struct user *user) {
    struct slot slot;
    enum outcome outcome = WAIT(user->patience, user->ops->take(&user->queue, &slot, waiter));
    expect(outcome != DAMAGED);
    if (outcome != DONE)
        return outcome;
    read_item(user, slot.payload, slot.size, slot.encoding);
    user->ops->finish(&user->queue, &slot);
    return DONE;
}

/* The first `producers` threads put, and the rest share the items out evenly. */
static inline void stream(struct user user, int producers, int consumers, int items) {
    if (user.thread < producers)
        REPEAT(items / producers) { expect(put(&user) == DONE); }
    else
        REPEAT(items / consumers) { expect(get(&user) == DONE); }
}

static inline void shut_down_under(struct user user) {
    if (user.thread == 0)
        REPEAT(3) { put(&user); }
    else if (user.thread == 1)
        user.ops->shut_down(&user.queue, false);
    else
        while (get(&user) == DONE) {
        }
}

/* A producer changes its mind. The item that it dropped must never arrive. */
static inline void cancelling(struct user user) {
    struct slot slot;
    if (user.thread == 0 && reserve(&user, &slot) == DONE)
        user.ops->cancel(&user.queue, &slot);
    stream(user, 1, 1, 2);
}

/* The last thread keeps giving up. Whatever it does get, it puts back for the patient ones. */
static inline void one_is_impatient(struct user user) {
    struct slot slot;
    if (user.thread < 3) {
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

/* A thread that has seen nothing of the queue comes to it after the ring has gone round. */
static inline void one_comes_late(struct user user, int items) {
    uint32_t *go = (uint32_t *)DATA(0);
    if (user.thread == 0) {
        REPEAT(items) { put(&user), get(&user); }
        arch_store32(go, 1, RELAXED);
    } else {
        while (!arch_load32(go, RELAXED))
            arch_relax();
        put(&user), get(&user);
    }
}

/* One thread puts two tasks and joins. Two others do one each. */
static inline void joining(struct user user, const struct task_ops *tasks) {
    if (user.thread == 0) {
        put(&user), put(&user);
        WAIT(PATIENT, tasks->join(&user.queue, waiter));
        expect(data_read(DATA(1)) && data_read(DATA(2)));
    } else {
        get(&user);
        data_write(DATA(user.thread), 1);
        expect(tasks->done(&user.queue) == DONE);
    }
}

/* Two consumers may be asleep, and the item is over the limit of the second. If that one is woken,
 * it leaves, and the first must still get the item. */
static inline void one_lacks_memory(struct user user) {
    struct slot slot;
    struct waiter waiter = {.flags = WILL_SLEEP};
    enum outcome outcome;
    if (user.thread < 2) {
        expect((user.thread ? get : put)(&user) == DONE);
        if (user.thread == 1)
            user.ops->shut_down(&user.queue, false);
        return;
    }
    user.queue.take_limit = 1;
    while ((outcome = user.ops->take(&user.queue, &slot, &waiter)) == BLOCKED)
        next_attempt(&waiter, PATIENT);
    if (outcome == TOO_MANY) {
        waiter.flags = (waiter.flags & SLEPT) | LEAVING;
        outcome = user.ops->take(&user.queue, &slot, &waiter);
    }
    expect(outcome == BLOCKED || outcome == SHUT_DOWN);
}

/* Two watchers and a consumer may be asleep. Whoever an item wakes, the consumer must get it, and
 * it shuts the queue down for the watchers that came too late. */
static inline void watched(struct user user) {
    if (user.thread == 0) {
        put(&user);
    } else if (user.thread == 1) {
        expect(get(&user) == DONE);
        user.ops->shut_down(&user.queue, false);
    } else {
        expect(WAIT(user.thread == 2 ? PATIENT : IMPATIENT, user.ops->watch(&user.queue, waiter)) !=
               DAMAGED);
    }
}

static inline void drain(const struct queue_ops *ops, int consumer) {
    struct user user = open_queue(ops, consumer, PEER(consumer), 0);
    while (ops->count(&user.queue))
        get(&user);
    check_books();
}
