/* A counting semaphore in one 32-bit word.
 *
 * Layout  bits 0-30  the permits
 *         SLEEPERS   the next release must wake someone
 *
 * A release of n permits clears SLEEPERS and wakes n waiters. A woken waiter sets the flag again,
 * and wakes one more if it leaves permits behind: releases made while the flag was clear woke
 * nobody. Waking only when the count leaves zero, as suits SEV, would strand futex sleepers.
 *
 * Barriers  (A) before the store that adds permits pairs with (B) after the store that takes one.
 *           They forbid taking a permit and then reading data older than its release. (C) follows
 *           the adding store because the article's listing has a DMB there; the listing lacks (A).
 *
 * Death   with a permit    the permit is lost: permits have no owner.
 *         owing a wake     others sleep out their slice.
 */
#pragma once

#include "core/waiter.h"

#define SEMAPHORE_MAX UINT32_C(0x7fffffff)
#define SEMAPHORE_SLEEPERS (UINT32_C(1) << 31)

struct semaphore_ops {
    /* DONE or BLOCKED. */
    enum outcome (*down)(uint32_t *word, struct waiter *);
    /* DONE, or TOO_MANY if the count would pass `limit`. Neither may pass SEMAPHORE_MAX. */
    enum outcome (*up)(uint32_t *word, uint32_t n, uint32_t limit);
};
