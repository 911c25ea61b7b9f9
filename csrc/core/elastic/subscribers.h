/* The numbers of a Broadcast's items, and its subscribers' slots. See broadcast.h. */
#pragma once

#include "core/elastic/list.h"

INLINE uint64_t number_in(uint64_t total) { return total >> LOW_BITS | total << (64 - LOW_BITS); }
INLINE uint64_t total_for(uint64_t number) {
    return number << LOW_BITS | number >> (64 - LOW_BITS);
}
INLINE uint64_t less(uint64_t number, uint64_t by) { return number > by ? number - by : 0; }

/* BLOCKED, unless it is shut down or has failed. */
NOINLINE enum outcome find_newest(const struct queue *queue, struct end *tail) {
    uint32_t *hazard = enter_hazards(queue);
    if (!hazard)
        return DAMAGED;
    enum outcome outcome = find_tail(queue, tail);
    leave_hazards(hazard);
    return outcome;
}

static enum outcome newest(const struct queue *queue, uint64_t *number) {
    struct end tail;
    enum outcome outcome = find_newest(queue, &tail);
    *number = has_failed(outcome) ? 0 : number_in(tail.total);
    return has_failed(outcome) ? outcome : DONE;
}

/* A slot's word. */

#define ONE_SERIAL (UINT64_C(1) << 32)

INLINE uint32_t reader_in(uint64_t word) { return (uint32_t)word & TOKEN_MASK; }
INLINE uint64_t serial_of(uint64_t word) { return word & -ONE_SERIAL; }

INLINE uint64_t read_reader_slot(const uint64_t *word) {
    return arch_load64(word, ACQUIRE); /* (W) */
}

INLINE bool change_reader_slot(const struct queue *queue, uint32_t reader_slot, uint64_t from,
                               uint64_t to) {
    return arch_cas64(&broadcast(queue)->reader_slot_words[reader_slot], from, to, RELEASE) ==
           from; /* (V) */
}

INLINE uint64_t word_of_reader_slot(const struct queue *queue, uint32_t reader_slot) {
    return read_reader_slot(&broadcast(queue)->reader_slot_words[reader_slot]);
}

static bool vacate_reader_slot(const struct queue *queue, uint32_t reader_slot, uint64_t word) {
    if (!change_reader_slot(queue, reader_slot, word, serial_of(word) + ONE_SERIAL))
        return false;
    eventcount_signal(&shared(queue)->room_eventcount, 1);
    return true;
}

static bool vacate_if_dead(const struct queue *queue, uint32_t reader_slot, uint64_t word) {
    return peer_is_dead(queue->me, reader_in(word)) && vacate_reader_slot(queue, reader_slot, word);
}

/* For a slot that no copy of the handle has yet. */
INLINE void show_taken(const struct queue *queue) {
    uint64_t *taken = &broadcast(queue)->reader_slots[queue->share.reader_slot].taken;
    arch_exchange64(taken, queue->share.taken, RELEASE); /* (V) */
    if (queue->share.blocks)
        eventcount_signal(&shared(queue)->room_eventcount, 1);
}

/* False if the slot's number is not the handle's, because a copy has read meanwhile. */
INLINE bool advance_reader_slot(const struct queue *queue, uint64_t to) {
    uint64_t *taken = &broadcast(queue)->reader_slots[queue->share.reader_slot].taken,
             from = queue->share.taken;
    if (!queue->share.blocks)
        return arch_cas64(taken, from, to, RELAXED) == from;
    if (arch_cas64(taken, from, to, RELEASE) != from) /* (V) */
        return false;
    eventcount_signal(&shared(queue)->room_eventcount, 1);
    return true;
}

INLINE void show_missed(const struct queue *queue) {
    arch_store64(&broadcast(queue)->reader_slots[queue->share.reader_slot].missed,
                 queue->share.missed, RELAXED);
}

/* Whether a former holder might yet advance this vacant slot, from a number still to be reached. */
INLINE bool may_be_advanced(const struct queue *queue, uint32_t reader_slot) {
    const struct progress *progress = &broadcast(queue)->reader_slots[reader_slot];
    return arch_load32(&progress->was_taken_over, RELAXED) &&
           arch_load64(&progress->taken, RELAXED) >= queue->share.taken;
}

/* Takes a vacant slot, with the handle's `taken`. DONE or NO_READER_SLOT. */
static enum outcome enroll(struct queue *queue) {
    for (uint32_t tries = 0; tries < 3 * SUBSCRIBERS; tries++) {
        uint32_t reader_slot = tries % SUBSCRIBERS;
        uint64_t word = word_of_reader_slot(queue, reader_slot);
        if (reader_in(word) && tries >= SUBSCRIBERS && vacate_if_dead(queue, reader_slot, word))
            word = word_of_reader_slot(queue, reader_slot);
        uint64_t mine = serial_of(word) | queue->me->token;
        if (reader_in(word) || (tries < 2 * SUBSCRIBERS && may_be_advanced(queue, reader_slot)) ||
            !change_reader_slot(queue, reader_slot, word, mine))
            continue;
        queue->share.reader_slot = reader_slot;
        queue->share.reader_slot_word = mine | flag_of_reader(&queue->share);
        show_taken(queue);
        show_missed(queue);
        change_reader_slot(queue, reader_slot, mine, queue->share.reader_slot_word);
        arch_add32(&broadcast(queue)->joins, 1, RELEASE); /* (V) */
        return DONE;
    }
    return NO_READER_SLOT;
}

/* A copy of a handle, made by a fork or a pickle, takes the subscription over. If that has ended,
 * the handle goes on from where it last stood. DONE, NO_READER_SLOT or HELD_ELSEWHERE. */
NOINLINE enum outcome enroll_again(struct queue *queue) {
    struct share *share = &queue->share;
    struct progress *progress = &broadcast(queue)->reader_slots[share->reader_slot];
    uint64_t flag = flag_of_reader(share);
    uint64_t word, mine = serial_of(share->reader_slot_word) | flag | queue->me->token;
    do {
        word = word_of_reader_slot(queue, share->reader_slot);
        if (serial_of(word) != serial_of(mine) || !(word & flag))
            return enroll(queue);
        if (share->reader_slot_word == mine && word != mine &&
            !peer_is_dead(queue->me, reader_in(word)))
            return HELD_ELSEWHERE;
        if (word != mine)
            arch_store32(&progress->was_taken_over, 1, RELAXED);
    } while (!change_reader_slot(queue, share->reader_slot, word, mine));
    share->reader_slot_word = mine;
    uint64_t taken = read_reader_slot(&progress->taken);
    if (taken > share->taken) {
        share->taken = taken;
        share->missed = arch_load64(&progress->missed, RELAXED);
    } else if (taken < share->taken) { /* An earlier release's late write has set it back. */
        arch_cas64(&progress->taken, taken, share->taken, RELAXED);
    }
    return DONE;
}

INLINE enum outcome keep_reader_slot(struct queue *queue) {
    const struct share *share = &queue->share;
    bool has_it = reader_in(share->reader_slot_word) == queue->me->token &&
                  arch_load64(&broadcast(queue)->reader_slot_words[share->reader_slot], RELAXED) ==
                      share->reader_slot_word;
    return has_it ? DONE : enroll_again(queue);
}

static void detach(struct queue *queue) {
    if (reader_in(queue->share.reader_slot_word) == queue->me->token)
        vacate_reader_slot(queue, queue->share.reader_slot, queue->share.reader_slot_word);
}

/* A writer that missed the slot moves the head no further than its own item allows. So the start
 * is worked out again once the slot is COUNTED. */
static enum outcome subscribe(struct queue *queue, uint32_t history) {
    struct share *share = &queue->share;
    struct end tail;
    history = history < queue->maxsize ? history : queue->maxsize;
    enum outcome outcome = newest(queue, &share->taken);
    share->taken = less(share->taken, history);
    if (outcome != DONE || (outcome = enroll(queue)) != DONE)
        return outcome;
    if (has_failed(outcome = find_newest(queue, &tail))) {
        detach(queue);
        return outcome;
    }
    share->taken = less(number_in(tail.total), history);
    share->cursor = history ? NO_CURSOR : tail.word;
    show_taken(queue);
    return DONE;
}

static uint32_t subscribers(const struct queue *queue) {
    uint32_t count = 0;
    for (uint32_t reader_slot = 0; reader_slot < SUBSCRIBERS; reader_slot++) {
        uint64_t word = word_of_reader_slot(queue, reader_slot);
        count += (word & (COUNTED | LOSSY)) && !peer_is_dead(queue->me, reader_in(word));
    }
    return count;
}

/* The least `taken` of any slot, or `newest` if that is less. With `probes`, it first vacates the
 * slots of the dead that leave no room. */
NOINLINE uint64_t slowest(const struct queue *queue, uint64_t newest, bool probes) {
    uint64_t least = newest;
    for (uint32_t reader_slot = 0; reader_slot < SUBSCRIBERS; reader_slot++) {
        uint64_t word = word_of_reader_slot(queue, reader_slot);
        if (!(word & COUNTED))
            continue;
        uint64_t taken = read_reader_slot(&broadcast(queue)->reader_slots[reader_slot].taken);
        if (taken < least && !(probes && newest - taken >= queue->maxsize &&
                               vacate_if_dead(queue, reader_slot, word)))
            least = taken;
    }
    return least;
}
