#include "python/memory/hazard.h"

#ifdef Py_GIL_DISABLED

#include <time.h>

__thread struct hazard *own_hazard;

/* Those of threads that a fork has lost stay, and are empty. */
static struct link hazards = {&hazards, &hazards};

static void drop_hazard(void) {
    lock_tables();
    link_remove(&own_hazard->link);
    unlock_tables();
    free(own_hazard);
    own_hazard = NULL;
}

struct hazard *make_hazard(void) {
    if (!(own_hazard = aligned_alloc(LINE, LINE)))
        return NULL;
    own_hazard->usable_in = NULL;
    lock_tables();
    link_before(&hazards, &own_hazard->link);
    unlock_tables();
    at_thread_exit(drop_hazard);
    return own_hazard;
}

void wait_for_hazards(const unsigned long *usable_in) {
    lock_tables();
    FOR_EACH_LINK(link, &hazards) {
        /* A sleep, since to yield would not let a thread of lower priority finish. */
        while (__atomic_load_n(&MEMBER_OF(struct hazard, link, link)->usable_in,
                               __ATOMIC_SEQ_CST) == usable_in)
            nanosleep(&(struct timespec){.tv_nsec = MICROSECOND}, NULL);
    }
    unlock_tables();
}

#endif
