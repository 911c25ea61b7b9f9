#include "python/queue/put.h"

#include "python/queue/fast_path.h"

bool fits(Queue *self, uint64_t size) {
    if (size > self->queue.max_item_size)
        PyErr_Format(PyExc_ValueError,
                     "an item of %llu bytes is over this queue's max_item_size of %u%s",
                     (unsigned long long)size, (unsigned)self->queue.max_item_size,
                     self->queue.region ? "" : "; use a larger buffer_size, or leave that out");
    return size <= self->queue.max_item_size;
}

bool may_put(Queue *self, uint64_t size) {
    CRITICAL(&self->base);
    return usable(&self->base) && fits(self, size);
}

static inline enum outcome attempt_reserve(Attachment *at, void *slot, struct waiter *waiter) {
    Queue *self = (Queue *)at;
    return try_to_reserve(self->ops, &self->queue, slot, waiter, unmap_in_attempt);
}

int reserve_slot(Queue *self, struct slot *slot, uint64_t size, int64_t timeout) {
    *slot = (struct slot){.size = (uint32_t)size, .encoding = AS_BYTES, .lent = true};
    return usable(&self->base) && fits(self, size) && !would_deadlock(self, PUTTING, timeout)
               ? perform(step_on(self, attempt_reserve, slot, timeout, size))
               : RAISED;
}

static inline enum outcome attempt_put(Attachment *at, void *context, struct waiter *waiter) {
    struct payload *payload = context;
    Queue *self = (Queue *)at;
    struct slot slot = {.size = (uint32_t)payload->size, .encoding = payload->encoding};
    for (;;) {
        enum outcome outcome = attempt_reserve(at, &slot, waiter);
        if (outcome != DONE)
            return outcome;
        if (copies_outside(self, payload->size) && payload->is_pinned) {
            OUTSIDE_SECTIONS;
            write_payload(payload, slot.payload);
        } else {
            write_payload(payload, slot.payload);
        }
        outcome = publish_slot(self, &slot);
        payload->sent = outcome == DONE;
        if (outcome != BLOCKED)
            return outcome;
    }
}

/* For an item that has been encoded. */
INLINE bool prepare_payload(struct step *step, int64_t timeout, bool awaited) {
    Queue *self = (Queue *)step->at;
    struct payload *payload = step->context;
    CRITICAL(step->at);
    if (!usable(step->at) || !fits(self, payload->size) ||
        (!awaited && would_deadlock(self, PUTTING, timeout)))
        return false;
    *step = step_on(self, attempt_put, payload, timeout, payload->size);
    return true;
}

/* `raw` is known once the queue has been attached. */
INLINE bool encode_for(Queue *self, struct payload *payload, PyObject *item) {
    clear_payload(payload);
    return was_usable(&self->base) && encode(payload, item, self->raw);
}

INLINE int put_payload(Queue *self, struct payload *payload, int64_t timeout, uint64_t *number) {
    struct step step = {&self->base, .context = payload};
    CRITICAL(&self->base);
    pin(&self->base);
    payload->is_pinned = true;
    int outcome = prepare_payload(&step, timeout, false) ? perform(step) : RAISED;
    self->base.habits.uses++;
    if (number) /* Now, before anyone can put another. */
        *number = self->queue.share.number;
    unpin(&self->base);
    return outcome;
}

/* For bytes, the caller has tried the fast path already. */
INLINE int put_numbered(Queue *self, PyObject *item, int64_t timeout, uint64_t *number) {
    struct payload payload;
    int outcome = !encode_for(self, &payload, item) ? RAISED
                  : !PyBytes_CheckExact(item) && put_encoded(self, &payload)
                      ? DONE
                      : put_payload(self, &payload, timeout, number);
    if (outcome != DONE && !withdraw_payload(&payload))
        outcome = RAISED;
    release_payload(&payload);
    return outcome;
}

NOINLINE int encode_and_put(Queue *self, PyObject *item, int64_t timeout) {
    return put_numbered(self, item, timeout, NULL);
}

int put_item(Queue *self, PyObject *item, int64_t timeout) {
    return put_as_bytes(self, item) ? DONE : encode_and_put(self, item, timeout);
}

int put_stored(Queue *self, const struct item *item, int64_t timeout) {
    struct payload payload = {(enum encoding)item->encoding, .size = item->size,
                              .data = item->data};
    return put_payload(self, &payload, timeout, NULL);
}

int set_item(Queue *self, PyObject *item, uint64_t *number) {
    return put_numbered(self, item, FOREVER, number);
}

INLINE bool parse_put(const struct request *request, PyObject **item, int64_t *timeout) {
    static const struct signature signature = {"put", 1, 3, {"item", "block", "timeout"}};
    PyObject *values[MAX_PARAMETERS];
    if (!match_request(&signature, request, values))
        return false;
    *item = values[0];
    return parse_timeout(values[1], values[2], LIKE_QUEUE, timeout);
}

INLINE PyObject *result_of_put(Queue *self, int outcome) {
    return outcome == DONE ? Py_NewRef(Py_None) : raise_for(&self->base, outcome, PUTTING);
}

NOINLINE PyObject *parse_and_put(CALL_PARAMETERS) {
    PyObject *item;
    int64_t timeout;
    return parse_put(&REQUEST, &item, &timeout)
               ? result_of_put(queue_of(self), put_item(queue_of(self), item, timeout))
               : NULL;
}

/* With only an item there is nothing to parse. */
PyObject *queue_put(CALL_PARAMETERS) {
    if (count != 1 || keywords)
        return parse_and_put(CALL_ARGUMENTS);
    Queue *queue = queue_of(self);
    if (put_as_bytes(queue, args[0]))
        Py_RETURN_NONE;
    return result_of_put(queue, encode_and_put(queue, args[0], FOREVER));
}

static bool prepare_put(struct step *step, const struct request *request) {
    PyObject *item;
    int64_t timeout;
    clear_payload(step->context);
    return parse_put(request, &item, &timeout) &&
           encode_for((Queue *)step->at, step->context, item) &&
           prepare_payload(step, timeout, true);
}

static PyObject *finish_put(Attachment *at, void *Py_UNUSED(context), int outcome) {
    at->habits.uses++;
    return result_of_put((Queue *)at, outcome);
}

static void dispose_put(void *payload) { release_payload(payload); }

static const struct operation putting = {sizeof(struct payload), prepare_put, finish_put,
                                         .dispose = dispose_put};

PyObject *queue_put_async(CALL_PARAMETERS) { return new_awaitable(&putting, CALL_ARGUMENTS); }
