/* The queue types. */
#include "python/codec/payload.h"
#include "python/parts.h"
#include "python/queue/batch.h"
#include "python/queue/fast_path.h"
#include "python/queue/get.h"
#include "python/queue/lease.h"
#include "python/queue/loan.h"
#include "python/queue/put.h"

static PyObject *put_nowait(CALL_PARAMETERS) {
    static const struct signature signature = {"put_nowait", 1, 1, {"item"}};
    PyObject *values[MAX_PARAMETERS];
    if (!match_arguments(&signature, args, count, keywords, values))
        return NULL;
    if (queue_of(self)->subclassed)
        return PyObject_CallMethod(self, "_put_nowait_in_subclass", "(O)", values[0]);
    int outcome = put_item(queue_of(self), values[0], NO_WAIT);
    return outcome == DONE ? Py_NewRef(Py_None) : raise_for(attachment_of(self), outcome, PUTTING);
}

static PyObject *get_nowait(CALL_PARAMETERS) {
    static const struct signature signature = {"get_nowait", 0, 0, {"copy"}};
    PyObject *values[MAX_PARAMETERS], *item = NULL;
    bool as_view = false;
    if ((count || keywords) && (!match_arguments(&signature, args, count, keywords, values) ||
                                !parse_copy(values[0], &as_view)))
        return NULL;
    if (queue_of(self)->subclassed)
        return PyObject_CallMethod(self, "_get_nowait_in_subclass", "i", !as_view);
    int outcome = (as_view ? get_as_view : get_item)(queue_of(self), &item, NO_WAIT);
    return outcome == DONE ? item : raise_for(attachment_of(self), outcome, GETTING);
}

static PyObject *mark_subclassed(PyObject *handle, PyObject *Py_UNUSED(none)) {
    queue_of(handle)->subclassed = true;
    Py_RETURN_NONE;
}

static PyObject *qsize(PyObject *handle, PyObject *Py_UNUSED(none)) {
    Queue *self = queue_of(handle);
    CRITICAL(&self->base);
    return usable(&self->base) ? PyLong_FromUnsignedLong(self->ops->count(&self->queue)) : NULL;
}

static PyObject *empty(PyObject *handle, PyObject *Py_UNUSED(none)) {
    Queue *self = queue_of(handle);
    CRITICAL(&self->base);
    return usable(&self->base) ? PyBool_FromLong(self->ops->count(&self->queue) == 0) : NULL;
}

static PyObject *full(PyObject *handle, PyObject *Py_UNUSED(none)) {
    Queue *self = queue_of(handle);
    CRITICAL(&self->base);
    return usable(&self->base) ? PyBool_FromLong(!self->ops->has_room(&self->queue)) : NULL;
}

static PyObject *shut_down(PyObject *handle, PyObject *args, PyObject *keywords) {
    static char *names[] = {"immediate", NULL};
    Queue *self = queue_of(handle);
    int immediate = 0;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "|p:shutdown", names, &immediate))
        return NULL;
    CRITICAL(&self->base);
    if (!usable(&self->base))
        return NULL;
    enum outcome outcome = self->ops->shut_down(&self->queue, immediate);
    return outcome == DONE ? Py_NewRef(Py_None) : raise_for(&self->base, (int)outcome, GETTING);
}

static PyObject *task_done(PyObject *handle, PyObject *Py_UNUSED(none)) {
    Queue *self = queue_of(handle);
    CRITICAL(&self->base);
    if (!usable(&self->base))
        return NULL;
    if (self->tasks->done(&self->queue) != DONE)
        return PyErr_Format(PyExc_ValueError, "task_done() called too many times");
    Py_RETURN_NONE;
}

static enum outcome attempt_join(Attachment *at, void *Py_UNUSED(context), struct waiter *waiter) {
    return ((Queue *)at)->tasks->join(&((Queue *)at)->queue, waiter);
}

static bool prepare_join(struct step *step, const struct request *request) {
    return prepare_wait(step, request, "join", attempt_join);
}

static const struct operation joining = {0, prepare_join, .finish = finish_as_bool};
BLOCKING_AND_AWAITED(join, joining, char)

static enum outcome attempt_watch(Attachment *at, void *Py_UNUSED(context), struct waiter *waiter) {
    Queue *self = (Queue *)at;
    return unmap_if_idle(&self->queue, self->ops->watch(&self->queue, waiter), waiter);
}

static bool prepare_watch(struct step *step, const struct request *request) {
    return prepare_wait(step, request, "_watch", attempt_watch);
}

/* Whatever get() would raise at once is a reason to call it. */
static const struct operation watching = {0, prepare_watch, .finish = finish_as_bool};
BLOCKING_AND_AWAITED(watch, watching, char)

PyObject *get_max_item_size(PyObject *handle, void *Py_UNUSED(closure)) {
    Queue *self = queue_of(handle);
    CRITICAL(&self->base);
    return usable(&self->base) ? PyLong_FromUnsignedLong(self->queue.max_item_size) : NULL;
}

PyObject *get_copied(PyObject *handle, void *Py_UNUSED(closure)) {
    return PyLong_FromSize_t(LOAD_SHARED(queue_of(handle)->copied));
}

#define WAITING "block=True, timeout=None)\n--\n\n"
#define COPYING "block=True, timeout=None, *, copy=True)\n--\n\n"

/* Queue has them all, and SpscQueue all but the first QUEUE_ONLY. */
#define QUEUE_ONLY 4

static PyMethodDef methods[] = {
    {"_task_done", task_done, METH_NOARGS, "_task_done($self, /)\n--\n\n"},
    {"_join", METHOD(join), KEYWORDS, "_join($self, /, timeout=None)\n--\n\n"},
    AWAITED_METHOD("_join_async", join_async),
    {"_get_or_drop", queue_get_or_drop, METH_O,
     "_get_or_drop($self, block, /)\n--\n\n"
     "As get, but an item that there is no memory for is dropped.\n\n"
     "The MemoryError then has the first bytes of its pickle as `beginning`."},
    {"_mark_subclassed", mark_subclassed, METH_NOARGS, "_mark_subclassed($self, /)\n--\n\n"},
    {"_watch", METHOD(watch), KEYWORDS, "_watch($self, /, timeout=None)\n--\n\n"},
    AWAITED_METHOD("_watch_async", watch_async),
    AWAITED_METHOD("_put_async", queue_put_async),
    AWAITED_METHOD("_get_async", queue_get_async),
    {"put", METHOD(queue_put), KEYWORDS,
     "put($self, /, item, " WAITING
     "Add an item, which is visible on return. queue.Full if there is no room in time."},
    {"get", METHOD(queue_get), KEYWORDS,
     "get($self, /, " COPYING
     "Remove and return the next item. queue.Empty if none comes in time.\n\n"
     "With copy=False, bytes and large arrays arrive as read-only views, which never change. "
     "If unpickling raises, the exception's `load_item()` unpickles the item again."},
    {"put_nowait", METHOD(put_nowait), KEYWORDS,
     "put_nowait($self, /, item)\n--\n\nput(item, block=False)"},
    {"get_nowait", METHOD(get_nowait), KEYWORDS,
     "get_nowait($self, /, *, copy=True)\n--\n\nget(block=False)"},
    {"put_many", METHOD(queue_put_many), KEYWORDS,
     "put_many($self, /, items, " WAITING
     "Put items in order until time runs out, and return how many went.\n\n"
     "An exception carries that count as `sent`, and as `unsent` a list of what was drawn from "
     "`items` and not sent. If a short count would lose that item, as with an iterator, queue.Full "
     "is raised instead."},
    {"get_many", METHOD(queue_get_many), KEYWORDS,
     "get_many($self, /, max_items, " COPYING
     "Wait for one item as get() does, then add those that are ready, up to max_items.\n\n"
     "If one cannot be unpickled, the exception carries those before it as `received`."},
    {"reserve", METHOD(queue_reserve), KEYWORDS,
     "reserve($self, /, nbytes, " WAITING
     "A context manager that lends room for one item as a writable memoryview.\n\n"
     "The item is published at the end of the block, or dropped if the block raises. "
     "The manager's truncate(nbytes) sends only the part that was filled."},
    {"receive", METHOD(queue_receive), KEYWORDS,
     "receive($self, /, " WAITING
     "A context manager that lends the next item's stored bytes as a read-only memoryview.\n\n"
     "The item is removed however the block ends."},
    {"qsize", qsize, METH_NOARGS, "qsize($self, /)\n--\n\nThe number of items at this moment."},
    {"empty", empty, METH_NOARGS,
     "empty($self, /)\n--\n\nWhether there is no item at this moment."},
    {"full", full, METH_NOARGS,
     "full($self, /)\n--\n\nWhether even the smallest item would have to wait."},
    {"shutdown", METHOD(shut_down), METH_VARARGS | METH_KEYWORDS,
     "shutdown($self, /, immediate=False)\n--\n\n"
     "Make put raise ShutDown in every process, and get too once the queue is empty.\n\n"
     "`immediate` discards the items that are left."},
    {NULL, NULL, 0, NULL},
};

void borrow_queue_methods(PyMethodDef *wanted) {
    for (; wanted->ml_name; wanted++)
        for (const PyMethodDef *own = methods; !wanted->ml_meth && own->ml_name; own++)
            if (strcmp(own->ml_name, wanted->ml_name) == 0) {
                const char *doc = wanted->ml_doc;
                *wanted = *own;
                wanted->ml_doc = doc ? doc : own->ml_doc;
            }
}

static PyGetSetDef properties[] = {
    MAX_ITEM_SIZE,
    COPIED,
    {NULL, NULL, NULL, NULL, NULL},
};

/* Kinds. */

bool attach_as(uint32_t kind, Attachment *at, const uint64_t *shape) {
    Queue *self = (Queue *)at;
    if (is_elastic(kind, shape)) {
        int error = at->segment ? region_open(&at->segment->region, at->segment) : EINVAL;
        if (error)
            return raise_errno(error);
        self->queue.region = &at->segment->region;
    }
    self->queue.take_limit = SMALL_ITEM;
    self->queue.me = at->me;
    struct item_parts parts = attach_queue(&self->queue, kind, shape, at->memory);
    self->ops = parts.ops, self->tasks = parts.tasks, self->raw = parts.raw;
    if (parts.fast)
        offer_fast(self, parts.fast);
    self->claims = !self->queue.region || kind == KIND_SpscQueue || kind == KIND_Service ? NO_CLAIMS
                   : kind == KIND_Queue ? TAGS_AS_CLAIMS
                                        : PINS_AS_CLAIMS;
    self->manners = kind == KIND_SpscQueue ? IN_TURN : 0;
    return true;
}

static bool attach_spsc(Attachment *at, const uint64_t *shape) {
    return attach_as(KIND_SpscQueue, at, shape);
}

static void detach_spsc(Attachment *at) { ((Queue *)at)->ops->detach(&((Queue *)at)->queue); }

static bool attach_mpmc(Attachment *at, const uint64_t *shape) {
    return attach_as(KIND_Queue, at, shape);
}

int add_queues(PyObject *module) {
    static const struct kind spsc = {"SpscQueue",           sizeof(Queue),
                                     measure_spsc,          attach_spsc,
                                     .detach = detach_spsc, .dispose = forget_lender,
                                     .carries_items = true};
    static const struct kind mpmc = {"Queue",
                                     sizeof(Queue),
                                     measure_mpmc,
                                     .attach = attach_mpmc,
                                     .dispose = forget_lender,
                                     .carries_items = true};
    PyType_Slot slots[] = {{Py_tp_methods, methods}, {Py_tp_getset, properties}, {0, NULL}};
    PyType_Slot spsc_slots[] = {{Py_tp_methods, methods + QUEUE_ONLY}, slots[1], {0, NULL}};
    if (PyModule_AddFunctions(module, payload_functions) < 0 ||
        PyModule_AddFunctions(module, copy_functions) < 0 || !start_payloads() || !start_copies() ||
        !start_moving() || !start_loans() || start_leases() < 0)
        return -1;
    return add_kind(module, &spsc, spsc_slots) && add_kind(module, &mpmc, slots) ? 0 : -1;
}
