/* A lockless linked list (Treiber's stack), as the article suggests in 1.3.4.
 *
 * Layout    Two lists, of items and of free nodes, then the nodes. A list is 64 bits: a version
 *           above the index of its first node. Links are stored relative to what all-zero memory
 *           should mean: no items, and every node free and linked to the next.
 * ABA       Every change to a list raises its 40-bit version. A pop that read a link before others
 *           removed and restored that node therefore fails, with CAS as well as with exclusives.
 * Barriers  (A) linking a node pairs with (B) reading a list: whoever unlinks the node sees its
 *           link and its payload, and the last user of a free node has finished with it.
 *           (C) unlinking pairs with (B) too, for whoever finds the stack empty or full.
 * Death     between unlinking a node and linking it again, that node is lost. Nothing is torn.
 */
#pragma once

#include "core/waiter.h"

#define STACK_INDEX_BITS 24
#define STACK_MAX_NODES ((UINT32_C(1) << STACK_INDEX_BITS) - 1)

struct stack_lists {
    uint64_t items;
    char gap1[LINE - 8];
    uint64_t free;
    char gap2[LINE - 8];
};

/* The payload follows, padded to 8 bytes. */
struct stack_node {
    uint32_t link, length;
};

static_assert(sizeof(struct stack_lists) == 256 && sizeof(struct stack_node) == 8,
              "format version 1");

/* A process's own copy of the geometry. */
struct stack {
    struct stack_lists *lists;
    uint32_t nodes, item_size;
};

INLINE size_t stack_stride(uint32_t item_size) {
    return sizeof(struct stack_node) + (((size_t)item_size + 7) & ~(size_t)7);
}

/* A push moves a node from the free list to the items and fills it; a pop moves it back. */
struct stack_ops {
    /* DONE, BLOCKED if the list is empty, or DAMAGED. The length is at most `item_size`. */
    enum outcome (*unlink)(const struct stack *, bool from_items, char **payload, uint32_t *length);
    void (*link)(const struct stack *, bool to_items, char *payload, uint32_t length);
    bool (*is_empty)(const struct stack *);
};
