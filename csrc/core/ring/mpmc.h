/* A lock-free queue of items of any size, for many producers and many consumers.
 *
 * An item is written into a block that its producer owns, and only then published, by one CAS on a
 * ring of entries. Nothing unfinished is ever in the ring, so a stopped peer holds one block and is
 * in nobody's way. mpmc.c is the ring; heap.h hands out the blocks.
 *
 * Layout  struct mpmc, then 2^bits entries, a descriptor for each unit, and the units themselves.
 *         head, tail  a position (38 bits) above the running total of units (26 bits). Each may lag
 *                     one step behind the entries, and anyone who sees that moves it on.
 *         entry       block, size and the lap of its position. Size 0 seals a queue that is shut.
 *         tag         in the descriptor of a block's first unit: stamp (38), size (23), state (3).
 *
 * States  FREE     the stamp makes the tag unique, so that a CAS delayed for laps fails.
 *         HELD     by the token in the stamp, which is writing or reading it.
 *         QUEUED   at the position in the stamp, if that entry names the block. If not, its writer
 *                  is about to publish it and still owns it.
 *
 *         put: FREE -> HELD -> QUEUED, then the entry.     get: QUEUED -> HELD -> FREE.
 *         The entry's CAS orders producers. The tag's CAS picks the one consumer.
 *
 * Barriers  (A) writing an entry pairs with (B) reading it: no item is read before it is written.
 *           (C) freeing a block pairs with (D) finding it free, and (E) moving the cursor passes
 *           that on to (F) other producers: no block is overwritten while it is read.
 *           (G) moving head or tail pairs with (H) reading it: an entry read afterwards is never
 *           older than the position implies. (I) tagging a block QUEUED pairs with (J), for whoever
 *           looks up its writer.
 *           (K) carving pairs with (L) reading a tag: whoever sees a tag of a later cursor also
 *           sees that the cursor has moved. (M) taking an item pairs with (N) finding it taken, so
 *           that a lower count, an empty queue or a freed place shows what the consumer wrote
 *           before. Sleepers pair with signallers as in eventcount.h.
 *
 * Wakes   An item wakes one consumer, and a freed place one producer: the one with priority, if
 *         there is one. That clears the eventcount's mark, so whoever was woken marks it again, and
 *         wakes the next if it leaves items or room behind. A producer whose item does not fit,
 *         where a smaller one would, wakes the sleepers that may have one, once for each signal.
 *
 * Death   killed after...            then...
 *         carving a block            the next producer moves the cursor past it. It is reclaimed
 *                                    when a search for room meets it and proves its holder dead.
 *         tagging it QUEUED          no entry names it, so it is reclaimed in the same way.
 *         writing the entry          the item is delivered. Others move the tail; sleepers notice
 *                                    within a slice.
 *         taking the tag             the item is lost with its consumer. Others move the head, and
 *                                    the block is reclaimed.
 *         freeing the block          sleepers notice within a slice.
 *         asking for priority        the first producer that would be held back, or would skip free
 *                                    units for it, proves it dead.
 *
 * Limit   A stamp has 38 bits. A peer would have to stay stopped for an exact multiple of 2^38
 *         items to mistake a later state for its own.
 */
#pragma once

#include "core/queue.h"

#define MPMC_MIN_BUFFER 1024
#define UNIT LINE

struct mpmc {
    uint64_t cursor; /* heap.h */
    char gap1[LINE - 8];
    uint64_t tail;
    char gap2[LINE - 8];
    uint64_t head;
    char gap3[LINE - 8];
    uint32_t items_eventcount;
    char gap4[LINE - 4];
    uint32_t room_eventcount;
    uint32_t
        offered; /* The room eventcount as it was when a producer last offered room to others. */
    uint64_t wanted; /* A starving producer's token above the units that it needs, or 0. */
    char gap5[LINE - 16];
    uint64_t tasks_done;
    uint32_t join_eventcount;
    char gap6[LINE - 12];
};

struct descriptor {
    uint64_t tag;
    uint32_t length; /* In bytes, below a 2-bit encoding. */
    uint32_t writer; /* The token that last filled the block. */
};

static_assert(offsetof(struct mpmc, head) == 256, "format version 1");
static_assert(offsetof(struct mpmc, wanted) == 520, "format version 1");
static_assert(offsetof(struct mpmc, join_eventcount) == 648, "format version 1");
static_assert(sizeof(struct mpmc) == 768 && sizeof(struct descriptor) == 16, "format version 1");

/* JoinableQueue. Every item ever published is a task, so a put has nothing more to count. */
struct task_ops {
    /* DONE or TOO_MANY. */
    enum outcome (*done)(struct queue *);
    /* DONE or BLOCKED. */
    enum outcome (*join)(struct queue *, struct waiter *);
};
