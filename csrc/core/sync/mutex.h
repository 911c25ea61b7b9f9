/* A mutex in one 32-bit word, which names its holder so that a dead one can be replaced.
 *
 * Layout  bits 0-28  the holder's token, or 0
 *         DIED       a holder died and nobody has dealt with it; it outlives a release on request
 *         STARVING   a waiter wants the next turn
 *         SLEEPERS   the next release must wake someone
 *
 * States  free       no token. Anyone may take it.
 *         held       a token. One CAS both locks and names the holder.
 *         reserved   no token, but STARVING. A newcomer that can wait leaves it alone.
 *
 * A release clears SLEEPERS and wakes one waiter. That waiter sets the flag again, whether or not
 * it gets the lock, for those who may sleep behind it.
 *
 * Barriers  (A) before the store that releases pairs with (B) after the store that takes. They
 *           forbid a holder to see older data than the last holder left.
 *
 * Death   while holding    the next attempt that probes takes over, and returns RECOVERED.
 *         while waiting    its flags cost one needless wake, and are then clear.
 *         owing a wake     (after releasing, or after being woken) others sleep out their slice.
 */
#pragma once

#include "core/waiter.h"

#define MUTEX_DIED (UINT32_C(1) << 29)
#define MUTEX_STARVING (UINT32_C(1) << 30)
#define MUTEX_SLEEPERS (UINT32_C(1) << 31)

struct mutex_ops {
    /* DONE, RECOVERED or BLOCKED. */
    enum outcome (*lock)(uint32_t *word, const struct peer *me, struct waiter *);
    /* DONE, NOT_HELD or HELD_ELSEWHERE. `keep` is MUTEX_DIED to tell the next holder again, or
     * 0. */
    enum outcome (*unlock)(uint32_t *word, const struct peer *me, uint32_t keep);
};
