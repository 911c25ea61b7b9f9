/* The fast operations of the elastic queues, racing each other and the usual ones. */
#include "core/elastic/words.h"
#include "queue_users.h"

#define ELASTIC ((struct elastic *)memory)
#define SIZE 100

static struct user many(int thread, uint32_t maxsize) {
    struct user user = open_queue(&CORE(elastic_mpmc), thread, PEER(thread), maxsize);
    user.size = SIZE;
    return user;
}

static struct user single(int thread, int process, uint32_t maxsize) {
    struct user user = open_queue(&CORE(elastic_spsc), thread, PEER(process), maxsize);
    user.size = SIZE;
    return user;
}

static const struct fast_ops *fast_of(const struct user *user) {
    return user->ops == &CORE(elastic_spsc) ? &CORE(fast_spsc) : &CORE(fast_mpmc);
}

/* A slab has two cells, and `reserve` leaves the cursor past the first. It is only a hint, so it
 * may as well name the first of either early slab, where two items can go at once. */
static void move_cursor(void) {
    if (choose(4))
        arch_store32(&ELASTIC->cursors[class_of(SIZE)], (1 + choose(2)) << INDEX_BITS, RELAXED);
}

/* These move from one item to `most`, as the binding does, and return how many. */

static int put_some(struct user *user, int most) {
    uint32_t data[2][SIZE / 4] = {{next_item(user->thread)}};
    data[1][0] = data[0][0] + MOST_THREADS;
    const struct item items[] = {{(char *)data[0], SIZE, 0}, {(char *)data[1], SIZE, 0}};
    move_cursor();
    uint32_t sent = most > 1 && choose(4)
                        ? fast_of(user)->put_several(&user->queue, items, 2)
                        : fast_of(user)->put_one(&user->queue, items->data, SIZE, 0);
    for (uint32_t each = 0; each < sent; each++)
        note_sent(user->thread);
    return sent ? (int)sent : put(user) == DONE;
}

static int get_some(struct user *user, int most) {
    uint32_t taken = choose(4)
                         ? fast_of(user)->get_several(&user->queue, read_item, user, (uint32_t)most)
                         : fast_of(user)->get_one(&user->queue, read_item, user);
    return taken ? (int)taken : get(user) == DONE;
}

static void move_all(struct user *user, int (*move)(struct user *, int), int items) {
    for (int moved; items > 0; items -= moved)
        expect((moved = move(user, items)) > 0);
}

static void hurry(struct user user, int producers, int consumers, int items) {
    if (user.thread < producers)
        move_all(&user, put_some, items / producers);
    else
        move_all(&user, get_some, items / consumers);
}

static void many_one_to_one(int thread) { hurry(many(thread, 3), 1, 1, 8); }
static void many_two_to_one(int thread) { hurry(many(thread, 3), 2, 1, 8); }
static void many_one_to_two(int thread) { hurry(many(thread, 3), 1, 2, 8); }
static void single_one_to_one(int thread) { hurry(single(thread, thread, 3), 1, 1, 8); }
static void single_shared_ends(int thread) { hurry(single(thread, thread / 2, 3), 2, 2, 6); }

/* A third party moves the ends part of the way, and gives slabs back. */
static void beside_a_third(struct user user) {
    if (user.thread < 2) {
        hurry(user, 1, 1, 6);
        return;
    }
    for (int round = 0; round < 3; round++) {
        expect(user.ops->count(&user.queue) <= 3);
        user.ops->trim(&user.queue, 0, true);
    }
}

static void many_with_a_third(int thread) { beside_a_third(many(thread, 3)); }
static void single_with_a_third(int thread) { beside_a_third(single(thread, thread % 2, 3)); }

/* A chain that comes too late is given back whole. */
static void sealed(struct user user) {
    if (user.thread == 0) {
        for (int round = 0; round < 4; round++)
            put_some(&user, 2);
    } else {
        move_all(&user, get_some, 2);
        expect(user.ops->shut_down(&user.queue, false) == DONE);
        while (get_some(&user, 2)) {
        }
    }
}

static void many_sealed(int thread) { sealed(many(thread, 3)); }
static void single_sealed(int thread) { sealed(single(thread, thread, 3)); }

/* A producer was killed before it moved the tail over its chain, whose cells have been read since.
 * They must stay until the tail has passed them. */
static void far_behind(struct user user) {
    put(&user);
    uint64_t tail = arch_load64(&ELASTIC->tail, RELAXED);
    put(&user), put(&user);
    arch_store64(&ELASTIC->tail, tail, RELAXED);
    move_all(&user, get_some, 3);
    user.ops->trim(&user.queue, 0, true);
    expect(put(&user) == DONE && get(&user) == DONE);
}

static void many_far_behind(int thread) { far_behind(many(thread, 0)); }
static void single_far_behind(int thread) { far_behind(single(thread, thread, 0)); }

/* Another peer moves the head over a batch's first item alone. The batch must move it the rest of
 * the way, since that is what wakes a producer. */
static uint64_t half_way;

/* An access of the scenario's own would be recorded as part of the call that it interrupts. */
static bool move_and_read(void *user, const char *data, uint32_t size, uint32_t encoding) {
    if (books[0].received == 1)
        CORE(atomic).widths[3]->store[RELAXED](&ELASTIC->head, half_way);
    return read_item(user, data, size, encoding);
}

static void many_head_half_way(int thread) {
    struct user user = many(thread, 0);
    put(&user), put(&user);
    half_way = arch_load64(&ELASTIC->tail, RELAXED);
    put(&user), get(&user);
    expect(fast_of(&user)->get_several(&user.queue, move_and_read, &user, 2) == 2);
    expect(arch_load64(&ELASTIC->head, RELAXED) == arch_load64(&ELASTIC->tail, RELAXED));
}

/* A producer stands still with an old tail, and a consumer with an old link, while the cell that
 * both are heading for is used, freed, taken again and given back. */
static struct user laggards[3];
static enum { STARTED, HAS_TAIL, LINKED, HAS_LINK, CANCELLED, FILLED, LOOKED } stage;
static uint32_t contested;

static void reach(unsigned wanted) {
    while (stage < wanted)
        arch_relax();
}

static void hold_laggards(int thread, const void *address, bool is_swap) {
    bool is_in_a_slab = (const char *)address >= memory + 4 * PAGE;
    if (thread == 0 && stage == STARTED && address == &ELASTIC->cursors[class_of(SIZE)])
        stage = HAS_TAIL, reach(CANCELLED);
    else if (thread == 0 && stage == CANCELLED && is_swap && is_in_a_slab &&
             (uintptr_t)address % sizeof(struct cell) == offsetof(struct cell, link))
        stage = FILLED, reach(LOOKED);
    else if (thread == 1 && stage == LINKED && is_in_a_slab &&
             (uintptr_t)address % sizeof(struct cell) == offsetof(struct cell, length))
        stage = HAS_LINK, reach(FILLED);
}

static void two_slabs_mapped(void) {
    open_books();
    for (int thread = 0; thread < 3; thread++)
        laggards[thread] = many(thread, 0);
    for (int round = 0; round < 3; round++)
        put(&laggards[0]), get(&laggards[1]);
    stage = STARTED;
    before_access = hold_laggards;
}

static void drain_many(void) { drain(&CORE(elastic_mpmc), 3); }

static void many_two_laggards(int thread) {
    struct user *user = &laggards[thread];
    uint32_t *cursor = &ELASTIC->cursors[class_of(SIZE)];
    struct slot slot;
    if (thread == 0) {
        uint32_t data[SIZE / 4] = {next_item(thread)};
        if (CORE(fast_mpmc).put_one(&user->queue, (char *)data, SIZE, 0))
            note_sent(thread);
        stage = stage < FILLED ? FILLED : stage;
    } else if (thread == 1) {
        reach(LINKED);
        CORE(fast_mpmc).get_one(&user->queue, read_item, user);
        if (stage < HAS_LINK) /* It saw no item. */
            stage = HAS_LINK, reach(FILLED);
        stage = LOOKED;
    } else {
        reach(HAS_TAIL);
        put(user);
        contested = low_of(arch_load64(&ELASTIC->tail, RELAXED));
        stage = LINKED, reach(HAS_LINK);
        put(user);
        while (user->ops->count(&user->queue))
            get(user);
        arch_store32(cursor, contested, RELAXED);
        if (reserve(user, &slot) == DONE)
            user->ops->cancel(&user->queue, &slot);
        arch_store32(cursor, contested, RELAXED);
        stage = CANCELLED;
    }
}

/* Everything at once. */
static void medley(struct user user) {
    struct slot slot;
    bool may_trim = user.ops == &CORE(elastic_mpmc) || user.thread < 2;
    for (int left = 5; left > 0;) {
        unsigned extra = choose(8);
        if (extra == 0 && may_trim)
            user.ops->trim(&user.queue, 0, true);
        if (extra == 1)
            expect(user.ops->count(&user.queue) <= 3);
        if (extra == 2 && user.thread < 2 && reserve(&user, &slot) == DONE)
            user.ops->cancel(&user.queue, &slot);
        int moved = (user.thread < 2 ? put_some : get_some)(&user, left);
        expect(moved > 0);
        left -= moved;
    }
}

static void many_medley(int thread) { medley(many(thread, 3)); }
static void single_medley(int thread) { medley(single(thread, thread / 2, 3)); }

#define ROW(name, threads, brief)                                                                  \
    {"fast_" #name, threads, name, open_books, check_books, brief, .words = 130}

// clang-format off
SCENARIOS(
    ROW(many_one_to_one,     2, true),
    ROW(many_two_to_one,     3, false),
    ROW(many_one_to_two,     3, true),
    ROW(many_with_a_third,   3, true),
    ROW(many_sealed,         2, true),
    ROW(many_far_behind,     1, true),
    ROW(many_head_half_way,  1, true),
    ROW(single_far_behind,   1, true),
    ROW(single_one_to_one,   2, true),
    ROW(single_shared_ends,  4, true),
    ROW(single_with_a_third, 3, true),
    ROW(single_sealed,       2, true),
    {"fast_many_two_laggards", 3, many_two_laggards, two_slabs_mapped, drain_many, .words = 130},
    {"fast_many_medley", 4, many_medley, open_books, check_books, .words = 200},
    {"fast_single_medley", 4, single_medley, open_books, check_books, .words = 200},
)
