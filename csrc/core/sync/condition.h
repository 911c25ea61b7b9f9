/* The waiters of a condition variable. Each has a slot that names it, so a notify can pass over one
 * that has died instead of being swallowed by it.
 *
 * Layout    Room for a lock, three counters, then the slots. A slot is a state and a ticket, which
 *           gives the order of arrival.
 * States    free (0), waiting (a token, with SLEEPING once it needs a wake), or NOTIFIED.
 *           A waiter for whom there is no slot stands, and every notify wakes all who stand.
 * Barriers  None: `enroll` and `notify` run under the condition's lock, and a waiter takes that
 *           lock again before it looks at anything. Those who stand pair up as in eventcount.h.
 * Death     while waiting     the notify that comes to its slot frees it and goes on to the next.
 *           once notified     the slot is reclaimed when there is no free one.
 *           while notifying   a notified waiter notices within a slice.
 */
#pragma once

#include "core/sync/recursive.h"

#ifndef WAITER_SLOTS /* The model checker has few. */
#define WAITER_SLOTS 1008
#endif
#define WAITER_SLOT_NOTIFIED (UINT32_C(1) << 30)
#define WAITER_SLOT_SLEEPING (UINT32_C(1) << 31)

struct condition {
    struct recursive lock;
    uint32_t tickets, slots_used, notifies;
    uint32_t standing; /* An eventcount for those who stand, signalled at every notify. */
    char gap[LINE - 32];
    struct {
        uint32_t state, ticket;
    } slots[WAITER_SLOTS];
};

static_assert(offsetof(struct condition, slots) == 128, "format version 1");
static_assert(WAITER_SLOTS != 1008 || sizeof(struct condition) == 8192, "format version 1");

struct waiter_slot {
    uint32_t index;    /* WAITER_SLOTS for one who stands. */
    uint32_t notifies; /* As they were on arrival. */
};

struct condition_ops {
    void (*enroll)(struct condition *, const struct peer *me, struct waiter_slot *);
    /* DONE or BLOCKED. */
    enum outcome (*wait)(struct condition *, const struct waiter_slot *, struct waiter *);
    /* Whether it had been notified. */
    bool (*leave)(struct condition *, const struct waiter_slot *);
    void (*notify)(struct condition *, const struct peer *me, uint32_t count);
};
