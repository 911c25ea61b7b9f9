/* The waiters of a condition variable. Each has a seat that names it, so a notify can pass over one
 * that has died instead of being swallowed by it.
 *
 * Layout    Room for a lock, three counters, then the seats. A seat is a state and a ticket, which
 *           gives the order of arrival.
 * States    free (0), waiting (a token, with SLEEPING once it needs a wake), or NOTIFIED.
 *           A waiter for whom there is no seat stands, and every notify wakes all who stand.
 * Barriers  None: `sit` and `notify` run under the condition's lock, and a waiter takes that lock
 *           again before it looks at anything. Those who stand pair up as in gate.h.
 * Death     while waiting     the notify that comes to its seat frees it and goes on to the next.
 *           once notified     the seat is reclaimed when there is no free one.
 *           while notifying   a notified waiter notices within a slice.
 */
#pragma once

#include "core/sync/recursive.h"

#ifndef SEATS /* The model checker has few. */
#define SEATS 1008
#endif
#define SEAT_NOTIFIED (UINT32_C(1) << 30)
#define SEAT_SLEEPING (UINT32_C(1) << 31)

struct condition {
    struct recursive lock;
    uint32_t tickets, seats_used, notifies;
    uint32_t bell; /* A gate for those who stand, signalled at every notify. */
    char gap[LINE - 32];
    struct {
        uint32_t state, ticket;
    } seats[SEATS];
};

static_assert(offsetof(struct condition, seats) == 128, "format version 1");
static_assert(SEATS != 1008 || sizeof(struct condition) == 8192, "format version 1");

struct seat {
    uint32_t index;    /* SEATS for one who stands. */
    uint32_t notifies; /* As they were on arrival. */
};

struct condition_ops {
    void (*sit)(struct condition *, const struct peer *me, struct seat *);
    /* DONE or BLOCKED. */
    enum outcome (*wait)(struct condition *, const struct seat *, struct waiter *);
    /* Whether it had been notified. */
    bool (*leave)(struct condition *, const struct seat *);
    void (*notify)(struct condition *, const struct peer *me, uint32_t count);
};
