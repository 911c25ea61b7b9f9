/* A flag to wait for, in one 32-bit word.
 *
 * Layout    SET, SLEEPERS, and above them a count of the times that it was set. The count lets a
 *           waiter go even if the flag has been cleared again by the time it looks.
 * Barriers  (A) before setting and (C) clearing each pair with (B) after a look at the flag,
 *           whatever it shows. (C) also pairs with (A): whoever erases a set sees what was written
 *           before it, or the loop "wait, clear, look for work" would miss work and then sleep.
 * Death     between setting and waking, the sleepers notice within a slice.
 */
#pragma once

#include "core/waiter.h"

#define EVENT_SET 1
#define EVENT_SLEEPERS 2
#define EVENT_FLAGS 3

struct event_ops {
    void (*set)(uint32_t *word);
    void (*clear)(uint32_t *word);
    /* DONE or BLOCKED. */
    enum outcome (*wait)(uint32_t *word, struct waiter *);
};
