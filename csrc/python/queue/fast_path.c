#include "python/queue/fast_path.h"

#include "python/codec/decoder.h"
#include "python/codec/encoder.h"
#include "python/codec/scratch.h"

/* One item. */

PER_THREAD struct copy arrived;

static bool copy_raw_item(void *copy, const char *data, uint32_t size, UNUSED uint32_t encoding) {
    ASSUME(size <= FAST_SIZE);
    copy_payload(copy, data, size, AS_BYTES);
    return false;
}

NOINLINE bool copy_pickle(void *copy, const char *data, uint32_t size) {
    copy_payload(copy, data, size, AS_PICKLE);
    return false;
}

static bool copy_item(void *copy, const char *data, uint32_t size, uint32_t encoding) {
    return encoding == AS_BYTES ? copy_raw_item(copy, data, size, encoding)
                                : copy_pickle(copy, data, size);
}

void offer_fast(Queue *self, const struct fast_ops *ops) {
    self->fast = ops;
    STORE_SHARED(self->fast_below, FAST_SIZE + 1);
    self->receive = self->raw ? copy_raw_item : copy_item;
}

/* Putting several. */

/* Writes the pickle of a small plain item, and returns its size. 0 for any other, or with an
 * exception set. */
static uint32_t write_plain(char *to, PyObject *item) {
    struct scratch *plain = encode_plain(item);
    if (!plain)
        return 0;
    size_t size = plain->splices || plain->parts || plain->size > FAST_SIZE ? 0 : plain->size;
    memcpy(to, plain->data, size);
    return_scratch(plain);
    return (uint32_t)size;
}

PyObject *pack(struct batch *batch, PyObject *iterator, bool raw) {
    char *to = batch->space, *last_start = to + BATCH_SPACE - FAST_SIZE;
    iternextfunc next = PyType_GetSlot(Py_TYPE(iterator), Py_tp_iternext);
    batch->is_full = false;
    for (batch->count = 0; batch->count < FAST_ITEMS && to <= last_start; batch->count++) {
        PyObject *object = next(iterator);
        struct item *item = &batch->items[batch->count];
        if (!object)
            return NULL;
        if (PyBytes_CheckExact(object)) {
            if (Py_SIZE(object) > FAST_SIZE)
                return object;
            *item = (struct item){PyBytes_AsString(object), (uint32_t)Py_SIZE(object), AS_BYTES};
            batch->owners[batch->count] = object;
            continue;
        }
        *item = (struct item){to, raw ? 0 : write_plain(to, object), AS_PICKLE};
        if (!item->size)
            return object;
        to += item->size;
        batch->owners[batch->count] = NULL;
        Py_DECREF(object);
    }
    batch->is_full = true;
    return NULL;
}

void unpack(struct batch *batch) {
    for (uint32_t i = 0; i < batch->count; i++)
        Py_XDECREF(batch->owners[i]);
}

uint32_t put_several(Queue *self, const struct item *items, uint32_t count) {
    CRITICAL(&self->base);
    uint32_t sent = is_ready(self) ? self->fast->put_several(&self->queue, items, count) : 0;
    self->base.habits.uses += sent;
    if (sent)
        trim_if_wanted(self->ops, &self->queue);
    return sent;
}

/* Getting several. */

struct gathering {
    PyObject *list;
    bool raw, has_copy;
    struct copy copy; /* Of the item that ended it, whose decoding may run any code, or fail. */
};

static bool gather(void *context, const char *data, uint32_t size, uint32_t encoding) {
    struct gathering *gathering = context;
    if (gathering->raw)
        encoding = AS_BYTES;
    PyObject *item = encoding == AS_BYTES ? PyBytes_FromStringAndSize(data, (Py_ssize_t)size)
                                          : decode_purely(data, size);
    bool is_listed = item && PyList_Append(gathering->list, item) == 0;
    Py_XDECREF(item);
    if (!is_listed) {
        PyErr_Clear();
        copy_payload(&gathering->copy, data, size, (enum encoding)encoding);
        gathering->has_copy = true;
    }
    return is_listed;
}

static uint32_t take_several(Queue *self, struct gathering *gathering, uint32_t most) {
    CRITICAL(&self->base);
    if (!self->fast || !is_ready(self) || !can_copy_small_items())
        return 0;
    gathering->raw = self->raw;
    bool was_paused = pause_collector();
    uint32_t taken = self->fast->get_several(&self->queue, gather, gathering, most);
    resume_collector(was_paused);
    self->base.habits.uses += taken;
    return taken;
}

int get_several(Queue *self, PyObject *list, Py_ssize_t most, PyObject **last) {
    struct gathering gathering = {.list = list};
    uint32_t taken =
        take_several(self, &gathering, most < FAST_ITEMS ? (uint32_t)most : FAST_ITEMS);
    if (gathering.has_copy && !(*last = decode(&gathering.copy)))
        return RAISED;
    return taken ? DONE : BLOCKED;
}
