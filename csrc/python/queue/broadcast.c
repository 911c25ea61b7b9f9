/* Broadcast, Subscription and Latest: a queue's calls, on the operations of elastic/broadcast.h.
 *
 * The shape of the first two is (maxsize, blocks, raw), and that of a Latest (raw).
 */
#include "python/parts.h"
#include "python/queue/get.h"
#include "python/queue/loan.h"
#include "python/queue/put.h"

typedef struct {
    Queue base;
    struct pinned pinned;
} Writer;

/* Broadcast. */

static PyObject *get_subscribers(PyObject *handle, void *Py_UNUSED(closure)) {
    Queue *self = queue_of(handle);
    CRITICAL(&self->base);
    return usable(&self->base) ? PyLong_FromUnsignedLong(core.subscribers.subscribers(&self->queue))
                               : NULL;
}

static PyObject *get_newest(PyObject *handle, void *Py_UNUSED(closure)) {
    Queue *self = queue_of(handle);
    uint64_t number;
    CRITICAL(&self->base);
    int outcome =
        usable(&self->base) ? (int)core.subscribers.newest(&self->queue, &number) : RAISED;
    return outcome == DONE ? PyLong_FromUnsignedLongLong(number)
                           : raise_for(&self->base, outcome, GETTING);
}

/* Subscription. */

static PyObject *subscribe(PyObject *handle, PyObject *args) {
    Queue *self = queue_of(handle);
    unsigned history;
    CRITICAL(&self->base);
    if (!PyArg_ParseTuple(args, "I", &history) || !usable(&self->base))
        return NULL;
    enum outcome outcome = core.subscribers.subscribe(&self->queue, history);
    return outcome == DONE ? Py_NewRef(Py_None) : raise_for(&self->base, (int)outcome, GETTING);
}

static PyObject *keep_newest(PyObject *handle, PyObject *args) {
    unsigned most;
    if (!PyArg_ParseTuple(args, "I", &most))
        return NULL;
    CRITICAL(attachment_of(handle));
    keep_only_newest(&queue_of(handle)->queue, most);
    Py_RETURN_NONE;
}

static PyObject *get_missed(PyObject *handle, void *Py_UNUSED(closure)) {
    Queue *self = queue_of(handle);
    CRITICAL(&self->base);
    return usable(&self->base) ? PyLong_FromUnsignedLongLong(core.subscribers.missed(&self->queue))
                               : NULL;
}

static PyObject *bookmark(PyObject *handle, PyObject *Py_UNUSED(none)) {
    const struct share *share = &queue_of(handle)->queue.share;
    CRITICAL(attachment_of(handle));
    return Py_BuildValue(share->is_lossy ? "KKIII" : "KKII", (unsigned long long)share->taken,
                         (unsigned long long)share->missed, (unsigned)share->reader_slot,
                         (unsigned)(share->reader_slot_word >> 32),
                         (unsigned)queue_of(handle)->queue.maxsize);
}

static PyObject *resume(PyObject *handle, PyObject *args) {
    struct share *share = &queue_of(handle)->queue.share;
    unsigned long long taken, missed;
    unsigned reader_slot, serial;
    if (!PyArg_ParseTuple(args, "KKII", &taken, &missed, &reader_slot, &serial))
        return NULL;
    CRITICAL(attachment_of(handle));
    share->taken = taken;
    share->missed = missed;
    share->reader_slot = reader_slot % SUBSCRIBERS;
    share->reader_slot_word = (uint64_t)serial << 32 | flag_of_reader(share);
    Py_RETURN_NONE;
}

/* Latest. */

static PyObject *set(CALL_PARAMETERS) {
    static const struct signature signature = {"set", 1, 1, {"item"}};
    PyObject *values[MAX_PARAMETERS];
    uint64_t version;
    if (!match_arguments(&signature, args, count, keywords, values))
        return NULL;
    int outcome = set_item(queue_of(self), values[0], &version);
    return outcome == DONE ? PyLong_FromUnsignedLongLong(version)
                           : raise_for(attachment_of(self), outcome, PUTTING);
}

static PyObject *get_age(PyObject *handle, void *Py_UNUSED(closure)) {
    Queue *self = queue_of(handle);
    uint64_t version;
    int64_t age;
    CRITICAL(&self->base);
    int outcome =
        usable(&self->base) ? (int)core.subscribers.age(&self->queue, &version, &age) : RAISED;
    return outcome != DONE ? raise_for(&self->base, outcome, GETTING)
           : age < 0       ? Py_NewRef(Py_None)
                           : PyFloat_FromDouble((double)age / SECOND);
}

/* Kinds. */

static bool attach_reader(Attachment *at, const uint64_t *shape) {
    return attach_as(KIND_Broadcast, at, shape);
}

static void detach_reader(Attachment *at) { core.broadcast.detach(&((Queue *)at)->queue); }

static bool attach_writer(Attachment *at, const uint64_t *shape) {
    ((Queue *)at)->queue.share.pinned = &((Writer *)at)->pinned;
    return attach_reader(at, shape);
}

static bool attach_latest(Attachment *at, const uint64_t *shape) {
    ((Queue *)at)->queue.share.pinned = &((Writer *)at)->pinned;
    return attach_as(KIND_Latest, at, shape);
}

#define WAITING "block=True, timeout=None)\n--\n\n"
#define BORROWED(name) {.ml_name = name}

static bool add_type(PyObject *module, const struct kind *kind, PyMethodDef *methods,
                     PyGetSetDef *properties) {
    borrow_queue_methods(methods);
    PyType_Slot slots[] = {{Py_tp_methods, methods}, {Py_tp_getset, properties}, {0, NULL}};
    return add_kind(module, kind, slots);
}

static bool add_broadcast(PyObject *module) {
    static PyMethodDef methods[] = {
        BORROWED("put"),
        BORROWED("put_nowait"),
        BORROWED("put_many"),
        {"full",
         .ml_doc = "full($self, /)\n--\n\nWhether a put would have to wait for a subscriber."},
        BORROWED("_put_async"),
        BORROWED("reserve"),
        BORROWED("shutdown"),
        BORROWED("_mark_subclassed"),
        {0},
    };
    static PyGetSetDef properties[] = {
        {"subscribers", get_subscribers, NULL, "How many live subscribers it has.", NULL},
        {"_newest", get_newest, NULL, NULL, NULL},
        MAX_ITEM_SIZE,
        {0},
    };
    static const struct kind kind = {"Broadcast", sizeof(Writer), measure_broadcast,
                                     .attach = attach_writer, .carries_items = true};
    return add_type(module, &kind, methods, properties);
}

static bool add_subscription(PyObject *module) {
    static PyMethodDef methods[] = {
        {"_subscribe", subscribe, METH_VARARGS, "_subscribe($self, history, /)\n--\n\n"},
        {"_keep_newest", keep_newest, METH_VARARGS, "_keep_newest($self, most, /)\n--\n\n"},
        {"_bookmark", bookmark, METH_NOARGS, "_bookmark($self, /)\n--\n\n"},
        {"_resume", resume, METH_VARARGS,
         "_resume($self, taken, missed, reader_slot, serial, /)\n--\n\n"},
        {"receive", .ml_doc =
                        "receive($self, /, " WAITING "A context manager that lends the next item's "
                        "stored bytes as a read-only memoryview.\n\n"
                        "No writer overwrites them before the block ends, or waits for that."},
        BORROWED("get"),
        BORROWED("get_nowait"),
        BORROWED("get_many"),
        BORROWED("_get_async"),
        BORROWED("qsize"),
        BORROWED("empty"),
        BORROWED("_watch"),
        BORROWED("_watch_async"),
        {0},
    };
    static PyGetSetDef properties[] = {
        {"missed", get_missed, NULL, "How many items it has lost by being too far behind.", NULL},
        COPIED,
        {0},
    };
    static const struct kind kind = {"Subscription",          sizeof(Queue),
                                     measure_broadcast,       attach_reader,
                                     .detach = detach_reader, .dispose = forget_lender,
                                     .carries_items = true};
    return add_type(module, &kind, methods, properties);
}

static bool add_latest(PyObject *module) {
    static PyMethodDef methods[] = {
        {"set", METHOD(set), KEYWORDS,
         "set($self, /, item)\n--\n\nReplace the item, and return its version. It never waits."},
        {"get", METHOD(latest_get), KEYWORDS,
         "get($self, /, block=True, timeout=None, *, copy=True, max_age=None)\n--\n\n"
         "Return the newest item, which stays. queue.Empty if none has been set in time.\n\n"
         "If it is more than `max_age` seconds old, wait for the next."},
        {"receive", .ml_doc = "receive($self, /, " WAITING
                              "A context manager that lends the newest item's "
                              "stored bytes as a read-only memoryview."},
        {"wait", METHOD(latest_wait), KEYWORDS,
         "wait($self, /, version, timeout=None, *, copy=True)\n--\n\n"
         "Return the newest (version, item) once that is newer than `version`, or raise "
         "queue.Empty."},
        AWAITED_METHOD("_wait_async", latest_wait_async),
        BORROWED("get_nowait"),
        AWAITED_METHOD("_get_async", latest_get_async),
        BORROWED("_mark_subclassed"),
        BORROWED("reserve"),
        {0},
    };
    static PyGetSetDef properties[] = {
        {"version", get_newest, NULL, "How many times it has been set.", NULL},
        {"age", get_age, NULL, "The seconds since its item was set, or None if that is not known.",
         NULL},
        COPIED,
        MAX_ITEM_SIZE,
        {0},
    };
    static const struct kind kind = {"Latest",
                                     sizeof(Writer),
                                     measure_latest,
                                     .attach = attach_latest,
                                     .dispose = forget_lender,
                                     .carries_items = true};
    return add_type(module, &kind, methods, properties);
}

int add_broadcasts(PyObject *module) {
    return add_broadcast(module) && add_subscription(module) && add_latest(module) ? 0 : -1;
}
