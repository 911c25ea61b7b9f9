/* Packing and unpacking the words that elastic.h describes. */
#pragma once

#include "core/elastic/elastic.h"

#define LOW_BITS 31
#define LOW_MASK ((UINT32_C(1) << LOW_BITS) - 1)
#define ONE_POSITION (UINT64_C(1) << LOW_BITS)

INLINE struct elastic *shared(const struct queue *queue) { return (struct elastic *)queue->shared; }

/* Positions stay in their place at the top of a word, where they wrap by themselves. */
INLINE uint64_t position_of(uint64_t word) { return word & ~(uint64_t)LOW_MASK; }
INLINE uint32_t low_of(uint64_t word) { return (uint32_t)word & LOW_MASK; }

INLINE uint32_t short_position(uint64_t word) { return (uint32_t)(word >> LOW_BITS); }

/* Negative if the head is ahead of a lagging tail. */
INLINE int64_t items_between(uint64_t from, uint64_t to) {
    return (int64_t)(position_of(to) - position_of(from)) >> LOW_BITS;
}

/* Addresses. A slab has at most half as many cells as the index can count, so the address after
 * its last cell is nobody's. In a link, the stub's address stands for none. */
#define INDEX_BITS 17
#define MOST_CELLS_LOG (INDEX_BITS - 1)
enum { STUB = 0, NONE = 0, SEAL = 1 };

INLINE uint32_t slab_in(uint32_t address) { return address >> INDEX_BITS; }
INLINE uint32_t index_in(uint32_t address) { return address & ((UINT32_C(1) << INDEX_BITS) - 1); }

/* Tags. An UNUSED one is all zeros, and SPENT is FREE with a mark where the token would be. */
enum cell_state { FREE, WRITING, QUEUED, READING, SPENT };

INLINE uint64_t make_tag(enum cell_state state, uint32_t token, uint64_t word) {
    return position_of(word) | token << 2 | (uint32_t)state;
}

INLINE enum cell_state state_of(uint64_t tag) { return (enum cell_state)(tag & 3); }
INLINE uint32_t owner_of(uint64_t tag) { return low_of(tag) >> 2; }

/* A CLOSED cell is WRITING with every bit of its position set. */
INLINE uint64_t closed_tag(uint32_t token) { return make_tag(WRITING, token, UINT64_MAX); }
INLINE bool is_closed(uint64_t tag) { return state_of(tag) == WRITING && position_of(tag); }

/* A slab's state. The last two are above the token of the process that is doing it. */
#define DORMANT 0
#define ACTIVE (UINT32_C(1) << 29)
#define CHANGING (UINT32_C(1) << 30)
#define RETIRING (UINT32_C(1) << 31)

/* Size classes: the powers of two from 16 bytes to 32 KiB, and then eight to each doubling. */
#define SMALL_CLASSES 12
#define STEPS_PER_DOUBLING 8

INLINE unsigned class_of(uint32_t size) {
    uint32_t last = (size > 16 ? size : 16) - 1;
    unsigned top = 31 - (unsigned)__builtin_clz(last);
    return size <= 32 << 10
               ? top - 3
               : SMALL_CLASSES + (top - 15) * STEPS_PER_DOUBLING + (last >> (top - 3) & 7);
}

INLINE uint32_t cell_size_of(unsigned size_class) {
    if (size_class < SMALL_CLASSES)
        return UINT32_C(16) << size_class;
    unsigned step = size_class - SMALL_CLASSES;
    return (9 + step % STEPS_PER_DOUBLING) << (12 + step / STEPS_PER_DOUBLING);
}
