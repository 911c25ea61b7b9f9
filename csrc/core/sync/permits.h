/* A bounded semaphore that knows who holds each permit, so that a dead holder's come back.
 *
 * Layout  an eventcount, and then a word for each permit: its holder's token, or 0. A free one has
 *         PERMIT_DIED if its holder died and nobody has been told.
 *
 * A process's permits are alike, so it gives back the first that it finds. All its threads look in
 * one direction, and so none can pass over the last one that is left for it.
 *
 * Barriers  (A) before the store that gives a permit pairs with (B) after the store that takes it,
 *           as in semaphore.h. Sleepers are as in eventcount.h.
 *
 * Death   with a permit    an attempt that finds none free, and probes, takes it over.
 *         owing a wake     others sleep out their slice.
 */
#pragma once

#include "core/waiter.h"

/* A blocked attempt reads them all. */
#define MOST_PERMITS 10000
#define PERMIT_DIED (UINT32_C(1) << 29)

struct permits {
    uint32_t eventcount, holders[];
};

struct permit_ops {
    /* DONE, RECOVERED or BLOCKED. */
    enum outcome (*down)(struct permits *, uint32_t bound, const struct peer *me, struct waiter *);
    /* DONE or NOT_HELD. `flag` is PERMIT_DIED to tell the next holder again, or 0. */
    enum outcome (*up)(struct permits *, uint32_t bound, const struct peer *me, uint32_t flag);
    /* Those that this process holds, or else those that no live process does. */
    uint32_t (*count)(struct permits *, uint32_t bound, const struct peer *me, bool mine);
};
