/* Whatever one process can observe of another's call orders memory.
 *
 * Each row of the table at the end has a state to start from, a call, and a way to see its effect.
 * One thread writes plain data and makes the call. The other reads the data if it sees the effect.
 */
#include "waiting.h"

#define WORD ((uint32_t *)memory)
#define ACTOR PEER(0)
#define OBSERVER PEER(1)

static void as_new(void) {}

/* What locked() and value do. */
static uint32_t peek(void) { return (uint32_t)CORE(atomic).widths[2]->load[ACQUIRE](WORD); }
static bool is_zero(void) { return peek() == 0; }
static bool is_one(void) { return peek() == 1; }

/* Event. */

static void set(void) { CORE(event).set(WORD); }
static void clear(void) { CORE(event).clear(WORD); }
static bool is_set(void) { return TRY(CORE(event).wait(WORD, waiter)) == DONE; }
static bool is_clear(void) { return !is_set(); }

/* Locks. */

#define RWLOCK ((struct rwlock *)memory)

static void lock(void) { TRY(CORE(mutex).lock(WORD, ACTOR, waiter)); }
static void unlock(void) { CORE(mutex).unlock(WORD, ACTOR, 0); }
static void up(void) { CORE(semaphore).up(WORD, 1, 1); }
static void spin_lock(void) { CORE(spin).lock(WORD, SPIN_BUSY, 0); }
static void spin_unlock(void) { CORE(spin).unlock(WORD, SPIN_BUSY); }
static void spin_up(void) { CORE(spin).up(WORD, 1, SPIN_BUSY); }
static void start_read(void) { TRY(CORE(rwlock).read(RWLOCK, ACTOR, &(uint32_t){0}, waiter)); }
static void end_read(void) { CORE(rwlock).end_read(RWLOCK, ACTOR, &(uint32_t){0}); }
static bool has_no_reader(void) { return CORE(rwlock).readers(RWLOCK, OBSERVER, true) == 0; }

#define PERMITS ((struct permits *)memory)

static void take_it(void) { TRY(CORE(permits).down(PERMITS, 1, ACTOR, waiter)); }
static void give_it(void) { CORE(permits).up(PERMITS, 1, ACTOR, 0); }
static bool is_given(void) { return CORE(permits).count(PERMITS, 1, OBSERVER, false) == 1; }

/* Barrier, for two. */

#define BARRIER ((struct barrier *)memory)

static struct party party = {.parties = 2};

static void arrive(void) { TRY(CORE(barrier).arrive(BARRIER, ACTOR, &party, waiter)); }
static void withdraw(void) { TRY(CORE(barrier).withdraw(BARRIER, ACTOR, &party, waiter)); }
static void break_it(void) { TRY(CORE(barrier).abort(BARRIER, ACTOR, NULL, true, waiter)); }
static void reset(void) { TRY(CORE(barrier).abort(BARRIER, ACTOR, NULL, false, waiter)); }
static bool has_a_party(void) { return CORE(barrier).waiting(BARRIER) == 1; }
static bool has_no_party(void) { return !has_a_party(); }
static bool is_broken(void) { return CORE(barrier).is_broken(BARRIER); }
static bool is_whole(void) { return !is_broken(); }

/* Stack, of one node. */

static const struct stack stack = {(struct stack_lists *)memory, 1, 8};

static bool move_node(bool to_items) {
    char *payload;
    uint32_t length;
    if (CORE(stack).unlink(&stack, !to_items, &payload, &length) != DONE)
        return false;
    CORE(stack).link(&stack, to_items, payload, 0);
    return true;
}

static void push(void) { move_node(true); }
static void pop(void) { move_node(false); }
static bool is_bare(void) { return CORE(stack).is_empty(&stack); }
static bool is_stacked(void) { return !is_bare(); }
static bool cannot_push(void) { return !move_node(true); }
static bool cannot_pop(void) { return !move_node(false); }

/* The queues, with room for one item. */

static const struct queue_ops *ops;
static struct queue actor, observer;
static struct slot reserved;

static void open_both(const struct queue_ops *chosen) {
    ops = chosen;
    actor = queue_of(ops, ACTOR, 1);
    observer = queue_of(ops, OBSERVER, 1);
}

static enum outcome try_put(struct queue *queue) {
    struct slot slot = {.size = 24};
    enum outcome outcome = TRY(ops->reserve(queue, &slot, waiter));
    return outcome == DONE ? ops->publish(queue, &slot) : outcome;
}

static enum outcome try_get(struct queue *queue) {
    struct slot slot;
    enum outcome outcome = TRY(ops->take(queue, &slot, waiter));
    if (outcome == DONE)
        ops->finish(queue, &slot);
    return outcome;
}

static void filled(void) { try_put(&observer); }
static void filled_and_shut(void) { filled(), ops->shut_down(&observer, false); }
static void reserving(void) {
    reserved = (struct slot){.size = 24};
    TRY(ops->reserve(&observer, &reserved, waiter));
}
static void used(void) { try_put(&actor), try_get(&actor); }
static void used_up(void) { try_put(&observer), try_get(&actor); }

static void put(void) { try_put(&actor); }
static void get(void) { try_get(&actor); }

/* The fast path opens once an item has gone through, and needs room for a second. */
static const struct fast_ops *fast(void) {
    return ops == &CORE(elastic_spsc) ? &CORE(fast_spsc) : &CORE(fast_mpmc);
}
static bool ignore(UNUSED void *context, UNUSED const char *data, UNUSED uint32_t size,
                   UNUSED uint32_t encoding) {
    return true;
}
static bool put_at_once(void) { return fast()->put_one(&actor, (char[100]){0}, 100, 0); }
static void warm(void) {
    struct slot slot = {.size = 100};
    actor.maxsize = observer.maxsize = 2;
    TRY(ops->reserve(&actor, &slot, waiter)), ops->publish(&actor, &slot), try_get(&actor);
}
static void fast_put(void) { expect(put_at_once()); }
static void fast_get(void) { expect(fast()->get_one(&actor, ignore, NULL)); }
static bool is_sealed_with_it(void) {
    expect(ops->shut_down(&observer, false) == DONE);
    return ops->count(&observer) > 0;
}
static void fast_put_if_open(void) { put_at_once(); }
static void warm_and_filled(void) { warm(), fast_put(); }

static void shut(void) { ops->shut_down(&actor, false); }
static void discard(void) { ops->shut_down(&actor, true); }
static void detach(void) { ops->detach(&actor); }
static const struct task_ops *tasks(void) {
    return actor.region ? &CORE(elastic_tasks) : &CORE(tasks);
}
static void task_done(void) { tasks()->done(&actor); }

static bool is_empty(void) { return ops->count(&observer) == 0; }
static bool has_an_item(void) { return !is_empty(); }
static bool is_ready(void) { return TRY(ops->watch(&observer, waiter)) != BLOCKED; }
static bool is_shut(void) { return ops->is_shut_down(&observer); }
static bool has_room(void) { return ops->has_room(&observer); }
static bool is_full(void) { return !has_room(); }
static bool can_put(void) { return try_put(&observer) == DONE; }
static bool cannot_put(void) { return try_put(&observer) == BLOCKED; }
static bool cannot_get(void) { return try_get(&observer) == BLOCKED; }
static bool may_consume(void) { return try_get(&observer) != HELD_ELSEWHERE; }
static bool put_is_refused(void) { return try_put(&observer) == SHUT_DOWN; }
static bool get_is_refused(void) { return try_get(&observer) == SHUT_DOWN; }
static bool has_joined(void) { return TRY(tasks()->join(&observer, waiter)) == DONE; }

/* The slot can be published only once, so the later looks see nothing. */
static bool publish_is_refused(void) {
    bool refused = reserved.payload && ops->publish(&observer, &reserved) == SHUT_DOWN;
    reserved.payload = NULL;
    return refused;
}

/* For a look that may use up what it looks for: only the first one counts. */
static bool has_looked;
#define AT_FIRST(sees)                                                                             \
    static bool sees##_at_first(void) {                                                            \
        bool is_first = !has_looked;                                                               \
        has_looked = true;                                                                         \
        return is_first && sees();                                                                 \
    }
AT_FIRST(cannot_push)
AT_FIRST(cannot_pop)
AT_FIRST(cannot_put)
AT_FIRST(cannot_get)

// clang-format off

#define EITHER_QUEUE(X, part)                                                                  \
    X(part,      as_new,          put,         has_an_item)                                    \
    X(part,      as_new,          put,         is_ready)                                       \
    X(part,      as_new,          shut,        is_ready)                                       \
    X(part,      as_new,          shut,        is_shut)                                        \
    X(part,      as_new,          put,         is_full)                                        \
    X(part,      filled,          get,         is_empty)                                       \
    X(part,      filled,          get,         has_room)                                       \
    X(part,      filled,          get,         can_put)                                        \
    X(part,      as_new,          shut,        put_is_refused)                                 \
    X(part,      as_new,          shut,        get_is_refused)                                 \
    X(part,      filled,          shut,        put_is_refused)                                 \
    X(part,      reserving,       shut,        publish_is_refused)                             \
    X(part,      as_new,          discard,     put_is_refused)                                 \
    X(part,      filled,          discard,     get_is_refused)                                 \
    X(part,      filled,          discard,     is_empty)                                       \
    X(part,      filled_and_shut, discard,     is_empty)

/*    object     starts           call         sees */
#define OTHERS(X)                                                                              \
    X(event,     as_new,          set,         is_set)                                         \
    X(event,     set,             clear,       is_clear)                                       \
    X(mutex,     lock,            unlock,      is_zero)                                        \
    X(semaphore, as_new,          up,          is_one)                                         \
    X(permits,   take_it,         give_it,     is_given)                                       \
    X(spin,      spin_lock,       spin_unlock, is_zero)                                        \
    X(spin,      as_new,          spin_up,     is_one)                                         \
    X(rwlock,    start_read,      end_read,    has_no_reader)                                  \
    X(barrier,   as_new,          arrive,      has_a_party)                                    \
    X(barrier,   arrive,          withdraw,    has_no_party)                                   \
    X(barrier,   arrive,          reset,       has_no_party)                                   \
    X(barrier,   as_new,          break_it,    is_broken)                                      \
    X(barrier,   break_it,        reset,       is_whole)                                       \
    X(stack,     as_new,          push,        is_stacked)                                     \
    X(stack,     as_new,          push,        cannot_push_at_first)                           \
    X(stack,     push,            pop,         is_bare)                                        \
    X(stack,     push,            pop,         cannot_pop_at_first)

#define ONE_AT_EACH_END(X, part) EITHER_QUEUE(X, part)                                         \
    X(part,      used,            detach,      can_put)                                        \
    X(part,      used,            detach,      may_consume)

#define MANY_AT_EACH_END(X, part) EITHER_QUEUE(X, part)                                        \
    X(part,      as_new,          put,         cannot_put_at_first)                            \
    X(part,      filled,          get,         cannot_get_at_first)                            \
    X(part,      used_up,         task_done,   has_joined)                                     \
    X(part,      filled,          discard,     has_joined)

#define FAST(X, part)                                                                       \
    X(part,      warm,            fast_put, has_an_item)                                    \
    X(part,      warm,            fast_put, is_ready)                                       \
    X(part,      warm,    fast_put_if_open, is_sealed_with_it)                              \
    X(part,      warm_and_filled, fast_get, is_empty)

#define QUEUES(X)                                                                              \
    FAST(X, elastic_spsc)  FAST(X, elastic_mpmc)                                         \
    ONE_AT_EACH_END(X, spsc)  ONE_AT_EACH_END(X, elastic_spsc)                                 \
    MANY_AT_EACH_END(X, mpmc) MANY_AT_EACH_END(X, elastic_mpmc)

#define DEFINE(part, starts, call, sees, open)                                                 \
    static void run_##part##starts##call##sees(int thread) { observe(thread, call, sees); }    \
    static void start_##part##starts##call##sees(void) { has_looked = false, open, starts(); }
#define DEFINE_OTHER(part, ...) DEFINE(part, __VA_ARGS__, (void)0)
#define DEFINE_QUEUE(part, ...) DEFINE(part, __VA_ARGS__, open_both(&CORE(part)))
#define ROW(part, starts, call, sees)                                                          \
    {#part "." #starts "." #call "." #sees, 2, run_##part##starts##call##sees,                 \
     start_##part##starts##call##sees, .is_brief = true, .words = USUAL_WORDS},

OTHERS(DEFINE_OTHER)
QUEUES(DEFINE_QUEUE)
SCENARIOS(OTHERS(ROW) QUEUES(ROW))
