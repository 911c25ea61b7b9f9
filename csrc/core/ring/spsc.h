/* A ring of records for one producer and one consumer (Lamport's queue, with cached positions).
 *
 * Layout  Each side has an end and a position, each on a line of its own; the ring follows.
 *         A position is 64 bits: a count of items above a byte offset, whose low bits are flags.
 *         One store therefore publishes a record, counts it and learns whether anyone sleeps.
 *         A record is a 32-bit size, a 32-bit encoding and the payload, padded to 8 bytes. It never
 *         wraps: a header with the encoding SKIP sends the consumer back to the start. An item is
 *         at most half the ring, so an empty ring has room for it wherever the positions stand.
 *
 * States  The ends are as in ends.h.
 *         A side retries only when a flag of its position is set under it: three times at most.
 *
 * Barriers  (A) publishing the tail pairs with (B) reading it: no record is read before it is
 *           written. (C) advancing the head pairs with (D) reading it: none is overwritten while it
 *           is read. (G) shutting down pairs with (B) and (D), and with (H) after a side finds the
 *           flag in its own position. (E) and (F) are in ends.h.
 *
 * Death   A side changes nothing that the other looks at until it moves its position. A producer
 *         killed before that leaves no item; a consumer killed before that leaves the item for its
 *         successor. The successor proves the token in the end dead and replaces it.
 */
#pragma once

#include "core/queue.h"

#define SPSC_MIN_BUFFER 64

/* Set in a position by anyone, with an atomic update, so no item is published after SHUT. */
#define POSITION_SLEEPERS 1
#define POSITION_SHUT 2
#define POSITION_DISCARD 4
#define POSITION_FLAGS 7

#define RECORD_HEADER 8
#define RECORD_SKIP UINT32_MAX

struct spsc_side {
    uint32_t end, unused;
    uint64_t other; /* The other side's position as last read. Never ahead of the real one. */
    char gap1[LINE - 16];
    uint64_t position;
    char gap2[LINE - 8];
};

struct spsc {
    struct spsc_side producer, consumer;
};

static_assert(offsetof(struct spsc, producer.other) == 8, "format version 1");
static_assert(offsetof(struct spsc, producer.position) == 128, "format version 1");
static_assert(offsetof(struct spsc, consumer.position) == 384, "format version 1");
static_assert(sizeof(struct spsc) == 512, "format version 1");
