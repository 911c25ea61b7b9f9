/* A meeting point for a fixed number of parties, round after round.
 *
 * Layout  A mutex and 64-bit counters, which change only under the mutex. The log is a ring of the
 *         latest rounds that did not simply end: each entry is a round that was broken, plus one,
 *         or a LOTTERY (see Indices).
 *
 * States  A round ends when `round` grows. Nobody has to leave before the next one begins, so a
 *         party that is slow or killed holds nobody up; it reads the log to learn how its own round
 *         ended. `ending` is set while the last party runs the action and ends the round.
 *
 * Indices A party's index is its order of arrival. One that withdraws from the middle leaves a gap,
 *         and the next to arrive would repeat an index. Such a round is marked in `gapped`, and
 *         ends with a LOTTERY entry: a counter from which each waiting party draws a new index.
 *
 * Barriers  The mutex orders the arrivals. (A) ending a round pairs with (B) seeing it ended, so
 *           each party sees what all wrote before they arrived, and what the action wrote. (C) a
 *           change to `arrived` or `broken` pairs with (D) a look from outside. (E) counting an
 *           entry of the log pairs with (F) reading that count: a slow party that meets the entries
 *           of later rounds does not take an unwritten one for the end of its search. (G)
 *           writing an entry pairs with (H) reading it, so one that finds an entry overwritten sees
 *           that the log has gone round.
 *
 * Death   while waiting     it has still arrived.
 *         while `ending`    the next to take the mutex breaks the barrier. Waiters look for that.
 *         otherwise         the mutex is taken over, and every counter is whole.
 *
 * Limit   A party that sleeps through BARRIER_LOG later entries takes its own round for broken.
 */
#pragma once

#include "core/waiter.h"

#define BARRIER_LOG 24

/* A flag, the low 32 bits of the round, and the 31-bit count of indices drawn. */
#define LOTTERY (UINT64_C(1) << 63)
#define LOTTERY_ROUND_SHIFT 31

struct barrier {
    uint32_t mutex, unused;
    uint64_t round, arrived, broken, ending;
    uint64_t logged, log[BARRIER_LOG];
    uint64_t gapped; /* The latest round to have a gap, plus one. */
    uint64_t spare;
};

static_assert(offsetof(struct barrier, log) == 48, "format version 1");
static_assert(sizeof(struct barrier) == 256, "format version 1");

/* One caller's visit. It sets `parties`. */
struct party {
    uint32_t parties, index;
    uint64_t round;
};

/* SHUT_DOWN stands for a broken barrier. */
struct barrier_ops {
    /* DONE, BLOCKED or SHUT_DOWN. The party whose index is the last keeps the mutex until `end`. */
    enum outcome (*arrive)(struct barrier *, const struct peer *me, struct party *,
                           struct waiter *);
    /* For the last party. If the round has been broken, or `breaks`, SHUT_DOWN; else DONE. */
    enum outcome (*end)(struct barrier *, const struct peer *me, const struct party *, bool breaks);
    /* For the others. DONE with the final index, BLOCKED or SHUT_DOWN. Finish it only once. */
    enum outcome (*wait)(struct barrier *, const struct peer *me, struct party *, struct waiter *);
    /* Undoes an arrival, unless the round is over or ending. DONE or BLOCKED. */
    enum outcome (*withdraw)(struct barrier *, const struct peer *me, const struct party *,
                             struct waiter *);
    /* Breaks the party's round if it is not over, or with no party the present one. The barrier is
     * then as new, unless it `stays` broken. DONE or BLOCKED. */
    enum outcome (*abort)(struct barrier *, const struct peer *me, const struct party *, bool stays,
                          struct waiter *);
    /* The same for the last party, between `arrive` and `end`. */
    void (*abort_in_action)(struct barrier *, bool stays);
    uint64_t (*waiting)(const struct barrier *);
    bool (*is_broken)(const struct barrier *);
};
