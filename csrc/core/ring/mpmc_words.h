/* Packing and unpacking the words that mpmc.h describes. */
#pragma once

#include "arch/arch.h"
#include "core/ring/mpmc.h"

#define STAMP_BITS 38
#define STAMP_MASK ((UINT64_C(1) << STAMP_BITS) - 1)
#define LOW_BITS (64 - STAMP_BITS)
#define LOW_MASK ((UINT32_C(1) << LOW_BITS) - 1)
#define LENGTH_BITS 30

/* The three ways to be free differ only in where the stamp comes from. */
enum state {
    FREE_UNUSED,    /* The cursor's lap. An all-zero tag is the whole heap, when new. */
    FREE_CONSUMED,  /* The item's position. */
    FREE_RECLAIMED, /* The dead holder's token. */
    HELD = 4,
    QUEUED,
};

INLINE struct mpmc *shared(const struct queue *queue) { return (struct mpmc *)queue->shared; }
INLINE uint32_t index_mask(const struct queue *queue) { return (UINT32_C(1) << queue->bits) - 1; }

INLINE struct descriptor *descriptor_of(const struct queue *queue, uint32_t block) {
    return (struct descriptor *)((uint64_t *)(shared(queue) + 1) + index_mask(queue) + 1) + block;
}

INLINE uint64_t *tag_of(const struct queue *queue, uint32_t block) {
    return &descriptor_of(queue, block)->tag;
}

INLINE uint64_t make_tag(enum state state, uint32_t size, uint64_t stamp) {
    return stamp << LOW_BITS | size << 3 | (uint32_t)state;
}

INLINE enum state state_of(uint64_t tag) { return (enum state)(tag & 7); }
INLINE bool is_free(uint64_t tag) { return !(tag & HELD); }
INLINE uint32_t size_of(uint64_t tag) { return ((uint32_t)tag & LOW_MASK) >> 3; }

/* A tag's stamp, or the position of head or tail. */
INLINE uint64_t stamp_of(uint64_t word) { return word >> LOW_BITS; }

/* Head or tail, one item of `size` units later. */
INLINE uint64_t step_past(uint64_t word, uint32_t size) {
    return (stamp_of(word) + 1) << LOW_BITS | (((uint32_t)word + size) & LOW_MASK);
}

/* Positions wrap, and the head can be one ahead of a lagging tail. */
INLINE int64_t distance(uint64_t from, uint64_t to) {
    return (int64_t)((to - from) << LOW_BITS) >> LOW_BITS;
}

INLINE uint64_t *entry_at(const struct queue *queue, uint64_t position) {
    return (uint64_t *)(shared(queue) + 1) + ((uint32_t)position & index_mask(queue));
}

/* The lap is lowest, where a spinning consumer watches it. It counts from 1; entries start at 0. */
INLINE uint64_t lap_mask(const struct queue *queue) { return STAMP_MASK >> queue->bits; }

INLINE uint64_t make_entry(const struct queue *queue, uint64_t position, uint32_t block,
                           uint32_t size) {
    return (uint64_t)block << (64 - queue->bits) | (uint64_t)size << (64 - 2 * queue->bits) |
           (((position >> queue->bits) + 1) & lap_mask(queue));
}

INLINE uint32_t entry_block(const struct queue *queue, uint64_t entry) {
    return (uint32_t)(entry >> (64 - queue->bits));
}

INLINE uint32_t entry_size(const struct queue *queue, uint64_t entry) {
    return (uint32_t)(entry >> (64 - 2 * queue->bits)) & index_mask(queue);
}

enum { VACANT, FILLED };

/* VACANT or FILLED for that position. Anything else means that the position is stale. */
INLINE uint64_t entry_age(const struct queue *queue, uint64_t entry, uint64_t position) {
    return (entry - (position >> queue->bits)) & lap_mask(queue);
}
