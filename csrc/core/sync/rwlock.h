/* A reader-writer lock that can name every holder, and so outlive any of them.
 *
 * Layout  A mutex, `state`, an eventcount, and a table of readers. A reader's slot is a token above
 *         the number of read holds of that process. The first 63 slots have a cache line each.
 *
 * States  A writer takes the mutex, which stops new readers, and waits for the table to empty.
 *         A reader enters its slot and then checks that the mutex is free. If it is not, the reader
 *         leaves again and queues on the mutex like a writer, holding it just long enough to enter
 *         its slot. The mutex starves nobody, so neither side starves.
 *
 * Barriers  (A) after a reader enters its slot pairs with (B) after a writer takes the mutex: they
 *           cannot both miss each other. (C) before a reader leaves pairs with (D) after a writer
 *           finds the table empty, and with (F) after a count of the readers. The mutex's release
 *           pairs with (E) after a reader finds it free: it misses neither the data nor DIED.
 *
 * Death   writing           WRITING is still set when the next side takes the mutex over.
 *         reading           the next writer proves the slot's token dead and clears it.
 *         in between        the mutex is taken over and nobody is told: nothing was held.
 *         The first two set DIED, which stays until a holder has been told.
 */
#pragma once

#include "core/waiter.h"

#ifndef READER_LINES /* The model checker has few. */
#define READER_LINES 63
#define READERS_PER_LINE (LINE / 8)
#endif

#define RWLOCK_WRITING 1
#define RWLOCK_DIED 2

struct rwlock {
    uint32_t mutex, state, eventcount, slots_used;
    char gap[LINE - 16];
    uint64_t readers[READER_LINES][READERS_PER_LINE];
};

static_assert(READER_LINES != 63 || sizeof(struct rwlock) == 8192, "format version 1");

/* `slot` is where a handle remembers the slot that it used last. It starts at 0. */
struct rwlock_ops {
    /* DONE, BLOCKED or RECOVERED. With the last it holds the write side too, to repair under. */
    enum outcome (*read)(struct rwlock *, const struct peer *me, uint32_t *slot, struct waiter *);
    /* DONE or NOT_HELD. */
    enum outcome (*end_read)(struct rwlock *, const struct peer *me, uint32_t *slot);
    /* DONE, BLOCKED or RECOVERED. */
    enum outcome (*write)(struct rwlock *, const struct peer *me, struct waiter *);
    /* DONE, NOT_HELD or HELD_ELSEWHERE. `keep` is RWLOCK_DIED to tell the next holder again, or
     * 0. */
    enum outcome (*end_write)(struct rwlock *, const struct peer *me, uint32_t keep);
    /* The read holds of this process, or of every live one. */
    uint64_t (*readers)(struct rwlock *, const struct peer *me, bool everyone);
};
