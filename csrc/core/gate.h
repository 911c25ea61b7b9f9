/* A place to sleep until some condition kept elsewhere may have changed (an event count).
 *
 * Layout    32 bits: a count of signals above GATE_SLEEPERS.
 * Barriers  (A) after a waiter's mark pairs with (B) after a signaller's change. They forbid the
 *           waiter to miss the change while the signaller misses the mark.
 * Death     a mark left behind costs one needless wake.
 *
 * A waiter marks the gate, looks at its condition again, and only then sleeps on the marked value.
 */
#pragma once

#include "arch/arch.h"
#include "core/waiter.h"

#define GATE_SLEEPERS 1

INLINE uint32_t gate_mark(uint32_t *gate) {
    uint32_t marked = arch_or32(gate, GATE_SLEEPERS, RELAXED) | GATE_SLEEPERS;
    arch_fence_after_update(); /* (A) */
    return marked;
}

/* Clears the mark, and says whether there was one. If so, the caller must wake someone. The change
 * must have been made by an atomic update, not by a plain store. */
INLINE bool gate_open(uint32_t *gate) {
    arch_fence_after_update(); /* (B) */
    uint32_t seen = arch_load32(gate, RELAXED);
    if (!(seen & GATE_SLEEPERS))
        return false;
    arch_cas32(gate, seen, seen + 1, RELAXED); /* If this fails, another signal has changed it. */
    return true;
}

INLINE void gate_signal(uint32_t *gate, int sleepers) {
    if (gate_open(gate))
        futex_wake(gate, sleepers, FUTEX_ANYONE);
}

/* Wakes everyone, including those who sleep behind a mark that a signal to one has cleared. */
INLINE void gate_signal_unmarked(uint32_t *gate) {
    arch_add32(gate, 2 * GATE_SLEEPERS, RELEASE); /* (B) */
    futex_wake(gate, FUTEX_ALL, FUTEX_ANYONE);
}
