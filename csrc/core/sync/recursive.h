/* A mutex that its owner may take again.
 *
 * Layout    a mutex word, the depth, and the holder: a token above an owner, which is a number that
 *           stands for a thread or a task within that process.
 * Barriers  the mutex's. Only the holder writes the other fields, and nobody else acts on them: a
 *           reader can find its own name there only if it put it there.
 * Death     as for the mutex. The dead holder's name matches nobody, and is overwritten.
 */
#pragma once

#include "core/waiter.h"

#define OWNER_BITS 35

struct recursive {
    uint32_t mutex, depth;
    uint64_t holder;
};

static_assert(sizeof(struct recursive) == 16, "format version 1");

struct recursive_ops {
    /* Adds `depth`. DONE, RECOVERED, BLOCKED or TOO_MANY. */
    enum outcome (*lock)(struct recursive *, const struct peer *me, uint64_t owner, uint32_t depth,
                         struct waiter *);
    /* Takes off `depth`. DONE or NOT_HELD. `keep` is as for the mutex. */
    enum outcome (*unlock)(struct recursive *, const struct peer *me, uint64_t owner,
                           uint32_t depth, uint32_t keep);
    /* The owner, if this process holds it; else 0. */
    uint64_t (*owner)(const struct recursive *, const struct peer *me);
};
