/* Atomic integers: every operation of arch/, at every width and order, as a table of functions.
 *
 * Layout    the integer itself, aligned to its size. Nothing records who waits on it, so a notify
 *           is always a system call.
 * Barriers  those of the order asked for.
 * Death     an operation is one store; there is no state in between.
 */
#pragma once

#include "core/waiter.h"

enum atomic_update {
    ATOMIC_EXCHANGE,
    ATOMIC_ADD,
    ATOMIC_AND,
    ATOMIC_OR,
    ATOMIC_XOR,
    ATOMIC_SMIN,
    ATOMIC_SMAX,
    ATOMIC_UMIN,
    ATOMIC_UMAX,
    ATOMIC_UPDATE_COUNT
};

/* Operands are truncated to the width and results are zero-extended. A load that releases or a
 * store that acquires is NULL. */
struct atomic_width {
    uint64_t (*load[ORDER_COUNT])(const void *);
    void (*store[ORDER_COUNT])(void *, uint64_t);
    uint64_t (*update[ATOMIC_UPDATE_COUNT][ORDER_COUNT])(void *, uint64_t);
    /* Both leave the value seen in *expected. */
    bool (*cas[ORDER_COUNT])(void *, uint64_t *expected, uint64_t desired);
    bool (*cas_once[ORDER_COUNT])(void *, uint64_t *expected, uint64_t desired);
};

struct atomic_ops {
    const struct atomic_width *widths[4]; /* By the logarithm of the size in bytes. */
    void (*fence[ORDER_COUNT])(void);
    /* DONE once the word of 4 or 8 bytes differs from `old`; else BLOCKED. */
    enum outcome (*changed)(const void *word, size_t size, uint64_t old, struct waiter *);
};
