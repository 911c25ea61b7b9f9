#include "python/sync/any_lock.h"

void open_any_lock(struct any_lock *lock, PyObject *object) {
    Attachment *at = attachment_in(object);
    *lock = (struct any_lock){object, .at = at && at->kind->lock ? at : NULL};
}

void close_any_lock(struct any_lock *lock) {
    Py_XDECREF(lock->object);
    Py_XDECREF(lock->saved);
}

/* NULL with no exception if the object lacks it. */
static PyObject *optional_method(PyObject *object, const char *name) {
    PyObject *method = PyObject_GetAttrString(object, name);
    if (!method && PyErr_ExceptionMatches(PyExc_AttributeError))
        PyErr_Clear();
    return method;
}

/* The truth of a result, which is dropped; -1 for NULL. */
static int truth_of(PyObject *result) {
    int truth = result ? PyObject_IsTrue(result) : -1;
    Py_XDECREF(result);
    return truth;
}

static int is_held(struct any_lock *lock, uint64_t task) {
    if (lock->at && lock->at->kind->lock->find_hold) {
        CRITICAL(lock->at);
        return usable(lock->at) ? lock->at->kind->lock->find_hold(lock->at, &lock->hold, task) : -1;
    }
    PyObject *is_owned = optional_method(lock->object, "_is_owned");
    if (is_owned || PyErr_Occurred()) {
        int owned = is_owned ? truth_of(PyObject_CallNoArgs(is_owned)) : -1;
        Py_XDECREF(is_owned);
        return owned;
    }
    /* All that can be asked of a plain lock is whether anyone holds it. */
    int was_free = truth_of(PyObject_CallMethod(lock->object, "acquire", "O", Py_False));
    if (was_free < 0 ||
        (was_free && truth_of(PyObject_CallMethod(lock->object, "release", NULL)) < 0))
        return -1;
    return !was_free;
}

bool check_held(struct any_lock *lock, uint64_t task, const char *verb) {
    int held = is_held(lock, task);
    if (held == 0)
        PyErr_Format(PyExc_RuntimeError, "cannot %s on un-acquired lock", verb);
    return held > 0;
}

bool release_whole(struct any_lock *lock) {
    if (lock->at) {
        const struct lock_ops *ops = lock->at->kind->lock;
        CRITICAL(lock->at);
        if (!usable(lock->at))
            return false;
        if (!ops->release_hold)
            return ops->release(lock->at);
        ops->release_hold(lock->at, &lock->hold);
        return true;
    }
    PyObject *save = optional_method(lock->object, "_release_save");
    if (!save)
        return !PyErr_Occurred() &&
               truth_of(PyObject_CallMethod(lock->object, "release", NULL)) >= 0;
    lock->saved = PyObject_CallNoArgs(save);
    Py_DECREF(save);
    return lock->saved;
}

enum retaking retake_foreign(struct any_lock *lock) {
    PyObject *saved = lock->saved == Py_None ? NULL : lock->saved;
    PyObject *method = PyObject_GetAttrString(lock->object, saved ? "_acquire_restore" : "acquire");
    PyObject *result = method ? PyObject_CallFunctionObjArgs(method, saved, NULL) : NULL;
    /* A built-in acquire raises only what a signal handler does, and has then taken nothing. */
    bool may_repeat = method && !saved && PyCFunction_Check(method) && !attachment_in(lock->object);
    Py_XDECREF(method);
    Py_XDECREF(result);
    return result ? RETAKEN : may_repeat ? TRY_AGAIN : REFUSED;
}
