/* A queue whose memory follows its backlog: a linked list of cells (after Michael and Scott), in
 * slabs of the file that come and go. Nothing here takes a lock, not even growing or shrinking.
 *
 * list.h is the list, and backlog.h makes a queue of it. many.c serves any number of peers with
 * that, and single.c one process at each end. fast_path.h is their short cut for small items.
 * cells.h hands out the cells, and slabs.c adds and removes the slabs.
 *
 * Layout  struct elastic, which ends with the directory of slabs. A slab lies in the region, and
 *         has cells of one size: first their headers, then their payloads. Its number, place and
 *         shape never change, so an address (a slab's number above a cell's index) always means
 *         the same header. Only its pages come and go.
 *
 *                head                         tail
 *                 │                            │
 *                 ▼  7         8         9     ▼  10
 *               ┌──────┐  ┌──────┐  ┌──────┐  ┌──────┐    The head's cell is taken already, so
 *               │ link─┼─►│ link─┼─►│ link─┼─►│ NONE │    these are three items. At first the head
 *               └──────┘  └──────┘  └──────┘  └──────┘    is the stub, at position 0.
 *
 *         Most words are a position (33 bits) above 31 bits of something else. The position tells a
 *         reader whether the cell is still the one that it meant, and makes a late CAS fail.
 *         head, tail  an address. Each may lag by one call's items, and whoever sees that moves it.
 *         link        the next cell's address, NONE, or SEAL once the queue is shut down.
 *         total       the weight of all items so far. The backlog is the tail's less the head's.
 *         tag         the state, below the owner's token.
 *
 * States  Cell    UNUSED or SPENT -> WRITING -> QUEUED, and then the link -> READING -> SPENT
 *                 The link's CAS orders producers, and the tag's picks the one consumer. A SPENT
 *                 cell is free once head and tail are both past it. With one process at each end,
 *                 the ends do the tags' work, and a cell is SPENT from the moment that it is
 *                 written.
 *         Slab    DORMANT -> CHANGING, to take pages -> RETIRING, to open its cells -> ACTIVE ->
 *                 RETIRING, while it is checked for cells in use -> CHANGING, to give the pages
 *                 back -> DORMANT
 *
 * Hazards A peer that has read an address may be slow to follow it, and touching a page that has
 *         gone could raise SIGBUS. So it follows addresses only while its token is in the table of
 *         hazards. A slab's headers go only if each entry has been seen empty since the slab
 *         was closed to new items and its old ones were passed. If a peer is stopped there, only
 *         the payloads go, and each cell is first CLOSED by a CAS, so that the peer cannot take it.
 *
 * Barriers  (A) linking a cell pairs with (B) reading a link: no item is read before it is written.
 *           (C) moving head or tail pairs with (D) reading it, which passes (A) on, and shows what
 *           a consumer wrote before it freed a place. (E) giving a cell up pairs with (F) finding
 *           it free. (G) before a cell's words are written again pairs with (H) after finding them
 *           changed: the end that led there is then seen to have moved. (I) taking an item pairs
 *           with (J) finding it taken. (K) after entering the hazards pairs with (L) after closing
 *           a slab: they cannot both miss each other. (M) leaving them pairs with (N) finding
 *           them empty. (O) changing a slab's state pairs with (P) reading it. Sleepers are as in
 *           eventcount.h.
 *
 * Wakes   An item wakes one consumer, and a taken item one producer. Whoever was woken marks the
 *         eventcount again, and wakes the next if it leaves items or room behind.
 *
 * Death   killed...                 then...
 *         WRITING                   the cell is reclaimed before the queue next grows or shrinks.
 *         QUEUED, but not linked    the same, once the head has passed its position.
 *         after linking             the item is delivered, and others move the tail.
 *         READING                   the item is lost with it. Others move the head, and the cell is
 *                                   reclaimed. With one consumer, its successor gets the item.
 *         CHANGING a slab           the slab holds nothing. The next to want it gives its
 *                                   payloads back or takes its pages again.
 *         RETIRING a slab           it has its pages, so it is made ACTIVE. Any CLOSED cells
 *                                   stay so until it next goes.
 *         in the hazards            its entry is cleared by whoever it is in the way of.
 *         owing a wake              sleepers notice within a slice.
 *
 * Limit   A peer would have to stay stopped for a multiple of 2^32 items to mistake a later
 *         state for its own.
 */
#pragma once

#include "core/queue.h"
#include "os/region.h"

/* The model checker makes these small. */
#ifndef MOST_SLABS
#define MOST_SLABS 16384
#define HAZARD_LINES 32
#define HAZARDS_PER_LINE (LINE / 4)
/* A class's first slab, and its largest unless one cell is larger. Between them, each is a
 * quarter of what the class has already, so that there are few of them and little is idle. */
#define FIRST_SLAB (32 << 10)
#define LARGEST_SLAB (16 << 20)
/* Slabs up to this much in all are never given back. */
#define KEPT_BYTES (15 << 20)
/* A peer that is running leaves the hazards well within this many looks. */
#define MOST_LOOKS 200
/* Cells leave a slab in order, so a few of them tell how free it is. */
#define SAMPLES 8
/* Large items vary in size, so each may use a cell of up to twice its own. Rather than take the
 * queue past KEPT_BYTES, it borrows one of up to eight times. */
#define FIRST_LARGE_CLASS SMALL_CLASSES
#define CLASSES_THAT_SUIT STEPS_PER_DOUBLING
#define CLASSES_THAT_LEND (3 * STEPS_PER_DOUBLING)
#endif

#define SIZE_CLASSES 140

/* The cell of the largest class that is below 2 GiB. A 32-bit process needs room for several. */
#define ELASTIC_MAX_ITEM (sizeof(void *) > 4 ? UINT32_C(15) << 27 : UINT32_C(1) << 29)

struct cell {
    uint64_t tag, link, total;
    uint32_t length, encoding;
};

struct slab {
    uint64_t
        shape; /* Its offset in grains (48 bits), its class (8), and 1 + the log of its cells. */
    uint32_t state;
    uint32_t is_used; /* Since the last trim. */
};

struct elastic {
    uint64_t tail;
    char gap1[LINE - 8];
    uint64_t head;
    char gap2[LINE - 8];
    uint32_t items_eventcount, room_eventcount;
    uint32_t is_discarded; /* single.c: shut down at once. */
    uint32_t is_oversize;  /* Its slabs may come to more than KEPT_BYTES. */
    char gap3[LINE - 16];
    uint64_t tasks_done;
    uint32_t join_eventcount;
    char gap4[LINE - 12];
    struct {
        uint32_t end; /* single.c: the producer's, then the consumer's. */
        char gap[LINE - 4];
    } sides[2];
    struct cell stub;
    uint64_t trimmed;     /* The tail's position above the time, in milliseconds. */
    uint32_t released_at; /* The time too. */
    uint32_t has_regrown, backoffs;
    char gap5[LINE - 52];
    uint32_t cursors[SIZE_CLASSES]; /* The address to try next. */
    char gap6[5 * LINE - 4 * SIZE_CLASSES];
    uint32_t hazards[HAZARD_LINES][HAZARDS_PER_LINE];
    struct slab slabs[MOST_SLABS]; /* From 1. Those with a shape come first. */
};

static_assert(offsetof(struct elastic, tasks_done) == 384, "format version 2");
static_assert(offsetof(struct elastic, stub) == 768, "format version 2");
static_assert(offsetof(struct elastic, cursors) == 896, "format version 2");
static_assert(offsetof(struct elastic, hazards) == 1536, "format version 2");
static_assert(sizeof(struct cell) == 32 && sizeof(struct slab) == 16, "format version 2");

/* How much of a slab to map. Following the list needs only its headers, so an item that a process
 * has no addresses for keeps it from no other. Such a mapping has a cell_size of 0. */
enum portion { HEADERS_ONLY, WHOLE };

/* The slow paths, which both kinds of queue share. They return DONE, NO_MEMORY or DAMAGED. */
struct slab_ops {
    /* Maps the slab of an address, and checks that it has that cell. */
    enum outcome (*map)(const struct queue *, uint32_t address, enum portion);
    /* The address of a cell of that class that was free, and the tag that it had. It looks from
     * *address on, then in other slabs, and then adds one. */
    enum outcome (*find)(struct queue *, unsigned size_class, uint32_t *address, uint64_t *tag);
    /* Gives back slabs that the traffic no longer needs, or if `urgent` all that are empty. Call
     * it outside the hazards and, with one producer, inside its end. `now` is in milliseconds. */
    void (*trim)(struct queue *, uint32_t now, bool urgent);
    /* Frees the addresses of the slabs that have been given back. */
    void (*unmap_dormant)(const struct queue *);
    /* Where in the region the payload of an item in hand lies. */
    uint64_t (*offset_of)(const struct queue *, const struct slot *);
};
