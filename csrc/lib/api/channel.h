/* The handle of every class that carries items.
 *
 * Its lock stands where Python has the GIL. It is held for one attempt at a time, and so never
 * across a sleep, a loan or the copy of a large item. A fork waits for every channel's lock.
 */
#pragma once

#include "lib/api/handle.h"
#include "lib/items.h"

#include <pthread.h>

struct channel {
    struct handle handle;
    pthread_mutex_t lock;
    struct item_parts parts;
    struct queue queue;
    struct region region;
    uint32_t uses;  /* As in struct habits. */
    size_t holders; /* The caller's handle, and each loan. */
    bool is_closed;
    struct pinned pinned[]; /* A writer of a Broadcast or a Latest has one. */
};

#define WRITER_SIZE (sizeof(struct channel) + sizeof(struct pinned))

/* Completes a handle that has just been opened with that `result`, or frees it. */
int set_channel_up(void *out, int result, bool is_writer);
void close_channel(struct channel *);
int shut_channel_down(struct channel *);

INLINE void enter(struct channel *self) {
    stay_joined(&self->handle);
    pthread_mutex_lock(&self->lock);
}

/* Unlocks, and returns the result for an outcome. */
int leave_with(struct channel *, enum outcome);

/* `version` is a Latest's, as in armsync.h. */
int channel_put(struct channel *, const void *data, size_t size, int64_t timeout);
int channel_get(struct channel *, void *buffer, size_t capacity, size_t *size, uint64_t *version,
                int64_t timeout);
int lend_room(struct channel *, size_t size, armsync_loan *, int64_t timeout);
int lend_item(struct channel *, armsync_loan *, uint64_t *version, int64_t timeout);
