/* The queues when memory or room is short, when items change in size, and when a peer is
 * stopped. */
#include "core/elastic/words.h"
#include "queue_users.h"

#define ELASTIC ((struct elastic *)memory)
#define TIMES(count) for (int round = 0; round < (count); round++)

static const struct queue_ops *kind;

/* Threads 0 and 1 are one process, and 2 and 3 another. */
static struct user sized(int thread, uint32_t size) {
    struct user user = open_queue(kind, thread, PEER(thread / 2), 0);
    user.size = size;
    return user;
}

static void many(void) { kind = &CORE(elastic_mpmc), open_books(); }
static void single(void) { kind = &CORE(elastic_spsc), open_books(); }
static void fixed_many(void) { kind = &CORE(mpmc), open_books(); }
static void fixed_single(void) { kind = &CORE(spsc), open_books(); }

static int slabs_with_pages(void) {
    int count = 0;
    for (int number = 1; number < MOST_SLABS; number++)
        count += arch_load32(&ELASTIC->slabs[number].state, RELAXED) != DORMANT;
    return count;
}

/* A consumer takes only the item that it has made a destination for. */
static void expecting(int thread) {
    struct user user = sized(thread, 0);
    struct queue *queue = &user.queue;
    struct slot slot;
    if (thread < 2) {
        user.encoding = (uint32_t)thread;
        expect(put(&user) == DONE);
        return;
    }
    queue->take_limit = 1;
    struct waiter waiter = {0};
    for (enum outcome outcome; (outcome = user.ops->take(queue, &slot, &waiter)) != DONE;)
        if (outcome == TOO_MANY)
            queue->expected_size = slot.size, queue->expected_encoding = slot.encoding;
        else
            next_attempt(&waiter, PATIENT);
    expect(slot.size == queue->expected_size && slot.encoding == queue->expected_encoding);
    read_item(&user, slot.payload, slot.size, slot.encoding);
    user.ops->finish(queue, &slot);
}

/* Any mapping may be refused. That call alone fails, and nothing is lost. */
static void unmappable(int thread) {
    struct user user = sized(2 * thread, 0);
    enum outcome outcome;
    user.queue.maxsize = 2;
    TIMES(3) {
        refuse(user.queue.region, ENOMEM, 3);
        region_unmap_all(user.queue.region);
        expect(user.ops->count(&user.queue) <= 3);
        user.ops->has_room(&user.queue);
        region_unmap_all(user.queue.region);
        while ((outcome = (thread ? get : put)(&user)) == NO_MEMORY) {
        }
        expect(outcome == DONE);
    }
    region_unmap_all(user.queue.region);
    while (thread && user.ops->shut_down(&user.queue, true) == NO_MEMORY) {
    }
}

/* A consumer takes what it cannot map. The item's place in the file is where it would have been. */
static void taken_unmapped(int thread) {
    struct user user = sized(2 * thread, 0);
    struct slot slot;
    enum outcome outcome;
    user.queue.takes_unmapped = true;
    TIMES(3) {
        refuse(user.queue.region, ENOMEM, 2);
        region_unmap_all(user.queue.region);
        while ((outcome = thread ? WAIT(user.patience, user.ops->take(&user.queue, &slot, waiter))
                                 : put(&user)) == NO_MEMORY) {
        }
        expect(outcome == DONE);
        if (!thread)
            continue;
        char *payload = in_region(CORE(slabs).offset_of(&user.queue, &slot));
        expect(!slot.payload || slot.payload == payload);
        read_item(&user, payload, slot.size, slot.encoding);
        user.ops->finish(&user.queue, &slot);
    }
}

/* A larger item's slab replaces the smaller ones, and smaller items then borrow from it. */
static void large_items(void) { many(), first_large_class = class_of(100); }

static void changing_sizes(int thread) {
    struct user user = sized(2 * thread, 0);
    user.queue.maxsize = 2;
    TIMES(7) {
        expect((thread ? get : put)(&user) == DONE);
        if (!thread)
            user.ops->trim(&user.queue, 0, false);
    }
}

/* A burst goes back with no help from the clock, a few slabs at a time. */
static void after_a_burst(UNUSED int thread) {
    struct user user = sized(0, 100);
    TIMES(8) { put(&user), user.ops->trim(&user.queue, 0, false); }
    TIMES(8) { get(&user); }
    TIMES(10) { put(&user), user.ops->trim(&user.queue, 0, false), get(&user); }
    expect(slabs_with_pages() <= 2);
    CORE(slabs).unmap_dormant(&user.queue);
    for (uint32_t number = 1; number < user.queue.region->mapping_count; number++)
        expect(!user.queue.region->mappings[number].base ||
               arch_load32(&ELASTIC->slabs[number].state, RELAXED) != DORMANT);
}

/* Slabs get larger as the queue does, and smaller again if there is no room for those. */
static void small_slabs(void) { many(), first_slab = 128; }

static void growing_when_short(UNUSED int thread) {
    struct user user = sized(0, 100);
    TIMES(7) { put(&user); }
    refuse(user.queue.region, ENOSPC, 1);
    TIMES(2) { expect(put(&user) == DONE); }
}

/* Empty items are in the class with the most cells to a slab, so only some are looked at. */
static void sampled(void) { single(), first_slab = 64, samples = 2; }

static void empty_items(int thread) {
    struct user user = sized(2 * thread, 0);
    struct slot slot = {0};
    expect(!user.ops->measure(UINT32_MAX) && !CORE(broadcast).measure(UINT32_MAX));
    user.queue.maxsize = 2;
    TIMES(6) {
        if (thread) {
            expect(WAIT(PATIENT, user.ops->take(&user.queue, &slot, waiter)) == DONE && !slot.size);
            user.ops->finish(&user.queue, &slot);
            continue;
        }
        if (kind == &CORE(elastic_spsc) && CORE(fast_spsc).put_one(&user.queue, "", 0, 0))
            continue;
        do {
            expect(WAIT(PATIENT, user.ops->reserve(&user.queue, &slot, waiter)) == DONE);
        } while (user.ops->publish(&user.queue, &slot) == BLOCKED);
    }
}

/* A consumer has read the head, and is stopped while the ring goes round. */
static void before_an_entry(void) { fixed_many(), hold_at(1, (struct mpmc *)memory + 1, false); }

static void lapped_consumer(int thread) {
    struct user user = sized(2 * thread, 4);
    if (thread) {
        expect(get(&user) == DONE);
        return;
    }
    once_it_is_held();
    TIMES(2 << user.queue.bits) { put(&user), get(&user); }
    let_it_go();
    put(&user);
}

/* A producer is stopped as it takes a cell. The slab's memory must go back all the same, and the
 * producer must not write there when it resumes. */
static struct user stopped;

static void about_to_take_a_cell(void) {
    many();
    stopped = sized(2, 100);
    TIMES(3) { put(&stopped); }
    TIMES(3) { get(&stopped); }
    arch_store32(&ELASTIC->cursors[class_of(100)], 1 << INDEX_BITS, RELAXED);
    CORE(elastic_mpmc).trim(&stopped.queue, 2000, false); /* This raises its floor. */
    arch_store32(&ELASTIC->cursors[class_of(100)], 1 << INDEX_BITS, RELAXED);
    hold_at(2, memory + 4 * PAGE + offsetof(struct cell, tag), true);
}

static void stopped_producer(int thread) {
    struct user user = sized(0, 100);
    if (thread == 2) {
        expect(put(&stopped) == DONE);
    } else if (thread == 0) {
        once_it_is_held();
        user.ops->trim(&user.queue, 0, true);
        expect(slabs_with_pages() == 1);
        let_it_go();
        user.ops->trim(&user.queue, 0, true);
        put(&user);
    }
}

static void drain_all(void) { drain(kind, 3); }

/* One process has died while it changed a slab, and another with priority in a fixed queue. */
static void died_changing(void) {
    many();
    struct user user = sized(0, 100);
    TIMES(3) { put(&user); }
    TIMES(3) { get(&user); }
    arch_store32(&ELASTIC->slabs[1].state, CHANGING | 4, RELAXED);
    die(4);
}

static void died_with_priority(void) {
    fixed_many();
    struct user user = sized(0, 4);
    arch_store64(&((struct mpmc *)memory)->wanted, UINT64_C(4) << 32 | user.queue.capacity,
                 RELAXED);
    die(4);
}

static void carrying_on(int thread) {
    struct user user = sized(2 * thread, 100);
    user.patience = POLLING;
    TIMES(2) { expect(put(&user) == DONE); }
}

/* Each of these has one place, which is filled, and just one event that can end a wait for it. */
static struct user with_one_place(int thread) {
    struct user user = open_queue(kind, thread, PEER(thread), 1);
    user.size = user.queue.region ? 100 : 4;
    return user;
}

static void shut_when_full(int thread) {
    struct user user = with_one_place(thread);
    if (thread)
        user.ops->shut_down(&user.queue, false);
    else
        put(&user), expect(put(&user) == SHUT_DOWN);
}

static void taken_but_held(int thread) {
    struct user user = with_one_place(thread);
    struct slot slot;
    if (thread) {
        put(&user), put(&user);
        return;
    }
    expect(WAIT(PATIENT, user.ops->take(&user.queue, &slot, waiter)) == DONE);
    read_item(&user, slot.payload, slot.size, slot.encoding);
    get(&user);
    user.ops->finish(&user.queue, &slot);
}

static void fill_it(void) {
    struct user user = with_one_place(0);
    put(&user);
}

static void many_full(void) { many(), fill_it(); }
static void fixed_many_full(void) { fixed_many(), fill_it(); }

static void place_given_back(int thread) {
    struct user user = with_one_place(thread);
    struct slot slot;
    if (thread == 0) {
        get(&user);
    } else if (thread == 1) {
        expect(put(&user) == DONE);
        user.ops->shut_down(&user.queue, false);
    } else if (choose(2)) {
        pass_by(user.ops, &user.queue, user.size);
    } else if (reserve(&user, &slot) == DONE) {
        user.ops->cancel(&user.queue, &slot);
    }
}

static void too_many_tasks_done(UNUSED int thread) {
    struct user user = sized(0, 0);
    expect(CORE(elastic_tasks).done(&user.queue) == TOO_MANY);
}

#define ROW(name, threads, set_up, check)                                                          \
    {"memory_" #name "_" #set_up, threads, name, set_up, check, true, .words = 200}

// clang-format off
SCENARIOS(
    ROW(expecting,           4, many,                 check_books),
    ROW(expecting,           4, single,               check_books),
    ROW(expecting,           4, fixed_many,           check_books),
    ROW(expecting,           4, fixed_single,         check_books),
    ROW(unmappable,          2, many,                 check_books),
    ROW(unmappable,          2, single,               check_books),
    ROW(taken_unmapped,      2, many,                 check_books),
    ROW(changing_sizes,      2, large_items,          check_books),
    ROW(after_a_burst,       1, many,                 check_books),
    ROW(after_a_burst,       1, single,               check_books),
    ROW(growing_when_short,  1, small_slabs,        drain_all),
    ROW(empty_items,         2, sampled,              NULL),
    ROW(empty_items,         2, many,                 NULL),
    ROW(empty_items,         2, fixed_many,           NULL),
    ROW(lapped_consumer,     2, before_an_entry,      check_books),
    ROW(stopped_producer,    3, about_to_take_a_cell, drain_all),
    ROW(carrying_on,         2, died_changing,        drain_all),
    ROW(carrying_on,         2, died_with_priority,   drain_all),
    ROW(shut_when_full,      2, many,                 NULL),
    ROW(shut_when_full,      2, single,               NULL),
    ROW(shut_when_full,      2, fixed_many,           NULL),
    ROW(shut_when_full,      2, fixed_single,         NULL),
    ROW(taken_but_held,      2, many,                 check_books),
    ROW(taken_but_held,      2, fixed_many,           check_books),
    ROW(place_given_back,    3, many_full,            drain_all),
    ROW(place_given_back,    3, fixed_many_full,      drain_all),
    ROW(too_many_tasks_done, 1, many,                 NULL),
)
