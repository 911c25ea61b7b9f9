#include "python/queue/put_get.h"

#include "python/queue/fast_path.h"

static PyObject *Full, *Empty, *ShutDown;

static void raise_no_memory(Queue *self, enum side side) {
    const struct region *region = self->queue.region;
    const char *result =
        side == PUTTING ? "the item was not sent" : "the item is still in the queue";
    PyObject *message = PyUnicode_FromFormat(
        "the queue needs %llu more bytes, and %s; %s", (unsigned long long)region->lack,
        region->error == ENOSPC && segment_fd(self->base.segment) < 0
            ? "either /dev/shm has no room for them, or its file is too short: this process has "
              "closed its descriptor, and may not open it again"
        : region->error == ENOSPC ? "/dev/shm has no room for them"
        : region->error == ENOMEM ? "this process has no memory or address space for them"
                                  : strerror(region->error),
        result);
    if (message && side == GETTING)
        PyErr_SetObject(PyExc_MemoryError, message);
    else if (message)
        restore_error(PyObject_CallFunction(PyExc_OSError, "iO", region->error, message));
    Py_XDECREF(message);
}

PyObject *raise_for(Attachment *at, int outcome, enum side side) {
    CRITICAL(at);
    if (outcome == BLOCKED && side == PUTTING)
        PyErr_SetString(Full, "there is no room; the item was not sent");
    else if (outcome == BLOCKED)
        PyErr_SetNone(Empty);
    else if (outcome == SHUT_DOWN)
        PyErr_SetString(ShutDown, side == PUTTING ? "the queue is shut down; the item was not sent"
                                                  : "the queue is shut down and has no more items");
    else if (outcome == NO_READER_SLOT)
        PyErr_Format(PyExc_RuntimeError,
                     "this Broadcast has %d subscribers, which is the most; close one first",
                     SUBSCRIBERS);
    else if (outcome == NO_PIN)
        PyErr_Format(PyExc_RuntimeError,
                     "readers have %d items in hand, which is the most; end a receive() first",
                     PINS);
    else if (outcome == HELD_ELSEWHERE && ((Queue *)at)->queue.share.reader_slot_word)
        PyErr_SetString(PyExc_RuntimeError,
                        "another process has taken this Subscription over; subscribe() again");
    else if (outcome == HELD_ELSEWHERE)
        PyErr_Format(
            PyExc_RuntimeError,
            "another live process is this SpscQueue's %s; close it there first, or use Queue",
            side == PUTTING ? "producer" : "consumer");
    else if (outcome == TOO_MANY && side == GETTING)
        PyErr_SetString(PyExc_MemoryError,
                        "no memory for a copy of the item, which is still in the queue");
    else if (outcome != RAISED && outcome != NO_MEMORY)
        raise_damaged(at);
    else if (outcome == NO_MEMORY && usable(at))
        raise_no_memory((Queue *)at, side);
    return NULL;
}

INLINE bool would_deadlock(Queue *self, enum side side, int64_t timeout) {
    if (self->borrowers[side].generation != generation || timeout != FOREVER ||
        self->borrowers[side].thread != PyThread_get_thread_ident())
        return false;
    PyErr_Format(PyExc_RuntimeError,
                 "this would wait for ever: the thread is inside %s() on this SpscQueue",
                 side == PUTTING ? "reserve" : "receive");
    return true;
}

INLINE struct step step_on(Queue *self, attempt_fn attempt, void *context, int64_t timeout,
                           uint64_t size) {
    /* An elastic queue is full for every size alike. */
    return (struct step){&self->base,   attempt,
                         context,       timeout,
                         self->manners, .size = self->queue.region ? 0 : (uint32_t)size};
}

/* Putting. */

INLINE bool fits(Queue *self, uint64_t size) {
    if (size > self->queue.max_item_size && usable(&self->base))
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
    return fits(self, size) && !would_deadlock(self, PUTTING, timeout)
               ? perform(step_on(self, attempt_reserve, slot, timeout, size))
               : RAISED;
}

/* Whether other threads should have the queue during a copy. At an end of an SpscQueue they would
 * only find it busy. */
INLINE bool copies_outside(const Queue *self, uint64_t size) {
    return !HAS_GIL && size > SMALL_ITEM && !(self->manners & IN_TURN);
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
    if (!fits(self, payload->size) || (!awaited && would_deadlock(self, PUTTING, timeout)))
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

/* Getting. */

INLINE enum outcome take(Queue *self, struct slot *slot, struct waiter *waiter) {
    return try_to_take(self->ops, &self->queue, slot, waiter, unmap_in_attempt);
}

static enum outcome take_up_to(uint32_t limit, Queue *self, struct slot *slot,
                               struct waiter *waiter) {
    self->queue.take_limit = limit;
    enum outcome outcome = take(self, slot, waiter);
    self->queue.take_limit = SMALL_ITEM;
    return outcome;
}

static enum outcome attempt_borrow(Attachment *at, void *slot, struct waiter *waiter) {
    Queue *self = (Queue *)at;
    enum outcome outcome = take(self, slot, waiter);
    return outcome == TOO_MANY ? take_up_to(0, self, slot, waiter) : outcome;
}

int take_slot(Queue *self, struct slot *slot, int64_t timeout) {
    return would_deadlock(self, GETTING, timeout)
               ? RAISED
               : perform(step_on(self, attempt_borrow, slot, timeout, 0));
}

/* An item on its way out. */
struct taking {
    struct slot slot;
    PyObject *destination; /* Of a large one, once it has been taken. */
};

INLINE enum encoding encoding_of(const Queue *self, const struct slot *slot) {
    return self->raw ? AS_BYTES : (enum encoding)slot->encoding;
}

/* After TOO_MANY. If that is also the result, the item stays, and so does its claim to a wake. */
NOINLINE enum outcome take_if_memory_allows(Queue *self, struct taking *taking, uint32_t limit,
                                            struct waiter *waiter) {
    struct queue *queue = &self->queue;
    struct slot *slot = &taking->slot;
    enum outcome outcome;
    do {
        PyObject *made = make_destination(slot->size, encoding_of(self, slot));
        if (!made)
            unmap_in_attempt(queue);
        if (!made && !(made = make_destination(slot->size, encoding_of(self, slot)))) {
            leave_item(self->ops, queue, waiter);
            return TOO_MANY;
        }
        queue->expected_size = slot->size, queue->expected_encoding = slot->encoding;
        outcome = take_up_to(limit, self, slot, waiter);
        queue->expected_size = 0;
        if (outcome == DONE && slot->size > limit)
            taking->destination = made;
        else /* Another consumer was quicker. */
            Py_DECREF(made);
    } while (outcome == TOO_MANY);
    return outcome;
}

/* Takes only an item that there is memory to copy. One that is LEAVING may not have the GIL. */
static inline enum outcome attempt_take(Attachment *at, void *context, struct waiter *waiter) {
    Queue *self = (Queue *)at;
    struct taking *taking = context;
    bool has_spare = (waiter->flags & LEAVING) || can_copy_small_items();
    enum outcome outcome =
        has_spare ? take(self, &taking->slot, waiter) : take_up_to(1, self, &taking->slot, waiter);
    taking->destination = NULL;
    return outcome == TOO_MANY
               ? take_if_memory_allows(self, taking, has_spare ? SMALL_ITEM : 1, waiter)
               : outcome;
}

/* Copies the item out of its slot, and frees that. */
INLINE struct copy unload(Queue *self, struct taking *taking) {
    struct slot *slot = &taking->slot;
    self->base.habits.uses++;
    pin(&self->base); /* Making a list may start a collection, and so run any code. */
    struct copy copy;
    if (!taking->destination) {
        copy_payload(&copy, slot->payload, slot->size, encoding_of(self, slot));
    } else if (copies_outside(self, slot->size)) {
        OUTSIDE_SECTIONS;
        copy = copy_into(taking->destination, slot->payload, slot->size, encoding_of(self, slot));
    } else {
        copy = copy_into(taking->destination, slot->payload, slot->size, encoding_of(self, slot));
    }
    self->ops->finish(&self->queue, slot);
    unpin(&self->base);
    return copy;
}

static PyObject *unload_and_decode(Queue *self, struct taking *taking) {
    struct copy copy = unload(self, taking);
    OUTSIDE_SECTIONS;
    return decode(&copy);
}

INLINE int wait_and_copy(Queue *self, struct copy *copy, int64_t timeout) {
    struct taking taking;
    CRITICAL(&self->base);
    int outcome = would_deadlock(self, GETTING, timeout)
                      ? RAISED
                      : perform(step_on(self, attempt_take, &taking, timeout, 0));
    if (outcome == DONE)
        *copy = unload(self, &taking);
    return outcome;
}

__attribute__((noinline)) int wait_and_get(Queue *self, PyObject **item, int64_t timeout) {
    struct copy copy;
    int outcome = wait_and_copy(self, &copy, timeout);
    return outcome != DONE || (*item = decode(&copy)) ? outcome : RAISED;
}

int get_item(Queue *self, PyObject **item, int64_t timeout) {
    if (!get_fast(self))
        return wait_and_get(self, item, timeout);
    return (*item = decode(&arrived)) ? DONE : RAISED;
}

NOINLINE bool parse_get(PyObject *const *args, Py_ssize_t count, PyObject *keywords,
                        int64_t *timeout) {
    static const struct signature signature = {"get", 0, 2, {"block", "timeout"}};
    PyObject *values[MAX_PARAMETERS];
    return match_arguments(&signature, args, count, keywords, values) &&
           parse_timeout(values[0], values[1], LIKE_QUEUE, timeout);
}

NOINLINE PyObject *get_slowly(Queue *self) {
    PyObject *item = NULL;
    int outcome = wait_and_get(self, &item, FOREVER);
    return outcome == DONE ? item : raise_for(&self->base, outcome, GETTING);
}

NOINLINE PyObject *parse_and_get(CALL_PARAMETERS) {
    PyObject *item = NULL;
    int64_t timeout;
    int outcome = parse_get(args, count, keywords, &timeout)
                      ? get_item(queue_of(self), &item, timeout)
                      : RAISED;
    return outcome == DONE ? item : raise_for(attachment_of(self), outcome, GETTING);
}

PyObject *queue_get(CALL_PARAMETERS) {
    if (count || keywords)
        return parse_and_get(CALL_ARGUMENTS);
    Queue *queue = queue_of(self);
    return get_fast(queue) ? decode(&arrived) : get_slowly(queue);
}

static bool prepare_get(struct step *step, const struct request *request) {
    int64_t timeout;
    if (!parse_get(request->args, request->count, request->keywords, &timeout))
        return false;
    CRITICAL(step->at);
    *step = step_on((Queue *)step->at, attempt_take, step->context, timeout, 0);
    return true;
}

static PyObject *finish_get(Attachment *at, void *taking, int outcome) {
    return outcome == DONE ? unload_and_decode((Queue *)at, taking)
                           : raise_for(at, outcome, GETTING);
}

static const struct operation getting = {sizeof(struct taking), prepare_get, .finish = finish_get};

PyObject *queue_get_async(CALL_PARAMETERS) { return new_awaitable(&getting, CALL_ARGUMENTS); }

/* Getting for a pool, in which one item must not hold up the others. */

#define BEGINNING 64

static bool read_in_hand(Queue *self, const struct slot *slot, uint64_t from, void *to,
                         size_t size) {
    uint64_t payload = core.slabs.offset_of(&self->queue, slot);
    return region_read(self->queue.region, payload + from, to, size);
}

static PyObject *drop(Queue *self, struct slot *slot) {
    char beginning[BEGINNING];
    uint32_t parts = 0;
    if (slot->encoding == AS_PARTS)
        read_in_hand(self, slot, 0, &parts, sizeof parts);
    uint64_t table = parts ? 4 * ((uint64_t)parts + 1) : 0;
    bool is_read = read_in_hand(self, slot, table, beginning, BEGINNING);
    self->ops->finish(&self->queue, slot);
    unmap_idle_slabs();
    PyErr_Format(PyExc_MemoryError, "this process has no memory or address space to %s %u bytes",
                 slot->payload ? "copy" : "map", (unsigned)slot->size);
    PyObject *error = take_error_to_annotate();
    attach_to(error, "beginning", PyBytes_FromStringAndSize(beginning, is_read ? BEGINNING : 0));
    restore_error(error);
    return NULL;
}

PyObject *queue_get_or_drop(PyObject *handle, PyObject *block) {
    Queue *self = queue_of(handle);
    PyObject *item = NULL;
    int64_t timeout = block == Py_True ? FOREVER : NO_WAIT;
    int outcome = get_item(self, &item, timeout);
    if ((outcome == TOO_MANY || outcome == NO_MEMORY) && self->queue.region) {
        CRITICAL(&self->base);
        struct taking taking; /* Of whichever item is next by now. */
        self->queue.takes_unmapped = true;
        outcome = take_slot(self, &taking.slot, NO_WAIT);
        self->queue.takes_unmapped = false;
        struct slot *slot = &taking.slot;
        if (outcome == DONE)
            return slot->payload && (taking.destination =
                                         make_destination(slot->size, encoding_of(self, slot)))
                       ? unload_and_decode(self, &taking)
                       : drop(self, slot);
    }
    return outcome == DONE ? item : raise_for(&self->base, outcome, GETTING);
}

/* Waiting for a newer item of a Latest. */

struct newer {
    struct taking taking;
    uint64_t version;
};

static enum outcome attempt_newer(Attachment *at, void *context, struct waiter *waiter) {
    struct newer *newer = context;
    struct share *share = &((Queue *)at)->queue.share;
    if (waiter->flags & LEAVING) /* It may not have the GIL, which guards the handle. */
        return BLOCKED;
    share->taken = newer->version;
    enum outcome outcome = attempt_take(at, &newer->taking, waiter);
    share->taken = 0;
    if (outcome == DONE)
        newer->version = share->number;
    return outcome;
}

static bool prepare_newer(struct step *step, const struct request *request) {
    static const struct signature signature = {"wait", 1, 2, {"version", "timeout"}};
    struct newer *newer = step->context;
    PyObject *values[MAX_PARAMETERS];
    if (!match_request(&signature, request, values))
        return false;
    int overflow;
    long long version = PyLong_AsLongLongAndOverflow(values[0], &overflow);
    if (version < 0 && !PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "version must be from 0 to 2**63 - 1");
    step->attempt = attempt_newer;
    step->subject[0] = newer->version = (uint64_t)version;
    return version >= 0 && parse_timeout(NULL, values[1], LIKE_QUEUE, &step->timeout);
}

static PyObject *finish_newer(Attachment *at, void *context, int outcome) {
    struct newer *newer = context;
    PyObject *item = finish_get(at, &newer->taking, outcome);
    return item ? Py_BuildValue("KN", (unsigned long long)newer->version, item) : NULL;
}

static const struct operation newer = {sizeof(struct newer), prepare_newer, .finish = finish_newer};

PyObject *latest_wait(CALL_PARAMETERS) {
    struct newer context;
    return run_blocking(&newer, &context, REQUEST);
}

PyObject *latest_wait_async(CALL_PARAMETERS) { return new_awaitable(&newer, CALL_ARGUMENTS); }

int start_put_get(void) {
    bool found = (Full = import_from("queue", "Full")) && (Empty = import_from("queue", "Empty")) &&
                 (ShutDown = import_from("armsync._base.errors", "ShutDown"));
    return found ? start_payloads() : -1;
}
