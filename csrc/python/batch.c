/* put_many and get_many. Whatever stops one, the caller can tell which items moved. */
#include "python/batch.h"

/* A batch that never waits must still notice Ctrl-C. */
#define ITEMS_PER_SIGNAL_CHECK 256

/* Gives the pending exception an attribute, made while no exception is set, and maybe a note. */
static void annotate(const char *name, PyObject *(*make)(void *), void *context, const char *note,
                     Py_ssize_t count) {
    PyObject *type, *error, *traceback;
    PyErr_Fetch(&type, &error, &traceback);
    PyErr_NormalizeException(&type, &error, &traceback);
    PyObject *value = make(context);
    if (value && PyObject_SetAttrString(error, name, value) == 0 && note)
        Py_XDECREF(PyObject_CallMethod(error, "add_note", "N", PyUnicode_FromFormat(note, count)));
    Py_XDECREF(value);
    PyErr_Restore(type, error,
                  traceback); /* Replaces any failure above: the original matters more. */
}

static PyObject *make_count(void *count) { return PyLong_FromSsize_t(*(Py_ssize_t *)count); }
static PyObject *make_list(void *item) { return item ? Py_BuildValue("[O]", item) : PyList_New(0); }
static PyObject *make_itself(void *object) { return Py_NewRef((PyObject *)object); }

static int64_t time_left(int64_t timeout, int64_t started) {
    if (timeout == FOREVER || timeout <= 0)
        return timeout;
    int64_t left = timeout - (clock_now() - started);
    return left > 0 ? left : NO_WAIT;
}

PyObject *queue_put_many(PyObject *handle, PyObject *const *args, Py_ssize_t count,
                         PyObject *keywords) {
    static const struct signature signature = {"put_many", 1, 3, {"items", "block", "timeout"}};
    Queue *self = queue_of(handle);
    PyObject *values[MAX_PARAMETERS], *iterator, *item = NULL;
    int64_t timeout;
    if (!match_arguments(&signature, args, count, keywords, values) ||
        !parse_timeout(values[1], values[2], LIKE_QUEUE, &timeout) || !usable(&self->base) ||
        !(iterator = PyObject_GetIter(values[0])))
        return NULL;

    bool one_shot = iterator == values[0];
    int64_t started = clock_now();
    Py_ssize_t sent = 0;
    int outcome = DONE;
    while ((item = PyIter_Next(iterator)) &&
           (outcome = put_item(self, item, time_left(timeout, started))) == DONE) {
        Py_CLEAR(item);
        if (++sent % ITEMS_PER_SIGNAL_CHECK == 0 && PyErr_CheckSignals() < 0)
            break;
    }

    if (outcome != DONE && (outcome != BLOCKED || one_shot))
        raise_for(&self->base, outcome, PUTTING);
    bool failed = PyErr_Occurred();
    if (failed)
        annotate("sent", make_count, &sent, "put_many sent the first %zd items and no others",
                 sent);
    if (failed && one_shot)
        annotate("unsent", make_list, item, NULL, 0);
    Py_XDECREF(item);
    Py_DECREF(iterator);
    return failed ? NULL : PyLong_FromSsize_t(sent);
}

PyObject *queue_get_many(PyObject *handle, PyObject *const *args, Py_ssize_t count,
                         PyObject *keywords) {
    static const struct signature signature = {"get_many", 1, 3, {"max_items", "block", "timeout"}};
    Queue *self = queue_of(handle);
    PyObject *values[MAX_PARAMETERS], *item;
    int64_t timeout;
    if (!match_arguments(&signature, args, count, keywords, values) ||
        !parse_timeout(values[1], values[2], LIKE_QUEUE, &timeout))
        return NULL;
    Py_ssize_t most = PyNumber_AsSsize_t(values[0], NULL), got = 0;
    if (most < 1)
        return PyErr_Occurred() ? NULL
                                : PyErr_Format(PyExc_ValueError, "max_items must be one or more");
    PyObject *items = PyList_New(0);
    if (!items)
        return NULL;

    int outcome = DONE;
    while (got < most && (outcome = get_item(self, &item, got ? NO_WAIT : timeout)) == DONE) {
        int status = PyList_Append(items, item);
        Py_DECREF(item);
        if (status < 0 || (++got % ITEMS_PER_SIGNAL_CHECK == 0 && PyErr_CheckSignals() < 0)) {
            outcome = RAISED;
            break;
        }
    }

    /* Any other outcome will come again at the next call, when no items depend on this one. */
    if (got && outcome != RAISED)
        return items;
    raise_for(&self->base, outcome, GETTING);
    if (outcome == RAISED)
        annotate("received", make_itself, items,
                 got ? "get_many had taken %zd items; they are in `received`" : NULL, got);
    Py_DECREF(items);
    return NULL;
}
