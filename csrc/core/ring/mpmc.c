/* The ring of an mpmc queue, and waiting on it. See mpmc.h. */
#include "core/core.h"
#include "core/ring/heap.h"
#include "core/tasks.h"

#define BYTES_PER_UNIT (UNIT + sizeof(struct descriptor))

/* Each atomic update waits for the cache misses before it, so both sides fetch lines this many
 * small items early. */
#define AHEAD 4

/* Every unit can be an item, and the ring needs one entry more for a lagging head and one for the
 * seal. The entries and descriptors are paid for out of `buffer_size`. */
static void plan(uint32_t buffer_size, uint32_t *bits, uint32_t *units, size_t *data_offset) {
    uint32_t most = (uint32_t)(buffer_size / (BYTES_PER_UNIT + sizeof(uint64_t)));
    for (*bits = 1; UINT32_C(1) << *bits < most + 2;)
        ++*bits;
    size_t entries = sizeof(uint64_t) << *bits;
    *units = (uint32_t)((buffer_size - entries) / BYTES_PER_UNIT);
    size_t tables = sizeof(struct mpmc) + entries + *units * sizeof(struct descriptor);
    *data_offset = (tables + UNIT - 1) / UNIT * UNIT;
}

static size_t measure(uint32_t buffer_size) {
    uint32_t bits, units;
    size_t data_offset;
    if (buffer_size < MPMC_MIN_BUFFER || buffer_size > QUEUE_MAX_BUFFER)
        return 0;
    plan(buffer_size, &bits, &units, &data_offset);
    return data_offset + (size_t)units * UNIT;
}

static void attach(struct queue *queue, void *memory, uint32_t buffer_size) {
    size_t data_offset;
    plan(buffer_size, &queue->bits, &queue->capacity, &data_offset);
    queue->shared = memory;
    queue->data = (char *)memory + data_offset;
    queue->max_item_size = queue->capacity / 2 * UNIT;
}

INLINE uint32_t units_for(uint32_t bytes) { return bytes ? (bytes + UNIT - 1) / UNIT : 1; }

INLINE uint32_t block_of(const struct queue *queue, const struct slot *slot) {
    return (uint32_t)((size_t)(slot->payload - queue->data) / UNIT);
}

/* Head and tail. */

/* Head or tail, and the entry at its position. */
struct end {
    uint64_t word, entry;
};

/* DONE if the entry holds an item, BLOCKED if it is vacant, SHUT_DOWN or DAMAGED. */
INLINE enum outcome read_end(const struct queue *queue, const uint64_t *word, struct end *end) {
    for (;;) {
        end->word = arch_load64(word, ACQUIRE);                                  /* (H) */
        end->entry = arch_load64(entry_at(queue, stamp_of(end->word)), ACQUIRE); /* (B) */
        uint64_t age = entry_age(queue, end->entry, stamp_of(end->word));
        uint32_t size = entry_size(queue, end->entry);
        if (age == VACANT)
            return BLOCKED;
        if (age == FILLED && size == 0)
            return SHUT_DOWN;
        if (age == FILLED)
            return entry_block(queue, end->entry) + size <= queue->capacity ? DONE : DAMAGED;
        if (arch_load64(word, RELAXED) == end->word)
            return DAMAGED;
    }
}

INLINE void move_end(uint64_t *word, uint64_t from, uint32_t size) {
    arch_cas64(word, from, step_past(from, size), RELEASE); /* (G) */
}

INLINE uint64_t queued_tag(const struct queue *queue, const struct end *end) {
    return make_tag(QUEUED, entry_size(queue, end->entry), stamp_of(end->word));
}

/* The true tail: BLOCKED at a vacant entry, SHUT_DOWN or DAMAGED. */
INLINE enum outcome find_tail(const struct queue *queue, struct end *tail) {
    enum outcome outcome;
    while ((outcome = read_end(queue, &shared(queue)->tail, tail)) == DONE)
        move_end(&shared(queue)->tail, tail->word, entry_size(queue, tail->entry));
    return outcome;
}

/* The true head, past any item that has been taken. */
static enum outcome find_head(const struct queue *queue, struct end *head) {
    enum outcome outcome;
    while ((outcome = read_end(queue, &shared(queue)->head, head)) == DONE &&
           arch_load64(tag_of(queue, entry_block(queue, head->entry)), ACQUIRE) != /* (N) */
               queued_tag(queue, head))
        move_end(&shared(queue)->head, head->word, entry_size(queue, head->entry));
    return outcome;
}

static uint32_t items_before(const struct queue *queue, const struct end *tail) {
    struct end head;
    find_head(queue, &head);
    int64_t items = distance(stamp_of(head.word), stamp_of(tail->word));
    return items > 0 ? (uint32_t)items : 0;
}

static uint32_t count(const struct queue *queue) {
    struct end tail;
    find_tail(queue, &tail);
    return items_before(queue, &tail);
}

INLINE bool is_at_maxsize(const struct queue *queue, const struct end *tail) {
    return queue->maxsize && items_before(queue, tail) >= queue->maxsize;
}

/* Whether the smallest item could go in after `before` others, which have their blocks already. */
static bool has_room_after(const struct queue *queue, uint32_t before) {
    struct end tail;
    find_tail(queue, &tail);
    return (!queue->maxsize || items_before(queue, &tail) + before < queue->maxsize) &&
           has_run(queue, 1, false);
}

static bool has_room(const struct queue *queue) { return has_room_after(queue, 0); }

/* Putting. */

/* Small items would take each bit of room as it came free, and a large one would wait for ever. So
 * one starving producer at a time names its need, and the others leave that much beyond their own.
 * If it is then stopped, the cost is that of a stopped reservation of the same size. */
INLINE void ask_for_priority(struct queue *queue, uint32_t size, struct waiter *waiter) {
    uint64_t mine = (uint64_t)queue->me->token << 32 | size;
    if (!waiter->claim && arch_cas64(&shared(queue)->wanted, 0, mine, RELAXED) == 0)
        waiter->claim = size;
}

/* Returns whether it had priority. Those whom that held back are then owed a wake. */
INLINE bool give_up_priority(struct queue *queue, struct waiter *waiter) {
    if (!waiter->claim)
        return false;
    uint64_t mine = (uint64_t)queue->me->token << 32 | waiter->claim;
    arch_cas64(&shared(queue)->wanted, mine, 0, RELAXED);
    waiter->claim = 0;
    return true;
}

/* Whether a producer that could not leave the wanted room may go ahead all the same. */
NOINLINE bool may_ignore(struct queue *queue, const struct waiter *waiter) {
    bool has_lapsed = may_probe(waiter) ? has_priority_lapsed(queue)
                                        : !arch_load64(&shared(queue)->wanted, RELAXED);
    return has_lapsed || count(queue) == 0;
}

/* Sets *lacking if only a run of free units could be missing. */
INLINE enum outcome try_reserve(struct queue *queue, struct slot *slot, struct waiter *waiter,
                                bool *lacking) {
    struct end tail;
    enum outcome outcome = find_tail(queue, &tail);
    if (outcome != BLOCKED || is_at_maxsize(queue, &tail))
        return outcome;

    struct extent got;
    uint32_t size = units_for(slot->size);
    uint64_t wanted = waiter->claim ? 0 : arch_load64(&shared(queue)->wanted, RELAXED);
    uint32_t room = size + ((uint32_t)wanted & index_mask(queue));
    while ((outcome = allocate(queue, size, room, &got)) == BLOCKED && room > size &&
           may_ignore(queue, waiter))
        room = size;
    *lacking = true;
    slot->payload = queue->data + (size_t)got.start * UNIT;
    slot->place = got.lap;
    if (got.start + 4 * AHEAD < queue->capacity) {
        prefetch_to_write(slot->payload + AHEAD * UNIT);
        prefetch_to_write(descriptor_of(queue, got.start + 4 * AHEAD));
        prefetch_to_write(entry_at(queue, stamp_of(tail.word) + 4 * AHEAD));
    }
    return outcome;
}

/* Returns the marked eventcount. */
static uint32_t prepare_to_sleep(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    /* No priority for an item that held blocks leave no place for: it would stall the rest. */
    uint32_t size = units_for(slot->size);
    if ((waiter->flags & HUNGRY) && size > 1 && has_run(queue, size, true))
        ask_for_priority(queue, size, waiter);
    else if (give_up_priority(queue, waiter))
        signal_room(queue);
    return eventcount_mark(&shared(queue)->room_eventcount);
}

/* A smaller number has a 0 where the larger has a 1. So a producer sleeps on the 0 bits of its
 * size, and a wake for the 1 bits of a size reaches all who need less, and none who need the same.
 * Sizes that are too large for the mask are not told apart. */
#define SIZE_MASK (FUTEX_CALLERS_BITS >> SLEEPER_BITS)

INLINE uint32_t mask_of_size(uint32_t size) {
    return size < SIZE_MASK ? (~size & SIZE_MASK) << SLEEPER_BITS : PATIENT_SLEEPER;
}

INLINE uint32_t mask_of_smaller(uint32_t size) {
    return (size < SIZE_MASK ? size : SIZE_MASK) << SLEEPER_BITS | PATIENT_SLEEPER;
}

/* For a producer that was woken and found no run of `size` units. While items are queued, the one
 * with priority goes first, and passes the wake on. Otherwise anybody may need a single unit. */
static void offer_room(struct queue *queue, uint32_t size, bool has_priority, uint32_t marked) {
    uint32_t *eventcount = &shared(queue)->room_eventcount;
    uint32_t wanted = (uint32_t)arch_load64(&shared(queue)->wanted, RELAXED) & index_mask(queue);
    bool is_kept = wanted && count(queue);
    if (!(is_kept && has_priority) && has_run(queue, is_kept ? wanted : 1, false) &&
        arch_load32(eventcount, RELAXED) == marked &&
        arch_exchange32(&shared(queue)->offered, marked, RELAXED) != marked)
        futex_wake(eventcount, FUTEX_ALL, HUNGRY_SLEEPER | (is_kept ? 0 : mask_of_smaller(size)));
}

NOINLINE enum outcome reserve_slowly(struct queue *queue, struct slot *slot,
                                     struct waiter *waiter) {
    uint32_t *eventcount = &shared(queue)->room_eventcount;
    bool lacking = false;
    uint32_t marked = waiter->flags & WILL_SLEEP ? prepare_to_sleep(queue, slot, waiter) : 0;
    enum outcome outcome =
        waiter->flags & LEAVING ? BLOCKED : try_reserve(queue, slot, waiter, &lacking);
    if (outcome == BLOCKED && marked) {
        if (lacking && (waiter->flags & SLEPT))
            offer_room(queue, units_for(slot->size), waiter->claim, marked);
        blocked_on(waiter, eventcount, marked);
        waiter->mask = waiter->claim ? HUNGRY_SLEEPER : mask_of_size(units_for(slot->size));
    } else if (give_up_priority(queue, waiter) || (waiter->flags & SLEPT)) {
        eventcount_mark(eventcount);
        if (has_room_after(queue, outcome == DONE && !slot->lent))
            signal_room(queue);
    }
    return outcome;
}

static enum outcome reserve(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    if (waiter->flags & (WILL_SLEEP | SLEPT | LEAVING))
        return reserve_slowly(queue, slot, waiter);
    bool unused;
    uint64_t *head = &shared(queue)->head;
    enum outcome outcome = try_reserve(queue, slot, waiter, &unused);
    return outcome == BLOCKED ? blocked_on(waiter, head, (uint32_t)arch_load64(head, RELAXED))
                              : outcome;
}

static void cancel(struct queue *queue, struct slot *slot) {
    free_block(queue, block_of(queue, slot),
               make_tag(FREE_UNUSED, units_for(slot->size), slot->place));
}

INLINE bool fill_entry(const struct queue *queue, const struct end *tail, uint32_t block,
                       uint32_t size) {
    uint64_t position = stamp_of(tail->word), entry = make_entry(queue, position, block, size);
    uint64_t seen = arch_cas64(entry_at(queue, position), tail->entry, entry, RELEASE); /* (A) */
    return seen == tail->entry;
}

static enum outcome publish(struct queue *queue, struct slot *slot) {
    uint32_t block = block_of(queue, slot), size = units_for(slot->size);
    struct descriptor *descriptor = descriptor_of(queue, block);
    arch_store32(&descriptor->length, slot->encoding << LENGTH_BITS | slot->size, RELAXED);
    arch_store32(&descriptor->writer, queue->me->token, RELAXED);

    struct end tail;
    do {
        enum outcome outcome = find_tail(queue, &tail);
        if (outcome != BLOCKED || (!slot->lent && is_at_maxsize(queue, &tail))) {
            cancel(queue, slot);
            return outcome;
        }
        uint64_t tag = make_tag(QUEUED, size, stamp_of(tail.word));
        arch_store64(&descriptor->tag, tag, RELEASE); /* (I) */
    } while (!fill_entry(queue, &tail, block, size));

    eventcount_signal(&shared(queue)->items_eventcount, 1);
    move_end(&shared(queue)->tail, tail.word, size);
    return DONE;
}

/* Getting. */

static void finish(struct queue *queue, struct slot *slot) {
    free_block(queue, block_of(queue, slot), slot->place);
}

INLINE void prefetch_item(const struct queue *queue, uint64_t position) {
    uint64_t entry = arch_load64(entry_at(queue, position), RELAXED);
    uint32_t block = entry_block(queue, entry);
    if (entry_age(queue, entry, position) == FILLED && block < queue->capacity) {
        prefetch_to_write(descriptor_of(queue, block));
        __builtin_prefetch(queue->data + (size_t)block * UNIT);
        __builtin_prefetch(entry_at(queue, position + 2 * AHEAD));
    }
}

INLINE enum outcome try_take(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    struct end head;
    enum outcome outcome;
    while ((outcome = read_end(queue, &shared(queue)->head, &head)) == DONE) {
        uint32_t block = entry_block(queue, head.entry), size = entry_size(queue, head.entry);
        uint64_t queued = queued_tag(queue, &head), held = make_tag(HELD, size, queue->me->token);
        /* The description holds only if the item is still there afterwards. */
        uint32_t length = arch_load32(&descriptor_of(queue, block)->length, RELAXED);
        slot->size = length & ((UINT32_C(1) << LENGTH_BITS) - 1);
        slot->encoding = length >> LENGTH_BITS;
        bool is_sound = units_for(slot->size) == size && slot->encoding < QUEUE_ENCODINGS;
        if (is_sound && is_over_limit(queue, slot) &&
            arch_load64(tag_of(queue, block), RELAXED) == queued)
            return TOO_MANY;
        bool won = arch_cas64(tag_of(queue, block), queued, held, RELEASE) == queued; /* (M) */
        if (!won)
            arch_barrier_take(tag_of(queue, block)); /* (N) */
        move_end(&shared(queue)->head, head.word, size);
        if (!won)
            continue;
        prefetch_item(queue, stamp_of(head.word) + AHEAD);
        if (queue->maxsize)
            signal_room(queue);

        slot->payload = queue->data + (size_t)block * UNIT;
        slot->place = make_tag(FREE_CONSUMED, size, stamp_of(head.word));
        if (is_sound)
            return DONE;
        finish(queue, slot);
        return DAMAGED;
    }
    blocked_on(waiter, entry_at(queue, stamp_of(head.word)), (uint32_t)head.entry);
    return outcome;
}

/* A put wakes one consumer and clears the mark. That one marks the eventcount again for those
 * behind it, and wakes the next if it leaves items that were put in between. */
NOINLINE void pass_on_to_consumer(struct queue *queue) {
    struct end head;
    eventcount_mark(&shared(queue)->items_eventcount);
    if (find_head(queue, &head) == DONE)
        eventcount_signal(&shared(queue)->items_eventcount, 1);
}

static enum outcome take(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    uint32_t *eventcount = &shared(queue)->items_eventcount;
    uint32_t marked = waiter->flags & WILL_SLEEP ? eventcount_mark(eventcount) : 0;
    enum outcome outcome = waiter->flags & LEAVING ? BLOCKED : try_take(queue, slot, waiter);
    if (outcome == BLOCKED && marked)
        return blocked_on(waiter, eventcount, marked);
    if ((waiter->flags & SLEPT) && outcome != TOO_MANY)
        pass_on_to_consumer(queue);
    return outcome;
}

static enum outcome watch(struct queue *queue, struct waiter *waiter) {
    uint32_t *eventcount = &shared(queue)->items_eventcount;
    uint32_t marked = waiter->flags & WILL_SLEEP ? eventcount_mark(eventcount) : 0;
    struct end head;
    enum outcome outcome = waiter->flags & LEAVING ? BLOCKED : find_head(queue, &head);
    if ((waiter->flags & SLEPT) && !(outcome == BLOCKED && marked))
        pass_on_to_consumer(queue);
    return outcome == BLOCKED ? blocked_on(waiter, eventcount, marked) : outcome;
}

/* Tasks and shutting down. */

static struct tasks tasks_of(const struct queue *queue) {
    return (struct tasks){&shared(queue)->tasks_done, &shared(queue)->join_eventcount};
}

static int64_t tasks_after(const struct queue *queue, uint64_t done) {
    struct end tail;
    find_tail(queue, &tail);
    return distance(done, stamp_of(tail.word));
}

static enum outcome shut_down(struct queue *queue, bool discard) {
    struct end tail;
    enum outcome outcome;
    while ((outcome = find_tail(queue, &tail)) == BLOCKED)
        if (fill_entry(queue, &tail, 0, 0))
            break;
    eventcount_signal_unmarked(&shared(queue)->items_eventcount);
    eventcount_signal_unmarked(&shared(queue)->room_eventcount);

    struct slot slot;
    struct waiter unused;
    struct queue unlimited = *queue;
    unlimited.take_limit = 0;
    while (discard && outcome != DAMAGED &&
           (outcome = try_take(&unlimited, &slot, &unused)) == DONE) {
        finish(queue, &slot);
        task_done(queue);
    }
    return outcome == DAMAGED ? DAMAGED : DONE;
}

static bool is_shut_down(const struct queue *queue) {
    struct end tail;
    return find_tail(queue, &tail) == SHUT_DOWN;
}

const struct queue_ops PER_BACKEND(mpmc) = {measure, attach, reserve,   publish,     cancel,
                                            take,    finish, shut_down, count,       has_room,
                                            NULL,    NULL,   watch,     is_shut_down};
const struct task_ops PER_BACKEND(tasks) = {task_done, join};
