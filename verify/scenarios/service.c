/* Calls through a Service of two slots: that each runs at most once and gets its own reply, that no
 * wake is lost, and that the dead leave nothing behind. */
#include "core/elastic/words.h"
#include "waiting.h"

#define REQUESTS CORE(requests)
#define REPLIES CORE(replies)
#define CALLS CORE(calls)

#define MOST_CALLS 8
#define RUNS(request) DATA(1 + (request))
#define ENDED ((uint32_t *)DATA(12))
#define REPLY_TO(request) ((request) + 100)

static struct queue handles[MOST_THREADS];
static bool may_have_run[MOST_CALLS];
static uint32_t held[CALL_SLOTS];

static void open_all(void) {
    for (int thread = 0; thread < MOST_THREADS; thread++)
        handles[thread] = queue_of(&REQUESTS, PEER(thread), 0);
    for (int request = 0; request < MOST_CALLS; request++)
        may_have_run[request] = false;
}

static uint32_t any_size(void) { return choose(2) ? CALL_DATA : 100; }

/* The steps of a call. */

static enum outcome post(int thread, uint32_t request, enum patience patience, uint32_t *number) {
    struct slot slot = {.size = any_size()};
    enum outcome outcome = WAIT(patience, REQUESTS.reserve(&handles[thread], &slot, waiter));
    if (outcome != DONE)
        return outcome;
    *number = call_in(&slot);
    data_write(slot.payload, request);
    may_have_run[request] = true;
    return REQUESTS.publish(&handles[thread], &slot);
}

static enum outcome collect(int thread, uint32_t request, enum patience patience, uint32_t number) {
    struct slot slot = {.place = (uint64_t)number << 32};
    enum outcome outcome = WAIT(patience, REPLIES.take(&handles[thread], &slot, waiter));
    if (outcome == DONE) {
        expect(data_read(slot.payload) == REPLY_TO(request) && data_read(RUNS(request)) == 1);
        REPLIES.finish(&handles[thread], &slot);
    }
    may_have_run[request] = CALLS.leave(&handles[thread], number);
    expect(outcome == BLOCKED || may_have_run[request] == (outcome != SHUT_DOWN));
    return outcome;
}

static enum outcome call(int thread, uint32_t request, enum patience patience) {
    uint32_t number;
    enum outcome outcome = post(thread, request, patience, &number);
    return outcome == DONE ? collect(thread, request, patience, number) : outcome;
}

static enum outcome accept(int thread, enum patience patience, uint32_t *request,
                           uint32_t *number) {
    struct slot slot;
    enum outcome outcome = WAIT(patience, REQUESTS.take(&handles[thread], &slot, waiter));
    if (outcome != DONE)
        return outcome;
    *number = call_in(&slot);
    increment(RUNS(*request = data_read(slot.payload)));
    REQUESTS.finish(&handles[thread], &slot);
    return DONE;
}

static void write_reply(int thread, uint32_t request, uint32_t number, struct slot *slot) {
    *slot = (struct slot){.size = any_size(), .place = (uint64_t)number << 32};
    expect(TRY(REPLIES.reserve(&handles[thread], slot, waiter)) == DONE);
    data_write(slot->payload, REPLY_TO(request));
}

static enum outcome serve(int thread, enum patience patience) {
    struct slot slot;
    uint32_t request, number;
    enum outcome outcome = accept(thread, patience, &request, &number);
    if (outcome == DONE && !choose(8)) {
        CALLS.drop(&handles[thread], number);
    } else if (outcome == DONE) {
        write_reply(thread, request, number, &slot);
        REPLIES.publish(&handles[thread], &slot);
    }
    return outcome;
}

static void serve_to_the_end(int thread, enum patience patience) {
    while (serve(thread, patience) == DONE) {
    }
}

static void shut_down_if_last(int thread, uint32_t callers) {
    if (arch_add32(ENDED, 1, RELAXED) == callers - 1)
        REQUESTS.shut_down(&handles[thread], false);
}

static void each_ran_at_most_once(void) {
    for (int request = 0; request < MOST_CALLS; request++)
        expect(data_read(RUNS(request)) <= may_have_run[request]);
}

/* Thread 3 must be alive. */
static void nothing_is_left(void) {
    each_ran_at_most_once();
    REQUESTS.trim(&handles[3], 0, true);
    for (int slab = 1; slab < MOST_SLABS; slab++)
        expect(arch_load32(&shared(&handles[3])->slabs[slab].state, RELAXED) == DORMANT);
}

/* Scenarios. */

static void three_callers(int thread) {
    if (thread == 3)
        return serve_to_the_end(thread, PATIENT);
    for (int round = 0; round < 2; round++)
        call(thread, (uint32_t)(2 * thread + round), thread ? PATIENT : IMPATIENT);
    shut_down_if_last(thread, 3);
}

/* No shutdown comes to make up for a wake that was not passed on. */
static void two_servers(int thread) {
    if (thread < 2)
        expect(call(thread, (uint32_t)thread, PATIENT) != BLOCKED);
    else
        expect(serve(thread, PATIENT) == DONE);
}

static void watched(int thread) {
    if (thread == 0) {
        call(thread, 0, PATIENT);
        REQUESTS.shut_down(&handles[thread], false);
    } else if (thread == 1) {
        WAIT(IMPATIENT, REQUESTS.watch(&handles[thread], waiter));
    } else {
        serve(thread, thread == 2 ? IMPATIENT : PATIENT);
    }
}

/* Thread 0 has both slots, as a caller or as the server of one that has left. */
static bool is_serving;
static void both_slots_held(void) {
    open_all();
    is_serving = choose(2);
    for (uint32_t index = 0, request; index < CALL_SLOTS; index++) {
        post(0, index, PATIENT, &held[index]);
        if (is_serving) {
            accept(0, PATIENT, &request, &held[index]);
            expect(request == index && CALLS.leave(&handles[0], held[index]));
        }
    }
}

static void waiting_for_slots(int thread) {
    uint32_t number;
    if (thread)
        expect(post(thread, (uint32_t)thread + 1, PATIENT, &number) == DONE);
    for (int index = 0; !thread && index < CALL_SLOTS; index++)
        is_serving ? CALLS.drop(&handles[0], held[index])
                   : (void)CALLS.leave(&handles[0], held[index]);
}

static void shutting(int thread) {
    if (thread == 0)
        REQUESTS.shut_down(&handles[thread], false);
    else if (thread == 2)
        serve_to_the_end(thread, PATIENT);
    else
        call(thread, (uint32_t)thread + 2, PATIENT);
}

/* Returns whether the thread's process has been killed here. */
static bool is_killed(int thread) {
    if (choose(3))
        return false;
    die(PEER(thread)->token);
    return true;
}

static void call_until_killed(int thread) {
    struct slot slot = {.size = any_size()};
    if (WAIT(POLLING, REQUESTS.reserve(&handles[thread], &slot, waiter)) != DONE)
        return;
    data_write(slot.payload, (uint32_t)thread);
    if (is_killed(thread))
        return;
    may_have_run[thread] = true;
    REQUESTS.publish(&handles[thread], &slot);
    if (WAIT(IMPATIENT, REPLIES.take(&handles[thread], &slot, waiter)) == DONE)
        data_read(slot.payload);
    die(PEER(thread)->token);
}

static void serve_until_killed(int thread) {
    struct slot slot;
    if (WAIT(POLLING, REQUESTS.take(&handles[thread], &slot, waiter)) != DONE)
        return;
    uint32_t request = data_read(slot.payload), number = call_in(&slot);
    increment(RUNS(request));
    if (is_killed(thread))
        return;
    REQUESTS.finish(&handles[thread], &slot);
    write_reply(thread, request, number, &slot);
    if (is_killed(thread))
        return;
    REPLIES.publish(&handles[thread], &slot);
    die(PEER(thread)->token);
}

static void callers_die(int thread) {
    if (thread < 2)
        return call_until_killed(thread);
    if (thread == 3)
        return serve_to_the_end(thread, POLLING);
    for (uint32_t request = 2; request < 5; request++)
        call(thread, request, POLLING);
    REQUESTS.shut_down(&handles[thread], false);
}

static void a_server_dies(int thread) {
    if (thread == 0)
        return serve_until_killed(thread);
    if (thread == 3)
        return serve_to_the_end(thread, POLLING);
    for (int round = 0; round < 2; round++)
        call(thread, (uint32_t)(2 * thread + round), thread == 1 ? POLLING : IMPATIENT);
    shut_down_if_last(thread, 2);
}

/* The later call has the earlier slot, or the later. */
static void in_order(UNUSED int thread) {
    uint32_t first, second, request, number;
    post(0, 0, PATIENT, &first);
    post(0, 1, PATIENT, &second);
    bool goes_round = choose(2);
    if (goes_round) {
        expect(!CALLS.leave(&handles[0], first));
        post(0, 2, PATIENT, &first);
    }
    expect(REQUESTS.count(&handles[1]) == 2);
    expect(accept(1, PATIENT, &request, &number) == DONE && request == goes_round);
}

/* A caller that has no room keeps no slot, and a server that has no addresses still has the
 * call. */
static void out_of_memory(UNUSED int thread) {
    struct slot slot = {.size = 100};
    refuse(handles[0].region, ENOSPC, 2);
    while (TRY(REQUESTS.reserve(&handles[0], &slot, waiter)) == NO_MEMORY) {
    }
    expect(call_in(&slot) == 0);
    REQUESTS.publish(&handles[0], &slot);
    refuse(handles[1].region, ENOMEM, 2);
    expect(TRY(REQUESTS.take(&handles[1], &slot, waiter)) == DONE && slot.size == 100);
    REQUESTS.finish(&handles[1], &slot);
    CALLS.drop(&handles[1], 0);
    expect(collect(0, 0, PATIENT, 0) == NOT_HELD);
    REPLIES.trim(&handles[0], 0, true);
}

/* What one side can see of the other's call. */

static void posted(void) { open_all(), post(1, 0, PATIENT, &held[0]); }
static void full(void) { open_all(), post(0, 0, PATIENT, &held[0]), post(0, 1, PATIENT, &held[1]); }

static void posts(void) { post(0, 0, PATIENT, &held[0]); }
static void accepts(void) { TRY(REQUESTS.take(&handles[0], &(struct slot){0}, waiter)); }
static void leaves(void) { CALLS.leave(&handles[0], held[0]); }
static void shuts(void) { REQUESTS.shut_down(&handles[0], false); }

static bool has_one(void) { return REQUESTS.count(&handles[1]) == 1; }
static bool is_shut(void) { return REQUESTS.is_shut_down(&handles[1]); }
static bool has_a_slot(void) {
    return TRY(REQUESTS.reserve(&handles[1], &(struct slot){0}, waiter)) == DONE;
}
static bool was_accepted(void) {
    bool has_left = held[0] == CALL_SLOTS;
    held[0] = CALL_SLOTS;
    return !has_left && CALLS.leave(&handles[1], 0);
}

// clang-format off
#define OBSERVED(X)                                                                            \
    X(open_all, posts,   has_one)                                                              \
    X(posted,   accepts, was_accepted)                                                         \
    X(full,     leaves,  has_a_slot)                                                           \
    X(open_all, shuts,   is_shut)

#define SEEN(...) OBSERVING_ROW("service", __VA_ARGS__)
#define ROW(name, threads, set_up, check)                                                      \
    {"service_" #name "_" #set_up, threads, name, set_up, check, true, .words = 130}

OBSERVED(DEFINE_OBSERVING)
SCENARIOS(
    ROW(three_callers,     4, open_all,        nothing_is_left),
    ROW(two_servers,       4, open_all,        nothing_is_left),
    ROW(watched,           4, open_all,        nothing_is_left),
    ROW(waiting_for_slots, 3, both_slots_held, each_ran_at_most_once),
    ROW(shutting,          2, open_all,        nothing_is_left),
    {"service_shutting_in_a_crowd", 4, shutting, open_all, nothing_is_left, true, .words = 130},
    ROW(shutting,          4, both_slots_held, each_ran_at_most_once),
    ROW(callers_die,       4, open_all,        nothing_is_left),
    ROW(a_server_dies,     4, open_all,        nothing_is_left),
    ROW(in_order,          1, open_all,        NULL),
    ROW(out_of_memory,     1, open_all,        NULL),
    OBSERVED(SEEN)
)
