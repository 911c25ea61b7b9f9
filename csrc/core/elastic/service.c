#define SINGLE false

#include "core/elastic/calls.h"
#include "core/elastic/list.h"

static size_t measure(UNUSED uint32_t buffer_size) { return sizeof(struct service); }

static void attach_service(struct queue *queue, void *memory, uint32_t buffer_size) {
    attach(queue, memory, buffer_size);
    queue->is_service = true;
}

static bool is_shut_down(const struct queue *queue) {
    return arch_load32(&shared(queue)->is_discarded, ACQUIRE); /* (I) */
}

INLINE uint32_t *posted_word(const struct queue *queue, uint32_t number) {
    return &service(queue)->posted[number / 32];
}

/* For whoever has the slot. */
INLINE void clear_posted(const struct queue *queue, uint32_t number) {
    arch_and32(posted_word(queue, number), ~(UINT32_C(1) << number % 32), RELAXED);
}

/* Payloads. */

/* DONE, NO_MEMORY or DAMAGED. */
INLINE enum outcome find_room(struct queue *queue, struct slot *slot) {
    uint32_t address = 0;
    slot->payload = call_at(queue, call_in(slot))->data;
    if (slot->size > CALL_DATA) {
        uint32_t *hazard = enter_hazards(queue);
        if (!hazard)
            return DAMAGED;
        enum outcome outcome = allocate(queue, false, room_for(slot->size), &address);
        leave_hazards(hazard);
        if (outcome != DONE)
            return outcome;
        slot->payload = payload_in(mapping_of(queue, address), address);
    }
    slot->place = (uint64_t)call_in(slot) << 32 | address;
    queue->region->in_use++;
    queue->wants_trim = is_oversize(queue);
    return DONE;
}

INLINE struct cell *cell_of(const struct queue *queue, const struct slot *slot) {
    uint32_t address = low_of(slot->place);
    return address ? header_in(mapping_of(queue, address), address) : NULL;
}

INLINE void give_to_call(struct queue *queue, const struct slot *slot) {
    struct call_slot *call = call_at(queue, call_in(slot));
    uint64_t ticket = arch_load32(&call->ticket, RELAXED);
    if (cell_of(queue, slot))
        release_cell(cell_of(queue, slot), make_tag(QUEUED, call_in(slot), ticket << LOW_BITS));
    arch_store32(&call->size, slot->size, RELAXED);
    arch_store32(&call->encoding, slot->encoding, RELAXED);
    arch_store32(&call->address, low_of(slot->place), RELAXED);
    queue->region->in_use--;
}

/* DONE or DAMAGED. */
INLINE enum outcome open_payload(struct queue *queue, uint32_t number, uint32_t encodings,
                                 struct slot *slot) {
    struct call_slot *call = call_at(queue, number);
    uint32_t address = low_of(arch_load32(&call->address, RELAXED)), room = CALL_DATA;
    *slot = (struct slot){call->data, arch_load32(&call->size, RELAXED),
                          arch_load32(&call->encoding, RELAXED), .place = (uint64_t)number << 32};
    struct cell *cell;
    enum outcome outcome = address ? locate_item(queue, address, &cell) : DONE;
    if (outcome == NO_MEMORY) {
        slot->payload = NULL;
        room = slot->size;
    } else if (outcome == DONE && address) {
        slot->payload = payload_in(mapping_of(queue, address), address);
        slot->place |= address;
        room = mapping_of(queue, address)->cell_size;
    }
    if (outcome == DAMAGED || slot->size > room || slot->encoding >= encodings)
        return DAMAGED;
    queue->region->in_use++;
    return DONE;
}

static void finish(struct queue *queue, struct slot *slot) {
    if (cell_of(queue, slot))
        release_cell(cell_of(queue, slot), 0);
    queue->region->in_use--;
}

/* Ending a call. */

INLINE void offer_slot(const struct queue *queue) {
    eventcount_signal(&shared(queue)->room_eventcount, 1);
}

/* Ends the server's part, if the word is still as it was seen. */
NOINLINE bool answer(const struct queue *queue, struct call_slot *call, uint64_t seen,
                     uint64_t how) {
    uint32_t caller = caller_in(seen);
    if (arch_cas64(&call->word, seen, caller ? caller | how : 0, RELEASE) != seen) /* (E) */
        return false;
    if (!caller)
        offer_slot(queue);
    else if (seen & SLEEPING)
        futex_wake((uint32_t *)&call->word, 1, FUTEX_ANYONE);
    return true;
}

INLINE enum outcome answer_as_server(const struct queue *queue, uint32_t number, uint64_t how) {
    struct call_slot *call = call_at(queue, number);
    uint64_t seen;
    while (!answer(queue, call, seen = arch_load64(&call->word, RELAXED), how)) {
    }
    return caller_in(seen) ? DONE : NOT_HELD;
}

static void drop(struct queue *queue, uint32_t number) { answer_as_server(queue, number, DROPPED); }

static bool leave(struct queue *queue, uint32_t number) {
    struct call_slot *call = call_at(queue, number);
    uint64_t seen, rest;
    do {
        seen = arch_load64(&call->word, RELAXED);
        rest = (uint64_t)server_in(seen) << 32;
        if (seen & POSTED)
            clear_posted(queue, number);
    } while (arch_cas64(&call->word, seen, rest, ACQ_REL) != seen); /* (D) */
    if (!rest)
        offer_slot(queue);
    return rest || !(seen & ANSWERED) != !(seen & DROPPED);
}

/* Calling. */

INLINE enum outcome take_slot(struct queue *queue, bool probes, uint32_t *number) {
    if (is_shut_down(queue))
        return SHUT_DOWN;
    for (uint32_t tries = 0; tries < (probes ? 2 : 1) * CALL_SLOTS; tries++) {
        struct call_slot *call = call_at(queue, *number = tries % CALL_SLOTS);
        if ((tries < CALL_SLOTS ? !arch_load64(&call->word, RELAXED) : free_if_dead(queue, call)) &&
            arch_cas64(&call->word, 0, queue->me->token, ACQUIRE) == 0) { /* (G) */
            uint32_t ticket = arch_add32(&service(queue)->tickets, 1, RELAXED);
            arch_store32(&call->ticket, ticket, RELEASE); /* (J) */
            return DONE;
        }
    }
    return BLOCKED;
}

static enum outcome begin(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    uint32_t *eventcount = &shared(queue)->room_eventcount,
             marked = mark_if_sleeping(eventcount, waiter), number = 0;
    enum outcome outcome =
        waiter->flags & LEAVING ? BLOCKED : take_slot(queue, may_probe(waiter), &number);
    if (owes_a_wake(waiter, outcome, marked))
        pass_on_wake(eventcount, true);
    if (outcome == BLOCKED)
        return blocked_until_told(FOR_A_DEATH, waiter, eventcount, marked);
    if (outcome != DONE)
        return outcome;
    slot->place = (uint64_t)number << 32;
    if ((outcome = find_room(queue, slot)) != DONE)
        leave(queue, number);
    return outcome;
}

static enum outcome post(struct queue *queue, struct slot *slot) {
    uint32_t number = call_in(slot);
    struct call_slot *call = call_at(queue, number);
    uint64_t ticket = arch_load32(&call->ticket, RELAXED) & TOKEN_MASK;
    give_to_call(queue, slot);
    arch_store64(&call->word, POSTED | ticket << 32 | queue->me->token, RELEASE); /* (A) */
    arch_or32(posted_word(queue, number), UINT32_C(1) << number % 32, RELAXED);
    eventcount_signal(&shared(queue)->items_eventcount, 1);
    return DONE;
}

/* Nothing wakes it when a server accepts, so its slices are short from the start. */
static enum outcome collect(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    struct call_slot *call = call_at(queue, call_in(slot));
    while (!(waiter->flags & LEAVING)) {
        uint64_t word = arch_load64(&call->word, ACQUIRE); /* (F) */
        uint64_t marked = waiter->flags & WILL_SLEEP ? word | SLEEPING : word;
        if (caller_in(word) != queue->me->token)
            return DAMAGED;
        if (word & DROPPED)
            return word & ANSWERED ? SHUT_DOWN : NOT_HELD;
        if (word & ANSWERED)
            return open_payload(queue, call_in(slot), FAILURE + 1, slot);
        if (word & POSTED ? is_shut_down(queue)
                          : may_probe(waiter) && is_gone(queue, server_in(word)))
            answer(queue, call, word, word & POSTED ? ANSWERED | DROPPED : DROPPED);
        else if (marked == word || arch_cas64(&call->word, word, marked, RELAXED) == word)
            return blocked_for(FOR_A_HOLDER, waiter, &call->word, (uint32_t)marked);
    }
    return BLOCKED;
}

/* Serving. */

struct oldest {
    uint32_t count, number;
    uint64_t word;
    uint32_t first_bits; /* What a server that spins can watch. */
};

/* Tickets wrap, and these have the low 29 bits of one. */
INLINE bool is_older(uint64_t word, uint64_t other) {
    return (int32_t)((uint32_t)((word >> 32) - (other >> 32)) << 3) < 0;
}

NOINLINE void find_oldest(const struct queue *queue, struct oldest *oldest) {
    oldest->count = 0;
    for (uint32_t index = POSTED_WORDS; index--;) {
        uint32_t bits = oldest->first_bits = arch_load32(&service(queue)->posted[index], RELAXED);
        for (; bits; bits &= bits - 1) {
            uint32_t number = (32 * index + (uint32_t)__builtin_ctz(bits)) % CALL_SLOTS;
            uint64_t word = arch_load64(&call_at(queue, number)->word, ACQUIRE); /* (B) */
            if ((word & POSTED) && (!oldest->count++ || is_older(word, oldest->word)))
                oldest->number = number, oldest->word = word;
        }
    }
}

static uint32_t count(const struct queue *queue) {
    struct oldest oldest;
    find_oldest(queue, &oldest);
    return oldest.count;
}

/* With `takes`, the server has the oldest after DONE. Asking after a caller that is awake would
 * cost more than its whole call. */
INLINE enum outcome look_for_request(struct queue *queue, bool takes, struct oldest *oldest) {
    while (!is_shut_down(queue)) {
        find_oldest(queue, oldest);
        if (!oldest->count)
            return BLOCKED;
        struct call_slot *call = call_at(queue, oldest->number);
        uint64_t mine = (uint64_t)queue->me->token << 32 | (uint32_t)oldest->word;
        if ((oldest->word & SLEEPING) && free_if_dead(queue, call))
            continue;
        if (!takes ||
            arch_cas64(&call->word, oldest->word, mine, RELEASE) == oldest->word) /* (C) */
            return DONE;
    }
    return SHUT_DOWN;
}

INLINE enum outcome wait_for_request(struct queue *queue, bool takes, struct oldest *oldest,
                                     struct waiter *waiter) {
    uint32_t *eventcount = &shared(queue)->items_eventcount,
             marked = mark_if_sleeping(eventcount, waiter);
    *oldest = (struct oldest){0};
    enum outcome outcome =
        waiter->flags & LEAVING ? BLOCKED : look_for_request(queue, takes, oldest);
    if (owes_a_wake(waiter, outcome, marked))
        pass_on_wake(eventcount, outcome != DONE || !takes || count(queue));
    if (outcome != BLOCKED)
        return outcome;
    return marked ? blocked_on(waiter, eventcount, marked)
                  : blocked_on(waiter, posted_word(queue, 0), oldest->first_bits);
}

static enum outcome watch(struct queue *queue, struct waiter *waiter) {
    struct oldest oldest;
    return wait_for_request(queue, false, &oldest, waiter);
}

static enum outcome accept_request(struct queue *queue, struct slot *slot, struct waiter *waiter) {
    struct oldest oldest;
    enum outcome outcome = wait_for_request(queue, true, &oldest, waiter);
    if (outcome != DONE)
        return outcome;
    clear_posted(queue, oldest.number);
    if ((outcome = open_payload(queue, oldest.number, QUEUE_ENCODINGS, slot)) == DAMAGED)
        drop(queue, oldest.number);
    return outcome;
}

static enum outcome reserve_reply(struct queue *queue, struct slot *slot,
                                  UNUSED struct waiter *waiter) {
    return find_room(queue, slot);
}

static enum outcome reply(struct queue *queue, struct slot *slot) {
    give_to_call(queue, slot);
    return answer_as_server(queue, call_in(slot), ANSWERED);
}

/* Shutting down and shrinking. */

static enum outcome shut_down(struct queue *queue, UNUSED bool discard) {
    arch_exchange32(&shared(queue)->is_discarded, 1, RELEASE); /* (H) */
    arch_fence_after_update();                                 /* (H) */
    eventcount_signal_unmarked(&shared(queue)->items_eventcount);
    eventcount_signal_unmarked(&shared(queue)->room_eventcount);
    for (uint32_t number = 0; number < CALL_SLOTS; number++) {
        struct call_slot *call = call_at(queue, number);
        uint64_t word;
        while (((word = arch_load64(&call->word, RELAXED)) & POSTED) &&
               !answer(queue, call, word, ANSWERED | DROPPED)) {
        }
    }
    return DONE;
}

static void trim(struct queue *queue, uint32_t now, bool urgent) {
    PER_BACKEND(slabs).trim(queue, now, urgent);
}

const struct queue_ops PER_BACKEND(requests) = {
    measure,   attach_service, begin, post, NULL, accept_request, finish,
    shut_down, count,          NULL,  NULL, trim, watch,          is_shut_down};
const struct queue_ops PER_BACKEND(replies) = {
    .reserve = reserve_reply, .publish = reply, .take = collect, .finish = finish, .trim = trim};
const struct call_ops PER_BACKEND(calls) = {leave, drop};
