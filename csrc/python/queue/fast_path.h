/* Small items by the core's fast operations (core/queue.h), singly or in batches.
 *
 * Whenever these move nothing, for whatever reason, the caller goes the usual path of put.h or
 * get.h, which waits or raises. No Python code may run inside the core, so nothing here needs a
 * pin. Each takes its own critical section.
 */
#pragma once

#include "python/codec/copy.h"
#include "python/codec/payload.h"
#include "python/queue/queue_state.h"
#include "python/waiting/call.h"

static_assert(AS_PARTS == FAST_ENCODINGS, "copying the parts makes a list, which may collect");

/* For a handle whose `raw` has been set. */
void offer_fast(Queue *, const struct fast_ops *);

INLINE bool is_ready(const Queue *self) { return self->base.usable_in == generation; }

/* One item. */

INLINE bool put_fast(Queue *self, const char *data, uint32_t size, enum encoding encoding) {
    CRITICAL(&self->base);
    if (!is_ready(self) || !self->fast->put_one(&self->queue, data, size, encoding))
        return false;
    self->base.habits.uses++;
    trim_if_wanted(self->ops, &self->queue);
    return true;
}

INLINE bool put_as_bytes(Queue *self, PyObject *item) {
    return PyBytes_CheckExact(item) && (size_t)Py_SIZE(item) < LOAD_SHARED(self->fast_below) &&
           put_fast(self, PyBytes_AsString(item), (uint32_t)Py_SIZE(item), AS_BYTES);
}

INLINE bool put_encoded(Queue *self, struct payload *payload) {
    return payload->sent =
               payload->size < LOAD_SHARED(self->fast_below) && payload->data &&
               put_fast(self, payload->data, (uint32_t)payload->size, payload->encoding);
}

/* Like `first_try`, it spares the usual case a stack frame and its canary. */
extern HIDDEN PER_THREAD struct copy arrived;

/* If this is true, the caller must decode `arrived` next. */
INLINE bool get_fast(Queue *self) {
    CRITICAL(&self->base);
    if (!self->receive || !is_ready(self) || !can_copy_small_items() ||
        !self->fast->get_one(&self->queue, self->receive, &arrived))
        return false;
    self->base.habits.uses++;
    return true;
}

/* Several. */

#define BATCH_SPACE (4 * FAST_SIZE)

struct batch {
    uint32_t count;
    bool is_full;
    struct item items[FAST_ITEMS];
    PyObject *owners[FAST_ITEMS]; /* Of the items that are bytes. The rest lie in `space`. */
    char space[BATCH_SPACE];
};

/* For the iterator of a list, a tuple or a range, which raises no StopIteration. Draws items until
 * the batch is full, or there are no more. If it draws one that cannot go this way, it stops and
 * returns that. The caller unpacks the batch, even if an exception is set. */
PyObject *pack(struct batch *, PyObject *iterator, bool raw);
void unpack(struct batch *);

/* Returns how many went. */
uint32_t put_several(Queue *, const struct item *, uint32_t count);

/* Appends up to `most` items to the list. The last may be left in *last instead, for the caller to
 * append. DONE, RAISED, or BLOCKED if it has taken none. */
int get_several(Queue *, PyObject *list, Py_ssize_t most, PyObject **last);
