/* Workouts for the atomics. The flavour is the width: 8, 16, 32 or 64 bits. */
#include "lab/stress.h"

INLINE const struct atomic_width *width_of(const struct worker *worker) {
    return core.atomic.widths[worker->flavour];
}

INLINE uint64_t ones(const struct worker *worker) {
    return UINT64_MAX >> (64 - (8 << worker->flavour));
}

/* Updates. Three integers lie side by side, so that a store of the wrong width hits a neighbour. */

enum { SUM, BITS, PATTERN };

INLINE void *integer(const struct worker *worker, uint32_t which) {
    return worker->arena->object + (which << worker->flavour);
}

/* Its halves differ from those of most others, so a mixture of two shows. */
INLINE uint64_t pattern(const struct worker *worker, uint64_t byte) {
    return byte * UINT64_C(0x0101010101010101) & ones(worker);
}

static void expect_whole(struct worker *worker, uint64_t value) {
    if (value != pattern(worker, value & 0xff))
        FAULT(worker, "a torn %d-bit value: %#llx", 8 << worker->flavour, (long long)value);
}

static void add_somehow(struct worker *worker, uint64_t amount, enum order order) {
    const struct atomic_width *width = width_of(worker);
    void *sum = integer(worker, SUM);
    uint32_t way = random_below(worker, 4);
    if (way == 0) {
        width->update[ATOMIC_ADD][order](sum, amount);
    } else if (way == 1) { /* What it takes out goes on the thread's account. */
        worker->balance -= width->update[ATOMIC_EXCHANGE][order](sum, amount)
                           << (64 - (8 << worker->flavour));
    } else {
        uint64_t seen = width->load[RELAXED](sum);
        while (!(way == 2 ? width->cas : width->cas_once)[order](sum, &seen, seen + amount)) {
        }
    }
    worker->balance += amount << (64 - (8 << worker->flavour)); /* Shifted, to wrap as it does. */
}

static void flip_own_bit(struct worker *worker, enum order order) {
    const struct atomic_width *width = width_of(worker);
    void *bits = integer(worker, BITS);
    uint64_t mine = UINT64_C(1) << (worker->role << worker->flavour);
    if ((width->update[ATOMIC_OR][order](bits, mine) & mine) ||
        !(width->update[ATOMIC_XOR][order](bits, mine) & mine) ||
        (width->update[ATOMIC_XOR][order](bits, mine) & mine) ||
        !(width->update[ATOMIC_AND][order](bits, ~mine) & mine))
        FAULT(worker, "a %d-bit update undid thread %u's", 8 << worker->flavour, worker->role);
}

static void updates(struct worker *worker) {
    const struct atomic_width *width = width_of(worker);
    void *shared = integer(worker, PATTERN);
    for (uint32_t round = 0; goes_on(worker, round); round++) {
        enum order order = (enum order)random_below(worker, ORDER_COUNT);
        uint64_t value = pattern(worker, random_below(worker, 256));
        uint32_t bound = ATOMIC_SMIN + random_below(worker, 4);
        add_somehow(worker, value, order);
        flip_own_bit(worker, order);
        expect_whole(worker, width->update[bound][order](shared, value));
        width->store[RELAXED](shared, value);
        expect_whole(worker, width->load[RELAXED](shared));
    }
}

static void count_sum(struct worker *worker) {
    worker->balance -= width_of(worker)->load[RELAXED](integer(worker, SUM))
                       << (64 - (8 << worker->flavour));
}

/* Release and acquire. Each turn is passed, and taken, in one of four ways. */

static void release_somehow(struct worker *worker, uint32_t *word) {
    const struct atomic_width *width = width_of(worker);
    uint32_t way = random_below(worker, 4);
    if (way == 0) {
        width->store[RELEASE](word, 1);
    } else if (way == 1) {
        width->update[ATOMIC_ADD][RELEASE](word, 1);
    } else if (way == 2) {
        if (!width->cas[RELEASE](word, &(uint64_t){0}, 1))
            FAULT(worker, "thread %u passed a turn that was still out", worker->role);
    } else {
        core.atomic.fence[RELEASE]();
        width->store[RELAXED](word, 1);
    }
}

static void acquire_somehow(struct worker *worker, uint32_t *word) {
    const struct atomic_width *width = width_of(worker);
    uint32_t way = random_below(worker, 4);
    while (!(way == 0   ? width->load[ACQUIRE](word)
             : way == 1 ? width->update[ATOMIC_EXCHANGE][ACQUIRE](word, 0)
             : way == 2 ? width->cas[ACQUIRE](word, &(uint64_t){1}, 0)
                        : width->load[RELAXED](word)))
        let_others_run(worker);
    if (way == 3)
        core.atomic.fence[ACQUIRE]();
    if (way == 0 || way == 3)
        width->store[RELAXED](word, 0);
}

static void release_acquire(struct worker *worker) {
    relay(worker, acquire_somehow, release_somehow);
}

/* SEQ_CST. Each pair of threads shares a lock made of flags: raise your own, and go in if the
 * other's is down. Both go in if a load passes the store before it. */

static bool raise_and_look(struct worker *worker, uint32_t *mine, uint32_t *other) {
    const struct atomic_width *width = width_of(worker);
    uint32_t way = random_below(worker, 3);
    if (way == 0) {
        width->store[SEQ_CST](mine, 1);
    } else if (way == 1) {
        width->update[ATOMIC_EXCHANGE][SEQ_CST](mine, 1);
    } else {
        width->store[RELAXED](mine, 1);
        core.atomic.fence[SEQ_CST]();
    }
    return width->load[way == 2 ? ACQUIRE : SEQ_CST](other);
}

static void seq_cst(struct worker *worker) {
    uint32_t *mine = word_of(worker, worker->role), *other = word_of(worker, worker->role ^ 1);
    for (uint32_t round = 0; goes_on(worker, round);) {
        dawdle(worker);
        bool is_taken = raise_and_look(worker, mine, other);
        if (!is_taken) {
            write_data(worker, worker->role / 2, read_data(worker, worker->role / 2) + 1);
            round++;
        }
        width_of(worker)->store[RELEASE](mine, 0);
        if (is_taken)
            let_others_run(worker);
    }
}

static void count_pairs(struct worker *worker) {
    for (uint32_t pair = 0; pair < worker->threads / 2; pair++)
        expect_data(worker, pair, 2 * worker->rounds);
}

/* Wait and notify, on 32 and 64 bits. */

static void notify(struct worker *worker, uint32_t *word) {
    core.atomic.widths[2 + worker->flavour % 2]->store[SEQ_CST](word, 1);
    futex_wake(word, 1, FUTEX_ANYONE);
}

static void await_change(struct worker *worker, uint32_t *word) {
    uint32_t wide = worker->flavour % 2;
    BLOCK_ON(waiter, core.atomic.changed(word, 4u << wide, 0, &waiter));
    core.atomic.widths[2 + wide]->store[RELAXED](word, 0);
}

static void wait_notify(struct worker *worker) { relay(worker, await_change, notify); }

const struct workout PER_BACKEND(atomic_workouts)[] = {
    {"AtomicInt updates", updates, NULL, count_sum},
    {"AtomicInt release, acquire", release_acquire, NULL, NULL},
    {"AtomicInt SEQ_CST", seq_cst, NULL, count_pairs},
    {"AtomicInt wait, notify", wait_notify, NULL, NULL},
    {NULL, NULL, NULL, NULL},
};
