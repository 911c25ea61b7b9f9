#include "python/sync/lock.h"

#include "python/parts.h"

/* Without a GIL, a Mutex that is free is taken and given back outside any section. Where these two
 * return false they have changed nothing, and the usual path waits, recovers or raises. */

INLINE bool take_unlocked(Attachment *at, bool begins_block) {
    if (HAS_GIL || !at->kind->lock->is_bare_word)
        return false;
    struct waiter waiter;
    reset_waiter(&waiter, 0);
    PROTECTION is_open = try_to_protect(&at->usable_in);
    enum outcome outcome = is_open ? core.mutex.lock(at->memory, at->me, &waiter) : BLOCKED;
    if (outcome == RECOVERED)
        core.mutex.unlock(at->memory, at->me, MUTEX_DIED);
    if (outcome != DONE)
        return false;
    STORE_SHARED(at->unlocked_uses, LOAD_SHARED(at->unlocked_uses) + 1);
    if (begins_block)
        ADD_SHARED(at->entered, 1);
    return true;
}

INLINE bool give_unlocked(Attachment *at, bool ends_block) {
    if (HAS_GIL || !at->kind->lock->is_bare_word)
        return false;
    PROTECTION is_open = try_to_protect(&at->usable_in);
    if (!is_open || LOAD_SHARED(at->untold) || (ends_block && !count_down(&at->entered)))
        return false;
    bool is_given = core.mutex.unlock(at->memory, at->me, 0) == DONE;
    if (!is_given && ends_block)
        ADD_SHARED(at->entered, 1);
    return is_given;
}

/* acquire() and release(). */

static bool parse_acquire(Attachment *at, PyObject *const *args, Py_ssize_t count,
                          PyObject *keywords, int64_t *timeout) {
    static const struct signature signature = {"acquire", 0, 2, {"blocking", "timeout", "block"}};
    PyObject *values[MAX_PARAMETERS];
    if (!match_arguments(&signature, args, count, keywords, values))
        return false;
    if (values[0] && values[2])
        return PyErr_Format(PyExc_TypeError, "acquire() takes blocking or block, not both");
    PyObject *blocking = values[0] ? values[0] : values[2];
    return parse_timeout(blocking, values[1], at->kind->lock->rules, timeout);
}

INLINE PyObject *acquire(Attachment *at, int64_t timeout) {
    if (take_unlocked(at, false))
        Py_RETURN_TRUE;
    CRITICAL(at);
    at->habits.uses++;
    return outcome_as_bool(at->kind->lock->acquire(at, timeout));
}

NOINLINE PyObject *parse_and_acquire(Attachment *at, PyObject *const *args, Py_ssize_t count,
                                     PyObject *keywords) {
    int64_t timeout;
    return parse_acquire(at, args, count, keywords, &timeout) ? acquire(at, timeout) : NULL;
}

PyObject *lock_acquire(CALL_PARAMETERS) {
    Attachment *at = attachment_of(self);
    return count || keywords ? parse_and_acquire(at, args, count, keywords) : acquire(at, FOREVER);
}

/* multiprocessing takes a negative timeout for 0, and ignores any if it is not to block. */
PyObject *lock_acquire_as_standard(CALL_PARAMETERS) {
    static const struct signature signature = {"acquire", 0, 2, {"block", "timeout"}};
    Attachment *at = attachment_of(self);
    if (!count && !keywords)
        return acquire(at, FOREVER);
    PyObject *values[MAX_PARAMETERS];
    int64_t timeout;
    if (!match_arguments(&signature, args, count, keywords, values) ||
        !parse_timeout(NULL, values[1], LIKE_SEMAPHORE, &timeout))
        return NULL;
    int blocks = values[0] ? PyObject_IsTrue(values[0]) : 1;
    if (blocks < 0)
        return NULL;
    return acquire(at, !blocks ? NO_WAIT : timeout == TIMEOUT_TOO_LARGE ? FOREVER : timeout);
}

PyObject *lock_release(PyObject *self, PyObject *Py_UNUSED(none)) {
    Attachment *at = attachment_of(self);
    if (give_unlocked(at, false))
        Py_RETURN_NONE;
    CRITICAL(at);
    return usable(at) && at->kind->lock->release(at) ? Py_NewRef(Py_None) : NULL;
}

uint64_t running_task(Attachment *at) {
    PyObject *number = PyObject_CallMethod((PyObject *)at->handle_type, "_running_task", NULL);
    uint64_t task = number ? PyLong_AsUnsignedLongLong(number) : 0;
    Py_XDECREF(number);
    return PyErr_Occurred() ? 0 : task;
}

/* The same attempt and `settle` as the kind's `acquire`, for a task. The owner is fixed here, at
 * the call, since asyncio.wait_for may run the rest in another task. */
static bool prepare_acquire(struct step *step, const struct request *request) {
    Attachment *at = step->at;
    const struct lock_ops *ops = at->kind->lock;
    if (!parse_acquire(at, request->args, request->count, request->keywords, &step->timeout))
        return false;
    uint64_t task = ops->identify ? running_task(at) : 0;
    CRITICAL(at);
    int has_it = !ops->identify                    ? 0
                 : PyErr_Occurred() || !usable(at) ? -1
                                                   : ops->identify(at, step->context, task);
    step->attempt = ops->attempt;
    step->manners = has_it ? 0 : POLITE;
    return has_it >= 0;
}

static PyObject *finish_acquire(Attachment *at, void *hold, int outcome) {
    return outcome_as_bool(settle_with(at->kind->lock, at, hold, outcome));
}

PyObject *lock_acquire_async(CALL_PARAMETERS) {
    static const struct operation acquiring = {sizeof(struct hold), prepare_acquire,
                                               .finish = finish_acquire};
    return new_awaitable(&acquiring, CALL_ARGUMENTS);
}

/* A `with` block keeps the memory, so that it can release the lock even after a close(). */

/* The caller has pinned it. */
INLINE PyObject *begin_block(Attachment *at, int outcome) {
    if (outcome == DONE) {
        ADD_SHARED(at->entered, 1);
        at->habits.uses++;
    }
    unpin(at);
    return outcome_as_bool(outcome);
}

static PyObject *enter(PyObject *attachment, PyObject *Py_UNUSED(none)) {
    Attachment *at = (Attachment *)attachment;
    if (take_unlocked(at, true))
        Py_RETURN_TRUE;
    CRITICAL(at);
    pin(at);
    return begin_block(at, at->kind->lock->acquire(at, FOREVER));
}

INLINE bool end_block(Attachment *at, bool releases) {
    const struct lock_ops *ops = at->kind->lock;
    bool (*release)(Attachment *) = ops->release;
    CRITICAL(at);
    if (count_down(&at->entered)) {
        join_segment(at);
        release = ops->end_block;
    } else if (!usable(at)) {
        return false;
    }
    pin(at);
    bool released = !releases || release(at);
    unpin(at);
    return released;
}

static PyObject *leave(PyObject *attachment, PyObject *const *Py_UNUSED(args),
                       Py_ssize_t Py_UNUSED(count)) {
    Attachment *at = (Attachment *)attachment;
    return give_unlocked(at, true) || end_block(at, true) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *finish_enter(Attachment *at, void *hold, int outcome) {
    pin(at);
    return begin_block(at, settle_with(at->kind->lock, at, hold, outcome));
}

PyObject *lock_enter_async(CALL_PARAMETERS) {
    static const struct operation entering = {sizeof(struct hold), prepare_acquire,
                                              .finish = finish_enter};
    return new_awaitable(&entering, CALL_ARGUMENTS);
}

PyObject *lock_exit_async(PyObject *self, PyObject *const *args, Py_ssize_t count) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    bool has_lapsed = at->lapsed && count && args[0] == PyExc_GeneratorExit;
    at->lapsed = false;
    return end_block(at, !has_lapsed) ? finished_awaitable() : NULL;
}

static PyMethodDef with_methods[2] = {
    {"__enter__", enter, METH_NOARGS, "__enter__($self, /)\n--\n\nAcquire."},
    {"__exit__", METHOD(leave), METH_FASTCALL, "__exit__($self, /, *exception)\n--\n\nRelease."},
};

/* Half the cost of `with lock` is making two bound methods and freeing them. This descriptor makes
 * each once per handle. They are bound to the attachment, so the handle can own them. */
typedef struct {
    PyObject_HEAD
    PyTypeObject *owner;
    PyTypeObject *usual; /* The first subclass seen, which is kept and need not be checked again. */
    int index;
} WithMethod;

static PyTypeObject *WithMethodType;
static PyObject *without_a_gap; /* See armsync/_base/entering.py. NULL where it is not needed. */

NOINLINE PyObject *bind(WithMethod *method, PyObject *instance) {
    if (!instance)
        return Py_NewRef((PyObject *)method);
    if (!PyObject_TypeCheck(instance, method->owner))
        return PyErr_Format(PyExc_TypeError, "%s needs a %R", with_methods[method->index].ml_name,
                            (PyObject *)method->owner);
    lock_tables();
    if (!method->usual)
        STORE_SHARED(method->usual, (PyTypeObject *)Py_NewRef((PyObject *)Py_TYPE(instance)));
    unlock_tables();
    Handle *handle = (Handle *)instance;
    CRITICAL(handle->at);
    if (!LOAD_SHARED(handle->bound[method->index])) {
        PyObject *bound = PyCFunction_New(&with_methods[method->index], (PyObject *)handle->at);
        if (bound && method->index == 0 && without_a_gap) {
            PyObject *wrapped = PyObject_CallFunctionObjArgs(without_a_gap, bound, NULL);
            Py_DECREF(bound);
            bound = wrapped;
        }
        if (!bound || LOAD_SHARED(handle->bound[method->index])) /* Another thread came in. */
            return bound;
        STORE_SHARED(handle->bound[method->index], bound);
    }
    return Py_NewRef(LOAD_SHARED(handle->bound[method->index]));
}

static PyObject *with_method_get(PyObject *self, PyObject *instance, PyObject *Py_UNUSED(type)) {
    WithMethod *method = (WithMethod *)self;
    PyObject *bound = instance && Py_IS_TYPE(instance, LOAD_SHARED(method->usual))
                          ? LOAD_SHARED(((Handle *)instance)->bound[method->index])
                          : NULL;
    return bound ? Py_NewRef(bound) : bind(method, instance);
}

/* type(lock).__enter__(lock), as contextlib.ExitStack calls it. */
static PyObject *with_method_call(PyObject *self, PyObject *args, PyObject *keywords) {
    if (PyTuple_Size(args) == 0)
        return PyErr_Format(PyExc_TypeError, "this unbound method needs a lock as its argument");
    PyObject *bound = with_method_get(self, PyTuple_GetItem(args, 0), NULL);
    PyObject *rest = bound ? PyTuple_GetSlice(args, 1, PyTuple_Size(args)) : NULL;
    PyObject *result = rest ? PyObject_Call(bound, rest, keywords) : NULL;
    Py_XDECREF(bound);
    Py_XDECREF(rest);
    return result;
}

int add_lock(PyObject *module, const struct kind *kind, PyMethodDef *methods,
             PyGetSetDef *properties) {
    PyType_Slot slots[] = {
        {Py_tp_methods, methods}, {properties ? Py_tp_getset : 0, properties}, {0, NULL}};
    PyTypeObject *type = add_kind(module, kind, slots);
    for (int index = 0; type && index < 2; index++) {
        WithMethod *method = (WithMethod *)PyType_GenericAlloc(WithMethodType, 0);
        if (!method)
            return -1;
        method->owner = type; /* Kinds live as long as the process. */
        method->index = index;
        stop_counting((PyObject *)method);
        if (PyObject_SetAttrString((PyObject *)type, with_methods[index].ml_name,
                                   (PyObject *)method) < 0)
            type = NULL;
        Py_DECREF(method);
    }
    return type ? 0 : -1;
}

static PyObject *no_annotations(PyObject *Py_UNUSED(self), void *Py_UNUSED(closure)) {
    return PyDict_New();
}

/* stop_counting takes only what the collector knows of. */
static int visit_type(PyObject *self, visitproc visit, void *arg) {
    return visit((PyObject *)Py_TYPE(self), arg);
}

int add_locks(PyObject *Py_UNUSED(module)) {
    static PyGetSetDef properties[] = {{.name = "__annotations__", no_annotations}, {0}};
    PyType_Slot slots[] = {{Py_tp_getset, properties},
                           {Py_tp_descr_get, with_method_get},
                           {Py_tp_call, with_method_call},
                           {Py_tp_traverse, visit_type},
                           {0, NULL}};
    PyType_Spec spec = {"armsync._native._WithMethod", sizeof(WithMethod), 0,
                        PRIVATE_TYPE | Py_TPFLAGS_HAVE_GC, slots};
    WithMethodType = (PyTypeObject *)PyType_FromSpec(&spec);
    bool has_gap = Py_Version >> 16 == 0x030E;
    if (!WithMethodType ||
        (has_gap && !(without_a_gap = import_from("armsync._base.entering", "without_a_gap"))))
        return -1;
    return 0;
}
