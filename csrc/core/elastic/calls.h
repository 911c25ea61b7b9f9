/* A Service's slots, and what they mean to whoever looks for a free cell. See service.h. */
#pragma once

#include "core/elastic/words.h"
#include "core/parts.h"

INLINE struct service *service(const struct queue *queue) {
    return (struct service *)queue->shared;
}

INLINE struct call_slot *call_at(const struct queue *queue, uint32_t number) {
    return &service(queue)->calls[number % CALL_SLOTS];
}

INLINE uint32_t caller_in(uint64_t word) { return (uint32_t)word & TOKEN_MASK; }
INLINE uint32_t server_in(uint64_t word) {
    return word & POSTED ? 0 : (uint32_t)(word >> 32) & TOKEN_MASK;
}

INLINE bool is_gone(const struct queue *queue, uint32_t token) {
    return !token || peer_is_dead(queue->me, token);
}

/* Whether the slot was free, or has now been freed because all who had it are dead. */
UNUSED NOINLINE bool free_if_dead(const struct queue *queue, struct call_slot *call) {
    uint64_t word = arch_load64(&call->word, RELAXED);
    return is_gone(queue, caller_in(word)) && is_gone(queue, server_in(word)) &&
           arch_cas64(&call->word, word, 0, RELEASE) == word; /* (D) */
}

/* For a QUEUED tag. Whoever has read such a cell has freed it, or has been proven dead. */
INLINE bool call_has_ended(const struct queue *queue, uint64_t tag) {
    struct call_slot *call = call_at(queue, owner_of(tag));
    uint32_t ticket = arch_load32(&call->ticket, ACQUIRE); /* (J) */
    return ticket != short_position(tag) || free_if_dead(queue, call);
}
