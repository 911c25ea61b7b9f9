#include "python/queue/get.h"

#include "python/codec/views.h"
#include "python/queue/fast_path.h"
#include "python/queue/loan.h"

/* Taking. */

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
    bool as_view;          /* The caller said copy=False. */
};

INLINE enum encoding encoding_of(const Queue *self, const struct slot *slot) {
    return self->raw ? AS_BYTES : (enum encoding)slot->encoding;
}

static PyObject *destination_for(const Queue *self, const struct taking *taking) {
    enum encoding encoding = encoding_of(self, &taking->slot);
    return taking->as_view && encoding != AS_PICKLE ? make_destination_for_view(taking->slot.size)
                                                    : make_destination(taking->slot.size, encoding);
}

/* After TOO_MANY. If that is also the result, the item stays, and so does its claim to a wake. */
NOINLINE enum outcome take_if_memory_allows(Queue *self, struct taking *taking, uint32_t limit,
                                            struct waiter *waiter) {
    struct queue *queue = &self->queue;
    struct slot *slot = &taking->slot;
    enum outcome outcome;
    do {
        PyObject *made = destination_for(self, taking);
        if (!made)
            unmap_in_attempt(queue);
        if (!made && !(made = destination_for(self, taking))) {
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

/* Takes only an item that it can lend, or that there is memory to copy. One that is LEAVING may not
 * have the GIL. */
static inline enum outcome attempt_take(Attachment *at, void *context, struct waiter *waiter) {
    Queue *self = (Queue *)at;
    struct taking *taking = context;
    bool has_spare = (waiter->flags & LEAVING) || can_copy_small_items();
    taking->destination = NULL;
    if (taking->as_view && self->claims != NO_CLAIMS && has_spare)
        return attempt_borrow(at, &taking->slot, waiter);
    enum outcome outcome =
        has_spare ? take(self, &taking->slot, waiter) : take_up_to(1, self, &taking->slot, waiter);
    return outcome == TOO_MANY
               ? take_if_memory_allows(self, taking, has_spare ? SMALL_ITEM : 1, waiter)
               : outcome;
}

/* Unloading. */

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

static struct copy copy_for_view(Queue *self, struct taking *taking) {
    struct slot *slot = &taking->slot;
    if (encoding_of(self, slot) != AS_PICKLE)
        return (struct copy){
            COPY_IS_VIEW, .object = copy_as_view(taking->destination, slot->payload, slot->size)};
    return taking->destination
               ? copy_into(taking->destination, slot->payload, slot->size, AS_PICKLE)
               : copy_slowly(slot->payload, slot->size, AS_PICKLE);
}

/* A pickle with nothing beside it has no use for a loan. But one is made, whatever the limits, of
 * any item that there is no memory to copy. */
static struct copy lend_or_copy(Queue *self, struct taking *taking) {
    struct slot *slot = &taking->slot;
    bool can_lend = self->claims != NO_CLAIMS && !taking->destination;
    bool is_pickle = encoding_of(self, slot) == AS_PICKLE;
    if (!can_lend || is_pickle || !may_lend(self, slot)) {
        struct copy copy;
        if (copies_outside(self, slot->size)) {
            OUTSIDE_SECTIONS;
            copy = copy_for_view(self, taking);
        } else {
            copy = copy_for_view(self, taking);
        }
        if (copy.object || !can_lend) {
            ADD_SHARED(self->copied, !can_lend || !is_pickle);
            self->ops->finish(&self->queue, slot);
            return copy;
        }
        PyErr_Clear();
    }
    return (struct copy){COPY_IS_VIEW, .object = lend_as_view(self, slot)};
}

NOINLINE PyObject *unload_as_view(Queue *self, struct taking *taking) {
    enum encoding encoding = encoding_of(self, &taking->slot);
    bool has_copied = false;
    self->base.habits.uses++;
    pin(&self->base);
    size_t copied = LOAD_SHARED(self->copied);
    struct copy copy = lend_or_copy(self, taking);
    bool is_lent = LOAD_SHARED(self->copied) == copied;
    unpin(&self->base);
    OUTSIDE_SECTIONS;
    if (copy.kind != COPY_IS_VIEW)
        return decode(&copy);
    PyObject *item = decode_view(copy.object, encoding, &has_copied);
    ADD_SHARED(self->copied, is_lent && has_copied);
    return item;
}

static PyObject *unload_and_decode(Queue *self, struct taking *taking) {
    if (taking->as_view)
        return unload_as_view(self, taking);
    struct copy copy = unload(self, taking);
    OUTSIDE_SECTIONS;
    return decode(&copy);
}

/* The calls. */

INLINE int wait_and_take(Queue *self, struct taking *taking, int64_t timeout) {
    return would_deadlock(self, GETTING, timeout)
               ? RAISED
               : perform(step_on(self, attempt_take, taking, timeout, 0));
}

int get_as_view(Queue *self, PyObject **item, int64_t timeout) {
    struct taking taking = {.as_view = true};
    CRITICAL(&self->base);
    int outcome = wait_and_take(self, &taking, timeout);
    return outcome != DONE || (*item = unload_as_view(self, &taking)) ? outcome : RAISED;
}

INLINE int wait_and_copy(Queue *self, struct copy *copy, int64_t timeout) {
    struct taking taking;
    taking.as_view = false;
    CRITICAL(&self->base);
    int outcome = wait_and_take(self, &taking, timeout);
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

/* An awaitable is given all its arguments by position. */
NOINLINE bool parse_get(const struct request *request, int64_t *timeout, bool *as_view) {
    struct signature signature = {"get", 0, 2 + request->awaited, {"block", "timeout", "copy"}};
    PyObject *values[MAX_PARAMETERS];
    return match_request(&signature, request, values) &&
           parse_timeout(values[0], values[1], LIKE_QUEUE, timeout) &&
           parse_copy(values[2], as_view);
}

NOINLINE PyObject *get_slowly(Queue *self) {
    PyObject *item = NULL;
    int outcome = wait_and_get(self, &item, FOREVER);
    return outcome == DONE ? item : raise_for(&self->base, outcome, GETTING);
}

NOINLINE PyObject *parse_and_get(CALL_PARAMETERS) {
    PyObject *item = NULL;
    int64_t timeout;
    bool as_view;
    int outcome = parse_get(&REQUEST, &timeout, &as_view)
                      ? (as_view ? get_as_view : get_item)(queue_of(self), &item, timeout)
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
    if (!parse_get(request, &timeout, &((struct taking *)step->context)->as_view))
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
        struct taking taking = {0}; /* Of whichever item is next by now. */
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
    struct signature signature = {"wait", 1, 2 + request->awaited, {"version", "timeout", "copy"}};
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
    return version >= 0 && parse_timeout(NULL, values[1], LIKE_QUEUE, &step->timeout) &&
           parse_copy(values[2], &newer->taking.as_view);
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

/* A Latest's get. If the item is too old, or of unknown age, it waits for the next. */

static bool skip_if_stale(Queue *self, PyObject *max_age, uint64_t *version) {
    double seconds = PyFloat_AsDouble(max_age);
    int64_t age;
    if (!(seconds >= 0))
        return PyErr_Occurred()
                   ? false
                   : PyErr_Format(PyExc_ValueError, "max_age must be 0 or more seconds") != NULL;
    CRITICAL(&self->base);
    int outcome =
        usable(&self->base) ? (int)core.subscribers.age(&self->queue, version, &age) : RAISED;
    if (outcome != DONE)
        return raise_for(&self->base, outcome, GETTING);
    if (age >= 0 && (double)age <= seconds * SECOND)
        *version = 0;
    return true;
}

static bool prepare_fresh(struct step *step, const struct request *request) {
    struct signature signature = {
        "get", 0, request->awaited ? 4 : 2, {"block", "timeout", "copy", "max_age"}};
    struct newer *fresh = step->context;
    PyObject *values[MAX_PARAMETERS];
    fresh->version = 0;
    if (!match_request(&signature, request, values) ||
        !parse_timeout(values[0], values[1], LIKE_QUEUE, &step->timeout) ||
        !parse_copy(values[2], &fresh->taking.as_view) ||
        (values[3] && values[3] != Py_None &&
         !skip_if_stale((Queue *)step->at, values[3], &fresh->version)))
        return false;
    step->attempt = attempt_newer;
    step->subject[0] = fresh->version;
    return true;
}

static const struct operation fresh = {sizeof(struct newer), prepare_fresh, .finish = finish_get};

PyObject *latest_get(CALL_PARAMETERS) {
    struct newer context;
    return keywords ? run_blocking(&fresh, &context, REQUEST) : queue_get(CALL_ARGUMENTS);
}

PyObject *latest_get_async(CALL_PARAMETERS) { return new_awaitable(&fresh, CALL_ARGUMENTS); }
