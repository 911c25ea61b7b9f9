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

/* What service.c builds on. */

/* Returns once the request is posted. */
int put_request(struct channel *, const void *data, size_t size, struct slot *, int64_t timeout);

/* A forked child inherits a loan, but not its slot. */
struct lent {
    struct channel *channel; /* NULL once it has ended. */
    struct slot slot;
    uint32_t generation;
    enum role { AN_ITEM, A_REQUEST, A_REPLY } role;
};

struct lent lent_in(const armsync_loan *);
void unmap_own(struct queue *);

INLINE int result_for_item(const struct channel *self, uint32_t encoding) {
    return encoding == AS_BYTES || self->parts.raw ? ARMSYNC_OK : ARMSYNC_PICKLED;
}

/* These three are called with the lock. The first keeps it, and the others give it up. */
void copy_item(struct channel *, void *to, const void *from, size_t size);
void start_loan(struct channel *, const struct slot *, enum role, armsync_loan *);
/* As leave_with, for a caller that has done with the handle or with a loan. */
int let_go_of_channel(struct channel *, enum outcome);
