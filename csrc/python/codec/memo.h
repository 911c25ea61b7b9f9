/* The objects that the encoder has met in this item, by address. Part of encoder.c.
 *
 * A hash table with linear probing, at most half full. An entry counts only if it has the current
 * item's stamp, so nothing is cleared between items.
 */
#pragma once

#include "python/common.h"

#define FIRST_MEMO_BITS 8
#define MOST_MEMO_BITS_TO_KEEP 13
#define MOST_MEMO_BITS 26

/* The number of a container whose end has not been written. To meet it again is a cycle. */
#define UNFINISHED UINT32_MAX

struct sighting {
    const void *address;
    uint32_t stamp, number;
};

static PER_THREAD struct {
    struct sighting *entries;
    unsigned bits;
    uint32_t stamp, room;
} memo;

INLINE bool is_current(const struct sighting *entry) { return entry->stamp == memo.stamp; }

/* The address's entry, or the free one where it belongs. */
INLINE struct sighting *look_up(const void *address) {
    uint32_t index = (uint32_t)((uintptr_t)address >> 3) * 0x9E3779B1u >> (32 - memo.bits);
    while (memo.entries[index].address != address && is_current(&memo.entries[index]))
        index = (index + 1) & ((1u << memo.bits) - 1);
    return &memo.entries[index];
}

NOINLINE bool grow_memo(void) {
    struct sighting *old = memo.entries;
    uint32_t old_count = old ? 1u << memo.bits : 0;
    unsigned bits = old ? memo.bits + 2 : FIRST_MEMO_BITS;
    struct sighting *new = bits <= MOST_MEMO_BITS ? PyMem_Calloc(1u << bits, sizeof *new) : NULL;
    if (!new)
        return false;
    memo.entries = new;
    memo.bits = bits;
    memo.room = ((1u << bits) - old_count) / 2;
    for (uint32_t i = 0; i < old_count; i++)
        if (is_current(&old[i]))
            *look_up(old[i].address) = old[i];
    PyMem_Free(old);
    return true;
}

/* Fills a free entry. Pointers to entries do not outlast this. False if there is no memory. */
INLINE bool remember(struct sighting *entry, const void *address, uint32_t number) {
    *entry = (struct sighting){address, memo.stamp, number};
    return --memo.room || grow_memo();
}

static void free_memo(void) {
    PyMem_Free(memo.entries);
    memo.entries = NULL;
    memo.bits = memo.stamp = 0;
}

INLINE bool start_memo(void) {
    memo.stamp++;
    if (!memo.entries) {
        at_thread_exit(free_memo);
        return grow_memo();
    }
    memo.room = 1u << (memo.bits - 1);
    return true;
}

INLINE void finish_memo(void) {
    if (memo.bits > MOST_MEMO_BITS_TO_KEEP || memo.stamp == UINT32_MAX)
        free_memo();
}
