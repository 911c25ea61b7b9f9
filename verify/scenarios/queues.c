/* Exactly-once delivery, order, visibility and wake-ups of the queues and the stack. The buffers
 * are the smallest there are, so that a few items go round them. */
#include "queue_users.h"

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

static void spsc_cancel(int thread) { cancelling(SPSC(thread, 0)); }
static void spsc_shutdown(int thread) { shut_down_under(SPSC(thread, 0)); }
static void spsc_watched(int thread) { watched(SPSC(thread, 0)); }
static void mpmc_watched(int thread) { watched(MPMC(0)); }
static void mpmc_one_to_one(int thread) { stream(MPMC(0), 1, 1, 10); }
static void mpmc_two_producers(int thread) { stream(MPMC(0), 2, 1, 10); }
static void mpmc_three_consumers(int thread) { stream(MPMC(0), 1, 3, 3); }
static void mpmc_two_to_two(int thread) { stream(MPMC(0), 2, 2, 10); }
static void mpmc_maxsize(int thread) { stream(MPMC(1), 2, 2, 4); }
static void mpmc_shutdown(int thread) { shut_down_under(MPMC(0)); }
static void mpmc_impatient(int thread) { one_is_impatient(MPMC(0)); }
static void mpmc_latecomer(int thread) { one_comes_late(MPMC(0), 10); }
static void mpmc_join(int thread) { joining(MPMC(0), &CORE(tasks)); }
static void mpmc_take_limit(int thread) { one_lacks_memory(MPMC(0)); }

/* A freed place wakes one producer. In these, nothing frees another once the consumer has ended, so
 * each wake must be passed on. The heap has six units. */

static void put_units(struct user *user, uint32_t units) {
    user->size = units * UNIT;
    expect(put(user) == DONE);
}

static void drain_queue(void) { drain(&CORE(mpmc), 0); }

static void fill_the_heap(void) {
    struct user user = open_queue(&CORE(mpmc), 0, PEER(0), 0);
    open_books();
    put_units(&user, 3), put_units(&user, 3);
}

static void mpmc_room_for_all(int thread) {
    struct user user = MPMC(0);
    if (thread == 0)
        get(&user), get(&user);
    else
        put_units(&user, thread == 3 ? 2 : 1);
}

static void mpmc_room_passed_by(int thread) {
    struct user user = MPMC(0);
    struct slot slot;
    user.patience = thread == 3 ? IMPATIENT : PATIENT;
    if (thread == 0)
        get(&user), get(&user);
    else if (thread < 3)
        put_units(&user, 1);
    else if (reserve(&user, &slot) == DONE)
        user.ops->cancel(&user.queue, &slot);
}

static void fill_two_places(void) {
    struct user user = open_queue(&CORE(mpmc), 0, PEER(0), 0);
    open_books();
    put_units(&user, 1), put_units(&user, 1);
}

static void mpmc_places_for_all(int thread) {
    struct user user = MPMC(2);
    user.lends = choose(2);
    if (thread == 0)
        get(&user), get(&user), get(&user);
    else
        put_units(&user, 1);
}

static void hold_all_but_one(void) {
    struct user user = open_queue(&CORE(mpmc), 0, PEER(0), 0);
    struct slot slot;
    open_books();
    for (user.size = 3 * UNIT; user.size > UNIT; user.size -= UNIT)
        reserve(&user, &slot);
    put_units(&user, 1);
}

/* Only the last thread's item can ever fit, whichever producer the freed unit wakes. */
static void mpmc_room_for_the_smallest(int thread) {
    struct user user = MPMC(0);
    user.size = 2 * UNIT;
    if (thread == 0) {
        get(&user);
    } else if (thread < 3) {
        expect(put(&user) == SHUT_DOWN);
    } else {
        put_units(&user, 1);
        user.ops->shut_down(&user.queue, false);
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
    user.size = user.queue.max_item_size;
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
    {"spsc_cancel", 2, spsc_cancel, open_books, check_books, .is_brief = true},
    {"spsc_watched", 4, spsc_watched, open_books, check_books, .is_brief = true},
    {"mpmc_watched", 4, mpmc_watched, open_books, check_books, .is_brief = true},
    ROW(mpmc_one_to_one, 2),
    ROW(mpmc_two_producers, 3),
    ROW(mpmc_three_consumers, 4),
    ROW(mpmc_two_to_two, 4),
    ROW(mpmc_maxsize, 4),
    ROW(mpmc_shutdown, 4),
    ROW(mpmc_impatient, 4),
    {"mpmc_room_for_all", 4, mpmc_room_for_all, fill_the_heap, drain_queue},
    {"mpmc_room_passed_by", 4, mpmc_room_passed_by, fill_the_heap, drain_queue},
    {"mpmc_places_for_all", 4, mpmc_places_for_all, fill_two_places, drain_queue},
    {"mpmc_room_for_the_smallest", 4, mpmc_room_for_the_smallest, hold_all_but_one, drain_queue},
    ROW(mpmc_with_a_death, 3),
    ROW(mpmc_after_a_death, 4),
    ROW(mpmc_latecomer, 2),
    ROW(mpmc_join, 3),
    {"mpmc_take_limit", 3, mpmc_take_limit, open_books, check_books, .is_brief = true},
    {"stack", 3, stack, open_books, drain_stack},
)
