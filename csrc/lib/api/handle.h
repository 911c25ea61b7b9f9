/* What every handle of the public API starts with: its object, and its way of waiting. */
#pragma once

#include "lib/failure.h"
#include "lib/named.h"
#include "lib/wait.h"

/* A cancel wakes this many of a handle's waiters at once. Any more notice within a short slice. */
#define SLEEPERS 8

struct handle {
    struct object *object;
    void *memory;
    const struct peer *me;
    unsigned long opened_in; /* The generation. */
    uint32_t joined_in;      /* A later one, in which this process has taken its token. */
    uint32_t is_cancelled;
    uint32_t is_taken[SLEEPERS];
    struct sleeper sleepers[SLEEPERS];
    struct link link; /* For the class's own use. */
    bool (*is_held)(const struct handle *);
};

/* A number of the shape that the caller may have left out. */
struct choice {
    bool is_given;
    uint64_t value; /* The default, if not. */
};

struct wanted {
    uint32_t kind;
    size_t handle_size;
    struct choice shape[SHAPE_SIZE];
    int (*fill)(struct object *, void *context);
    void *context;
};

/* Stands in for NULL options. */
const armsync_options *or_defaults(const armsync_options *);

/* `out` points to a pointer to the class's handle, and the rest of that is zeros. */
int open_handle(void *out, const char *name, const armsync_options *, const struct wanted *);
/* Another handle, on memory in the same object. */
int open_beside(void *out, const struct handle *, size_t handle_size, void *memory);
/* Sets *out to NULL, and returns ARMSYNC_INVALID. */
int refuse(void *out, const char *reason);
void free_handle(struct handle *);
/* In keeping.c. */
void close_unless_held(struct handle *, bool (*is_held)(const struct handle *));

void cancel_handle(struct handle *);

void join_after_fork(struct handle *);

/* Call it before `me` is used. */
INLINE void stay_joined(struct handle *handle) {
    if (__builtin_expect(handle->opened_in != generation, 0))
        join_after_fork(handle);
}

/* Through the backend, since the compiler's own barriers for ARMv6 may not run on a later CPU. */
INLINE uint32_t load_word(const void *word) {
    return (uint32_t)core.atomic.widths[2]->load[ACQUIRE](word);
}

typedef enum outcome (*attempt_fn)(void *handle, void *context, struct waiter *);

/* `uses` is the count that struct habits describes. */
int wait_for(struct handle *, attempt_fn, void *context, int64_t timeout, struct waiter *,
             uint32_t uses);

int result_of(int outcome);

/* The whole of a call that may wait. */
INLINE int perform(struct handle *handle, attempt_fn attempt, void *context, int64_t timeout) {
    if (!handle || timeout < 0)
        return ARMSYNC_INVALID;
    stay_joined(handle);
    struct waiter waiter;
    reset_waiter(&waiter, timeout ? 0 : LAST_TRY);
    int outcome = attempt(handle, context, &waiter);
    if (outcome == DONE)
        return ARMSYNC_OK;
    return result_of(outcome == BLOCKED && timeout
                         ? wait_for(handle, attempt, context, timeout, &waiter, 0)
                         : outcome);
}
