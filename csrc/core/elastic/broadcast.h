/* One list of items for many readers: Broadcast and Latest. See elastic.h first.
 *
 * Writers append as an elastic queue's do, and the link's CAS gives all readers one order. Readers
 * take nothing out of the list. Each follows the links from a cursor of its own, and the writers
 * move the head, to drop what is too old. broadcast.c has the writers, reading.h the readers,
 * subscribers.h the subscribers and pins.h what keeps a cell while it is read.
 *
 * Layout  struct broadcast. Items are numbered from 1, in 64 bits.
 *
 *                 head                                        tail
 *                  ▼                                           ▼
 *         ┌───┐  ┌───┐   ┌───┐   ┌───┐   ┌───┐   ┌───┐       ┌───┐     With a maxsize of 3, a
 *         │ 2 │  │ 6 ├──►│ 7 ├──►│ 8 ├──►│ 9 ├──►│10 ├──────►│11 │     reader gets 9 or later.
 *         └───┘  └───┘   └───┘   └───┘   └───┘   └───┘       └───┘     The head follows in steps.
 *           ▲ a slow reader's pin                  ▲ a cursor          Items 3 to 5 are gone.
 *
 *         total  in a cell: the item's number, rotated so that its low bits are the position.
 *         pin    a position above the reader's token, and whether it keeps that cell, the next or
 *                both. 0 if nobody has it.
 *         slot   a subscription's word (a serial number above a flag and its reader's token), the
 *                number of the item that it read last, and how many it has missed.
 *
 * States  Cell    WRITING -> QUEUED, the link, then SPENT. It is free once the head is past it
 *                 and no pin names it. Each writer works that out, so nobody has to mark it.
 *         Slot    vacant -> a token -> COUNTED, once it has its number -> vacant, with a new serial
 *                 A subscriber that keeps only the newest few is LOSSY instead, and so no writer
 *                 waits for it. It is the only kind that a Latest has.
 *
 * Copies  A copy of a handle takes its slot over, while the old holder may be paused inside a read.
 *         So a read counts only once a CAS has moved the slot's number on, and one of them loses.
 *         That CAS may come after the slot has gone to someone else, so a slot that was ever taken
 *         over goes to a subscriber that starts past its number, unless no other slot is vacant.
 *
 * Barriers  (Q) after setting a pin pairs with (R) between reading the head and reading the pins:
 *           either the reader sees that the head has passed, or the writer sees the pin. (S)
 *           loosening a pin pairs with (T) reading it: no cell is overwritten while it is read.
 *           Entering the hazards, once a slot is COUNTED, pairs with the eventcount's fence after a
 *           link: either the subscriber sees that item, or its writer sees the slot. (V) changing a
 *           slot pairs with (W) reading it, so a writer that finds room sees what the reader wrote
 *           before. Discarding, as (A), pairs with (Y) finding that. The rest are elastic.h's.
 *
 * Wakes   An item wakes every reader. A read wakes one writer, which wakes the next if it got room.
 *
 * Death   killed...                 then...
 *         writing                   as in elastic.h. Once linked, the item is delivered.
 *         before moving the head    the next writer moves it.
 *         holding a pin             it is cleared before the list next grows or shrinks.
 *         in a slot                 it is vacated by a writer that it holds back, or by a new
 *                                   subscriber that finds none free.
 *
 * Limit   PINS items can be in readers' hands at once.
 */
#pragma once

#include "core/elastic/elastic.h"

/* The model checker makes these small. */
#ifndef SUBSCRIBERS
#define SUBSCRIBERS 64
#define READER_SLOT_GAP (LINE - 16)
#define PIN_LINES 32
#define PINS_PER_LINE 8
#define PIN_STRIDE (LINE / 8)
/* The head moves after this many small items, since each move is an atomic update. */
#define ITEMS_PER_DROP 32
/* The pin of an item over this size lets go of the cell before it, which may be as large. */
#define WORTH_NARROWING 4096
#endif

#define PINS (PIN_LINES * PINS_PER_LINE)
#define COUNTED (UINT64_C(1) << 31)
#define LOSSY (UINT64_C(1) << 30)
/* As a handle's cursor: start at the head. No cell has this address. */
#define NO_CURSOR 1

struct progress {
    uint64_t taken, missed;
    uint32_t was_taken_over;
    char gap[READER_SLOT_GAP - 4];
};

struct broadcast {
    struct elastic list;
    uint64_t reader_slot_words[SUBSCRIBERS];
    uint32_t joins; /* Grows whenever a slot comes to be COUNTED. */
    uint32_t unused;
    /* When a Latest's newest item was set. Earlier releases leave these alone. */
    uint64_t stamps[2];
    char gap[READER_SLOT_GAP - 8];
    struct progress reader_slots[SUBSCRIBERS];
    uint64_t pins[PIN_LINES][PIN_STRIDE];
};

static_assert(SUBSCRIBERS != 64 || offsetof(struct broadcast, reader_slot_words) == 267776,
              "format version 2");
static_assert(SUBSCRIBERS != 64 || offsetof(struct broadcast, reader_slots) == 268416,
              "format version 2");
static_assert(SUBSCRIBERS != 64 || sizeof(struct broadcast) == 280704, "format version 2");

/* A writer's own list of the positions below its floor that were pinned when it raised that. */
struct pinned {
    uint32_t count;
    uint64_t positions[2 * PINS];
};

/* Before the handle subscribes. `most` is at most a Broadcast's own `maxsize`, or 1 for a
 * Latest. */
INLINE void keep_only_newest(struct queue *queue, uint32_t most) {
    queue->maxsize = most;
    queue->share.blocks = false;
    queue->share.is_lossy = true;
}

INLINE uint64_t flag_of_reader(const struct share *share) {
    return share->is_lossy ? LOSSY : COUNTED;
}

/* The rest of the operations are a queue's. For `take`, `count`, `watch` and `detach`, a
 * Broadcast's handle must have subscribed. A Latest's `take` waits for an item that is newer than
 * `taken`. */
struct subscriber_ops {
    /* Starts `history` items back. DONE, NO_READER_SLOT, NO_MEMORY or DAMAGED. */
    enum outcome (*subscribe)(struct queue *, uint32_t history);
    /* Finds the number of the newest item. DONE, NO_MEMORY or DAMAGED. */
    enum outcome (*newest)(const struct queue *, uint64_t *number);
    /* Including those that have been dropped since the handle's last read. */
    uint64_t (*missed)(struct queue *);
    /* Those that are alive. */
    uint32_t (*subscribers)(const struct queue *);
    /* As `newest`, for a Latest, with the time since that item was set, or -1 if unknown. */
    enum outcome (*age)(const struct queue *, uint64_t *number, int64_t *nanoseconds);
};
