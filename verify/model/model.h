/* What the core calls in place of its atomics, and how the two halves of the driver meet. */
#pragma once

#include "arch/types.h"

#include <time.h>

/* One arch_* call in the source. The linker gathers them all, whether or not they ever run. */
struct site {
    const char *file;
    const char *operation;
    int line;
    unsigned char bits;
    signed char order; /* -1 unless it is a constant. */
    bool is_prepared;  /* Whether the next two have been set. */
    unsigned char weakened_to, orders_seen;
} __attribute__((aligned(64)));

enum model_update {
    MODEL_exchange,
    MODEL_add,
    MODEL_and,
    MODEL_or,
    MODEL_xor,
    MODEL_smin,
    MODEL_smax,
    MODEL_umin,
    MODEL_umax
};

/* driver.cpp: the accesses, under Relacy. */
uint64_t model_load(struct site *, const void *, enum order);
void model_store(struct site *, void *, uint64_t value, enum order);
uint64_t model_update(struct site *, void *, enum model_update, uint64_t operand, enum order);
uint64_t model_cas(struct site *, void *, uint64_t expected, uint64_t desired, enum order);
void model_fence(struct site *, enum order);
void model_fence_after_update(struct site *);
void model_relax(void);
int model_clock(clockid_t, struct timespec *);
/* Into a payload, whose first word stands for all of it. */
void *model_copy(void *to, const void *from, size_t size);
int model_thread(void);

/* record.c: what ran. */
void list_sites(void);
/* Makes the site FILE:LINE:OPERATION use that order instead of its own. Calls go unrecorded. */
void weaken(const char *place, const char *order);
enum order order_at(struct site *, enum order written);
void record_restart(void);
void record_enter(void *function, const char *unit);
void record_leave(void);
void record_access(struct site *, enum order, bool missed);
