/* put_many and get_many. Whatever stops one, the caller can tell which items moved. */
#include "python/queue/batch.h"

#include "python/codec/payload.h"
#include "python/queue/fast_path.h"
#include "python/queue/get.h"
#include "python/queue/put.h"

/* A batch that never waits must still notice Ctrl-C. */
#define ITEMS_PER_SIGNAL_CHECK 256

static void add_note(PyObject *error, const char *note, Py_ssize_t count) {
    Py_XDECREF(PyObject_CallMethod(error, "add_note", "N", PyUnicode_FromFormat(note, count)));
    PyErr_Clear(); /* The first error matters more. */
}

/* Whether the caller still has what was drawn. Iterating may use a source up although it is no
 * iterator, so this holds only for a collection that has not shrunk. */

static bool is_instance(PyObject *object, const char *name) {
    PyObject *class = PyErr_Occurred() ? NULL : import_from("collections.abc", name);
    bool is_one = class && PyObject_IsInstance(object, class) > 0;
    Py_XDECREF(class);
    return is_one;
}

/* -1 if it has none. An exception stays set only if it is one such as KeyboardInterrupt. */
static Py_ssize_t length_of(PyObject *items) {
    PyTypeObject *type = Py_TYPE(items);
    if (!PyType_GetSlot(type, Py_sq_length) && !PyType_GetSlot(type, Py_mp_length))
        return -1;
    Py_ssize_t length = PyObject_Size(items);
    if (length < 0 && PyErr_ExceptionMatches(PyExc_Exception))
        PyErr_Clear();
    return length;
}

static bool is_plain_sequence(PyObject *items) {
    return PyList_CheckExact(items) || PyTuple_CheckExact(items) || PyRange_Check(items);
}

static bool still_has_items(PyObject *items, Py_ssize_t length_before) {
    if (is_plain_sequence(items))
        return true;
    return length_before >= 0 && length_of(items) >= length_before &&
           (PySequence_Check(items) || PyMapping_Check(items) || is_instance(items, "Set") ||
            is_instance(items, "MappingView"));
}

/* A source may have handed all its items to the iterator, which goes with this call. */
static bool holds_the_rest(PyObject *iterator) {
    PyTypeObject *type = Py_TYPE(iterator);
    if (type == &PyListIter_Type || type == &PyTupleIter_Type || type == &PySetIter_Type)
        return true;
    PyObject *name = PyType_GetName(type);
    bool is_deque = name && PyUnicode_CompareWithASCIIString(name, "_deque_iterator") == 0;
    Py_XDECREF(name);
    return is_deque;
}

static PyObject *list_unsent(PyObject *item, PyObject *own_iterator) {
    PyObject *unsent = item ? Py_BuildValue("[O]", item) : PyList_New(0);
    if (unsent && own_iterator && holds_the_rest(own_iterator))
        PyList_SetSlice(unsent, 1, 1, own_iterator);
    PyErr_Clear();
    return unsent;
}

/* How far a put_many has come. */
struct sending {
    int64_t timeout, started;
    Py_ssize_t sent;
    PyObject *item; /* Drawn, and not sent. */
};

/* Each item is sent before the next is drawn, since drawing may take any time. */
static int put_singly(Queue *self, PyObject *iterator, struct sending *so_far) {
    while (so_far->item || (so_far->item = PyIter_Next(iterator))) {
        int outcome = put_item(self, so_far->item, time_left(so_far->timeout, so_far->started));
        if (outcome != DONE)
            return outcome;
        Py_CLEAR(so_far->item);
        if (++so_far->sent % ITEMS_PER_SIGNAL_CHECK == 0 && PyErr_CheckSignals() < 0)
            return RAISED;
    }
    return DONE;
}

static int put_batch(Queue *self, const struct batch *batch, struct sending *so_far) {
    const struct item *item = batch->items, *end = item + batch->count;
    while (item < end) {
        uint32_t sent = put_several(self, item, (uint32_t)(end - item));
        so_far->sent += sent;
        if ((item += sent) == end)
            break;
        int outcome = put_stored(self, item++, time_left(so_far->timeout, so_far->started));
        if (outcome != DONE)
            return outcome;
        so_far->sent++;
    }
    return DONE;
}

/* For a sequence that keeps its items. From the first that is not small and plain, they go
 * singly. */
static int put_in_batches(Queue *self, PyObject *iterator, struct sending *so_far) {
    struct batch batch;
    int outcome;
    do {
        so_far->item = pack(&batch, iterator, self->raw);
        outcome = PyErr_Occurred() ? RAISED : put_batch(self, &batch, so_far);
        unpack(&batch);
    } while (outcome == DONE && batch.is_full &&
             (outcome = PyErr_CheckSignals() < 0 ? RAISED : DONE) == DONE);
    return outcome == DONE ? put_singly(self, iterator, so_far) : outcome;
}

PyObject *queue_put_many(PyObject *handle, PyObject *const *args, Py_ssize_t count,
                         PyObject *keywords) {
    static const struct signature signature = {"put_many", 1, 3, {"items", "block", "timeout"}};
    Queue *self = queue_of(handle);
    PyObject *values[MAX_PARAMETERS], *iterator;
    int64_t timeout;
    if (!match_arguments(&signature, args, count, keywords, values) ||
        !parse_timeout(values[1], values[2], LIKE_QUEUE, &timeout) || !was_usable(&self->base))
        return NULL;
    PyObject *items = values[0];
    Py_ssize_t length = is_plain_sequence(items) || PyIter_Check(items) ? -1 : length_of(items);
    if (PyErr_Occurred() || !(iterator = PyObject_GetIter(items)))
        return NULL;

    struct sending so_far = {timeout,
                             .started = timeout > 0 && timeout != FOREVER ? clock_now() : 0};
    int outcome = self->fast && is_plain_sequence(items) ? put_in_batches(self, iterator, &so_far)
                                                         : put_singly(self, iterator, &so_far);
    Py_ssize_t sent = so_far.sent;
    PyObject *item = so_far.item;

    if (outcome != DONE && outcome != BLOCKED)
        raise_for(&self->base, outcome, PUTTING);
    PyObject *error = take_error_to_annotate();
    bool would_lose = (error || item) && !still_has_items(items, length);
    if (would_lose && !error && !PyErr_Occurred())
        raise_for(&self->base, outcome, PUTTING);
    error = take_later_error(error);
    if (error) {
        attach_to(error, "sent", PyLong_FromSsize_t(sent));
        if (would_lose)
            attach_to(error, "unsent", list_unsent(item, iterator == items ? NULL : iterator));
        add_note(error, "put_many sent the first %zd items and no others", sent);
    }
    Py_XDECREF(item);
    Py_DECREF(iterator);
    restore_error(error);
    return error ? NULL : PyLong_FromSsize_t(sent);
}

/* Adds at least one item to the list, if that is DONE. */
static int get_more(Queue *self, PyObject *items, Py_ssize_t most, int64_t timeout, bool as_view) {
    PyObject *item = NULL;
    int outcome = as_view ? BLOCKED : get_several(self, items, most, &item);
    if (outcome == BLOCKED)
        outcome = (as_view ? get_as_view : wait_and_get)(self, &item, timeout);
    if (item && PyList_Append(items, item) < 0) {
        PyObject *error = take_error_to_annotate();
        attach_item(error, item);
        restore_error(error);
        outcome = RAISED;
    }
    Py_XDECREF(item);
    return outcome;
}

PyObject *queue_get_many(PyObject *handle, PyObject *const *args, Py_ssize_t count,
                         PyObject *keywords) {
    static const struct signature signature = {
        "get_many", 1, 3, {"max_items", "block", "timeout", "copy"}};
    Queue *self = queue_of(handle);
    PyObject *values[MAX_PARAMETERS];
    int64_t timeout;
    bool as_view;
    if (!match_arguments(&signature, args, count, keywords, values) ||
        !parse_timeout(values[1], values[2], LIKE_QUEUE, &timeout) ||
        !parse_copy(values[3], &as_view))
        return NULL;
    Py_ssize_t most = PyNumber_AsSsize_t(values[0], NULL), got = 0;
    if (most < 1)
        return PyErr_Occurred() ? NULL
                                : PyErr_Format(PyExc_ValueError, "max_items must be one or more");
    PyObject *items = PyList_New(0);
    if (!items)
        return NULL;

    int outcome = DONE;
    while (got < most && outcome == DONE) {
        Py_ssize_t checks = got / ITEMS_PER_SIGNAL_CHECK;
        outcome = get_more(self, items, most - got, got ? NO_WAIT : timeout, as_view);
        got = Py_SIZE(items);
        if (outcome == DONE && got / ITEMS_PER_SIGNAL_CHECK > checks && PyErr_CheckSignals() < 0)
            outcome = RAISED;
    }

    /* Any other outcome will come again at the next call, when no items depend on this one. */
    if (got && outcome != RAISED)
        return items;
    raise_for(&self->base, outcome, GETTING);
    if (outcome == RAISED || outcome == TOO_MANY) {
        PyObject *error = take_error_to_annotate();
        attach_to(error, "received", Py_NewRef(items));
        if (got)
            add_note(error, "get_many had taken %zd items; they are in `received`", got);
        restore_error(error);
    }
    Py_DECREF(items);
    return NULL;
}
