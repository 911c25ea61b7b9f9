/* The article's mutex and semaphore, with a deadline around the routines in arch/.
 *
 * Layout    one 32-bit word: 0 free and 1 held, or the count of permits.
 * Barriers  inside the routines.
 * Death     a dead holder's lock or permit is lost: the word names nobody.
 */
#pragma once

#include "core/waiter.h"

typedef bool (*spin_taker)(uint32_t *word, enum spin_wait, uint32_t waits);

struct spin_ops {
    spin_taker lock, down;
    /* DONE or NOT_HELD. */
    enum outcome (*unlock)(uint32_t *word, enum spin_wait);
    /* DONE or TOO_MANY. */
    enum outcome (*up)(uint32_t *word, uint32_t n, enum spin_wait);
    /* Stands in for a pause: runs the taker for up to a slice, and says whether it succeeded. */
    bool (*persist)(spin_taker, uint32_t *word, enum spin_wait, struct waiter *);
};
