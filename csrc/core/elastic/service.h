/* Request and reply, for any number of callers and of servers.
 *
 * A call has one slot of a table from its start to its end, and one word of that slot says who has
 * what. A short request lies in the slot, and so does a short reply. A longer one lies in a cell of
 * elastic.h, whose list is not used.
 *
 * Layout  struct service. A slot's word has a half for each side, and the caller sleeps on its own.
 *
 *         low   the caller's token, ANSWERED, DROPPED and SLEEPING
 *         high  POSTED above the call's ticket, or else the server's token
 *
 *         `posted` has a bit for each slot that may be POSTED, and servers take the lowest ticket.
 *         A cell's tag is QUEUED, with the ticket as its position and the slot as its owner.
 *
 * States  0 -> caller -> POSTED -> server -> ANSWERED or DROPPED -> 0
 *         One CAS takes a request out of POSTED: a server's, the caller's as it gives up, or a
 *         shutdown's, which leaves both ANSWERED and DROPPED. So a request runs at most once, and a
 *         caller that gives up knows whether it may have. Each side clears only its own half, so a
 *         slot goes to a new call only when both have done, and no reply can reach another call.
 *
 * Barriers  (A) posting pairs with (B) finding that. (C) accepting pairs with (D) a caller's
 *           leaving. (E) answering pairs with (F) reading the answer. (E) and (D) pair with (G)
 *           taking the slot for a new call. (H) after shutting down pairs with the eventcount's
 *           fence after a post: either that call is refused, or its caller sees (I) the flag.
 *           (J), on a new ticket, passes the end of the old call to whoever reclaims its cell.
 *
 * Wakes   A request wakes one server, and a free slot one caller. Each passes that on if it leaves
 *         more behind. An answer wakes its own caller.
 *
 * Death   killed...                      then...
 *         a caller, at any step          the slot is freed once no live server has it, by a caller
 *                                        that finds none free or by whoever wants its cells. If it
 *                                        had gone to sleep, its request is not run.
 *         a server, before accepting     nothing is lost, and another takes the request.
 *         a server, before answering     the caller proves it dead within a slice.
 *         a server, after answering      the caller gets the answer.
 *         with a cell                    one that is WRITING is reclaimed as in elastic.h, and one
 *                                        that is QUEUED once its slot has gone to 0 or to another
 *                                        ticket.
 *         owing a wake                   sleepers notice within a slice.
 *
 * Limit   CALL_SLOTS calls can be under way at once, and more wait for a slot.
 */
#pragma once

#include "core/elastic/elastic.h"

/* The model checker makes these small. */
#ifndef CALL_SLOTS
#define CALL_SLOTS 256
#define CALL_DATA 232
#define SERVICE_LINE LINE
#endif

#define POSTED_WORDS ((CALL_SLOTS + 31) / 32)

#define ANSWERED (UINT64_C(1) << 29)
#define DROPPED (UINT64_C(1) << 30)
#define SLEEPING (UINT64_C(1) << 31)
#define POSTED (UINT64_C(1) << 61)

/* A reply may have this encoding too. */
#define FAILURE QUEUE_ENCODINGS

struct call_slot {
    uint64_t word;
    uint32_t ticket, size, encoding, address;
    char data[CALL_DATA];
};

/* Of the list, it uses the eventcounts, the slabs, and `is_discarded` to say that it is shut
 * down. */
struct service {
    struct elastic list;
    uint32_t posted[SERVICE_LINE / 4];
    uint32_t tickets;
    char gap[SERVICE_LINE - 4];
    struct call_slot calls[CALL_SLOTS];
};

static_assert(CALL_SLOTS != 256 || offsetof(struct service, calls) == 268032, "format version 2");
static_assert(CALL_SLOTS != 256 || sizeof(struct call_slot) == 256, "format version 2");

/* Two tables of a queue's operations move the payloads. A slot's `place` has its call's number
 * above any cell's address, and the second table is given one that has that number already.
 *
 * requests  A caller reserves and publishes, and from then on must leave the call. A server takes
 *           and finishes, and from then on must answer or drop it.
 * replies   The server reserves and publishes. That is NOT_HELD if the caller has left. The caller
 *           takes and finishes. That is NOT_HELD if the call was dropped or its server has died,
 *           and SHUT_DOWN if it was refused.
 *
 * A take leaves the payload NULL if this process has no addresses for it. */
INLINE uint32_t call_in(const struct slot *slot) { return (uint32_t)(slot->place >> 32); }

struct call_ops {
    /* Returns whether a server had accepted it. If not, none ever will. */
    bool (*leave)(struct queue *, uint32_t call);
    void (*drop)(struct queue *, uint32_t call);
};
