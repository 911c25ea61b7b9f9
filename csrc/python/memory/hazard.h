/* Using a handle's memory without its lock, in a free-threaded CPython.
 *
 * A lock round one atomic operation would triple its cost, and threads that share an AtomicInt or a
 * Mutex would contend for two lines instead of one. All that such a call needs is that close() does
 * not unmap the word under it. So it publishes a hazard pointer, on a line of its thread's own.
 *
 * Barriers  The caller stores its hazard and then loads `usable_in`; close() clears `usable_in` and
 *           then loads each hazard. All four are SEQ_CST, so one of the two sees the other.
 */
#pragma once

#include "python/common.h"

#include "os/list.h"

#ifdef Py_GIL_DISABLED

struct hazard {
    const unsigned long *usable_in; /* The attachment's. */
    struct link link;
};

extern HIDDEN __thread struct hazard *own_hazard;

struct hazard *make_hazard(void);

/* NULL, with no exception, unless it is open and joined. Until `unprotect`, nothing may block in
 * CPython. Making a number or a tuple does not. */
INLINE struct hazard *try_to_protect(const unsigned long *usable_in) {
    struct hazard *hazard = own_hazard;
    if (!hazard && !(hazard = make_hazard()))
        return NULL;
    (void)__atomic_exchange_n(&hazard->usable_in, usable_in, __ATOMIC_SEQ_CST);
    if (__builtin_expect(__atomic_load_n(usable_in, __ATOMIC_SEQ_CST) == generation, 1))
        return hazard;
    STORE_SHARED(hazard->usable_in, NULL);
    return NULL;
}

INLINE void unprotect(struct hazard *const *hazard) {
    if (*hazard)
        STORE_SHARED((*hazard)->usable_in, NULL);
}

/* Declares a variable that holds that result until the end of the block. */
#define PROTECTION __attribute__((cleanup(unprotect))) struct hazard *

/* For close(), after it has cleared `usable_in`. */
void wait_for_hazards(const unsigned long *usable_in);

#else

#define PROTECTION bool
INLINE bool try_to_protect(const unsigned long *usable_in) { return *usable_in == generation; }
INLINE void wait_for_hazards(UNUSED const unsigned long *usable_in) {}

#endif
