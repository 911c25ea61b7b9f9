#include "python/waiting/awaitable.h"

#include "python/parts.h"
#include "python/waiting/parking_lot.h"

/* In place of an outcome: the task is to park, and await its future. */
#define SUSPENDED (-2)

/* Nothing wakes a task that waits for a spin lock, or one for which no watcher could be started. */
#define SHORTEST_POLL (2 * MILLISECOND)
#define LONGEST_POLL (10 * MILLISECOND)

/* A step that must succeed is tried again if a signal interrupts the suspending of its task. After
 * this many failures in a row, the cause is something else. */
#define MOST_MISHAPS 8

typedef struct {
    PyObject_VAR_HEAD
    struct call call;    /* Its handle is a reference here. */
    PyObject *arguments; /* What the prepared call has borrowed from. */
    enum { NEW, RUNNING, PAUSED, ENDED } state;
    bool waits; /* The parked task's wait has begun. */
    int mishaps;
    struct parked parked;
    PyObject *timer;
    uint64_t context[];
} Awaitable;

static PyTypeObject *AwaitableType;

/* One step. */

static int64_t longest_pause(struct parked *parked, int64_t now) {
    const struct waiter *waiter = &parked->wait.waiter;
    if (!parked->is_first)
        return FOREVER;
    int64_t slice =
        sleeps_long(waiter) ? FOREVER : slice_of(waiter); /* The parking lot has a round. */
    if (!parked->wait.step.at->kind->pause && keep_watch(&parked->watch))
        return slice;
    return now - waiter->started < LONGEST_POLL ? SHORTEST_POLL : LONGEST_POLL;
}

static int suspend(Awaitable *self) {
    struct parked *parked = &self->parked;
    if (!warn_if_replaced(&parked->wait))
        return RAISED;
    int64_t now = clock_now(), deadline = parked->wait.waiter.deadline;
    int64_t pause = longest_pause(parked, now);
    if (deadline != FOREVER && deadline - now < pause)
        pause = deadline - now;
    PyObject *parking_lot = (PyObject *)parked->parking_lot, *future, *timer;
    PyObject *pair = pause == FOREVER
                         ? PyObject_CallMethod(parking_lot, "suspend", NULL)
                         : PyObject_CallMethod(parking_lot, "suspend", "d", (double)pause / SECOND);
    bool made = pair && PyArg_ParseTuple(pair, "OO", &future, &timer);
    if (made) {
        set_future(parked, Py_NewRef(future));
        self->timer = timer == Py_None ? NULL : Py_NewRef(timer);
    }
    Py_XDECREF(pair);
    self->mishaps = made ? 0 : self->mishaps + 1;
    return made ? SUSPENDED : RAISED;
}

static int try_if_first(Awaitable *self) {
    struct wait *wait = &self->parked.wait;
    bool is_last_try = wait->waiter.flags & LAST_TRY;
    int outcome = self->parked.is_first || is_last_try ? try_again(wait)
                  : admit(&wait->step)                 ? BLOCKED
                                                       : RAISED;
    return outcome == BLOCKED && !is_last_try ? suspend(self) : outcome;
}

static int start_step(Awaitable *self) {
    struct wait *wait = &self->parked.wait;
    struct step *step = &wait->step;
    *step = self->call.step;
    if (!step->attempt)
        return DONE;
    CRITICAL(step->at);
    if (!admit(step))
        return RAISED;
    if (step->timeout == TIMEOUT_TOO_LARGE)
        step->timeout = FOREVER;
    reset_waiter(&wait->waiter, step->timeout ? 0 : LAST_TRY);
    if (!(step->manners & POLITE) || !step->timeout || !step->at->waiting_tasks) {
        enum outcome outcome = step->attempt(step->at, step->context, &wait->waiter);
        if (outcome != BLOCKED || !step->timeout)
            return (int)outcome;
    }

    begin_wait(wait, rouse_task);
    wait->waiter.flags |= WILL_SLEEP | IDLE;
    step->at->waiting_tasks++;
    self->waits = true;
    PyObject *parking_lot = PyObject_CallMethod(self->call.handle, "_parking_lot", NULL);
    bool entered = parking_lot && enter_wait_queue(&self->parked, parking_lot);
    Py_XDECREF(parking_lot);
    self->mishaps += !entered;
    return entered ? try_if_first(self) : RAISED;
}

/* Cancels the timer. `failed` says that an exception is set. */
static bool wake(Awaitable *self, bool failed) {
    PyObject *error = take_error(), *timer = self->timer;
    self->timer = NULL;
    PyObject *result = timer ? PyObject_CallMethod(timer, "cancel", NULL) : Py_NewRef(Py_None);
    Py_XDECREF(result);
    Py_XDECREF(timer);
    set_future(&self->parked, NULL);
    if (result)
        restore_error(error);
    else
        Py_XDECREF(error);
    return result && !failed;
}

static int resume_step(Awaitable *self) {
    if (is_inherited(&self->parked.wait)) {
        PyErr_SetString(PyExc_RuntimeError,
                        "this wait belongs to the process that forked this one");
        return RAISED;
    }
    CRITICAL(self->parked.wait.step.at);
    answer_call(&self->parked);
    core.waiter.woke(&self->parked.wait.waiter);
    return try_if_first(self);
}

static void end_step(Awaitable *self, int outcome) {
    struct parked *parked = &self->parked;
    if (!self->waits)
        return;
    CRITICAL(parked->wait.step.at);
    self->waits = false;
    if (outcome == RAISED && !is_inherited(&parked->wait)) {
        if (parked->parking_lot)
            answer_call(parked);
        if (parked->parking_lot && parked->is_first)
            parked->wait.waiter.flags |= SLEPT;
        step_aside(&parked->wait.step, &parked->wait.waiter);
    }
    leave_wait_queue(parked);
    parked->wait.step.at->waiting_tasks--;
    end_wait(&parked->wait);
}

/* The call. */

static void dispose(Awaitable *self) {
    self->state = ENDED;
    if (self->call.operation->dispose)
        self->call.operation->dispose(self->context);
    Py_CLEAR(self->arguments);
}

static PyObject *conclude(Awaitable *self, int outcome) {
    struct call *call = &self->call;
    PyObject *result = call->operation->finish(attachment_of(call->handle), call->context, outcome);
    dispose(self);
    return result;
}

/* Runs until the task must wait or the call ends. `failed` says that an exception is set. */
static PySendResult run(Awaitable *self, bool failed, PyObject **result) {
    CRITICAL(attachment_of(self->call.handle));
    *result = NULL;
    if (self->state == RUNNING || self->state == ENDED) {
        if (!failed)
            PyErr_SetString(PyExc_RuntimeError, "this call has already been awaited");
        return PYGEN_ERROR;
    }
    bool is_new = self->state == NEW;
    self->state = RUNNING;
    if (is_new)
        self->call.generation = generation;
    int outcome = !wake(self, failed) ? RAISED : is_new ? start_step(self) : resume_step(self);
    while (outcome != SUSPENDED) {
        end_step(self, outcome);
        self->call.abandoned |= self->mishaps >= MOST_MISHAPS;
        if (!next_step(&self->call, &outcome))
            return (*result = conclude(self, outcome)) ? PYGEN_RETURN : PYGEN_ERROR;
        if (self->call.abandoned)
            return (*result = conclude(self, perform_all(&self->call))) ? PYGEN_RETURN
                                                                        : PYGEN_ERROR;
        outcome = start_step(self);
    }
    self->state = PAUSED;
    *result = Py_NewRef(self->parked.future);
    return PYGEN_NEXT;
}

/* The protocol of a generator, which `await` uses. */

static PySendResult send_natively(PyObject *self, PyObject *Py_UNUSED(value), PyObject **result) {
    return run((Awaitable *)self, false, result);
}

/* One from unpickling an item would pass for the result of the await. */
static PyObject *disguise_stop(void) {
    PyObject *stop = take_error();
    PyErr_SetString(PyExc_RuntimeError, "an awaited call raised StopIteration");
    PyObject *error = take_error();
    PyException_SetCause(error, stop);
    restore_error(error);
    return NULL;
}

static PyObject *yield_or_stop(PyObject *self, bool failed) {
    PyObject *result;
    if (run((Awaitable *)self, failed, &result) != PYGEN_RETURN)
        return result || !PyErr_ExceptionMatches(PyExc_StopIteration) ? result : disguise_stop();
    PyObject *stop = PyObject_CallFunctionObjArgs(PyExc_StopIteration, result, NULL);
    Py_DECREF(result);
    restore_error(stop);
    return NULL;
}

static PyObject *next_future(PyObject *self) { return yield_or_stop(self, false); }
static PyObject *send(PyObject *self, PyObject *Py_UNUSED(value)) { return next_future(self); }

static PyObject *throw_in(PyObject *self, PyObject *args) {
    PyObject *kind, *value = Py_None, *traceback;
    if (!PyArg_ParseTuple(args, "O|OO", &kind, &value, &traceback))
        return NULL;
    if (PyExceptionInstance_Check(kind))
        restore_error(Py_NewRef(kind));
    else if (PyExceptionClass_Check(kind))
        PyErr_SetObject(kind, value);
    else
        return PyErr_Format(PyExc_TypeError, "throw() takes an exception, not %R", kind);
    return yield_or_stop(self, true);
}

static PyObject *abandon(PyObject *object, PyObject *Py_UNUSED(none)) {
    Awaitable *self = (Awaitable *)object;
    CRITICAL(attachment_of(self->call.handle));
    if (self->state == NEW) {
        dispose(self);
    } else if (self->state == PAUSED) {
        PyObject *result;
        self->call.abandoned = true;
        PyErr_SetNone(PyExc_GeneratorExit);
        run(self, true, &result);
        if (!PyErr_ExceptionMatches(PyExc_GeneratorExit))
            return NULL;
        PyErr_Clear();
    }
    Py_RETURN_NONE;
}

static int traverse(PyObject *object, visitproc visit, void *arg) {
    Awaitable *self = (Awaitable *)object;
    Py_VISIT(self->call.handle);
    Py_VISIT(self->call.error);
    Py_VISIT(self->arguments);
    Py_VISIT(self->timer);
    Py_VISIT(self->parked.parking_lot);
    Py_VISIT(Py_TYPE(object));
    return 0;
}

static void finalize(PyObject *self) {
    if (((Awaitable *)self)->state == ENDED)
        return;
    PyObject *error = take_error(), *result = abandon(self, NULL);
    if (!result)
        PyErr_WriteUnraisable((PyObject *)AwaitableType);
    Py_XDECREF(result);
    restore_error(error);
}

static void dealloc(PyObject *self) {
    PyObject_GC_UnTrack(self);
    finalize(self); /* It gives nobody a reference to this object. */
    Py_XDECREF(((Awaitable *)self)->call.handle);
    PyObject_GC_Del(self);
    Py_DECREF(AwaitableType);
}

static Awaitable *allocate(size_t context_size) {
    Awaitable *self = (Awaitable *)PyType_GenericAlloc(AwaitableType, (Py_ssize_t)context_size);
    if (self)
        self->state = ENDED;
    return self;
}

PyObject *new_awaitable(const struct operation *operation, CALL_PARAMETERS) {
    if (keywords)
        return PyErr_Format(PyExc_TypeError, "this method takes no keyword arguments");
    PyObject *arguments = PyTuple_New(count);
    Awaitable *new = arguments ? allocate(operation->size) : NULL;
    if (!new) {
        Py_XDECREF(arguments);
        return NULL;
    }
    for (Py_ssize_t i = 0; i < count; i++)
        PyTuple_SetItem(arguments, i, Py_NewRef(args[i]));
    new->arguments = arguments;
    new->call = (struct call){operation, Py_NewRef(self), new->context,
                              .step = {.at = attachment_of(self), .context = new->context}};
    /* Outside any section, since it may pickle. */
    if (operation->prepare(&new->call.step, &(struct request){CALL_ARGUMENTS, true})) {
        new->state = NEW;
        return (PyObject *)new;
    }
    dispose(new);
    Py_DECREF(new);
    return NULL;
}

/* Awaiting a call that is over. */

static PyObject *finished;

PyObject *finished_awaitable(void) { return Py_NewRef(finished); }

static PyObject *stop_at_once(PyObject *Py_UNUSED(self)) { return NULL; }

int add_awaitables(PyObject *Py_UNUSED(module)) {
    static PyMethodDef methods[] = {
        {"send", send, METH_O, NULL},
        {"throw", throw_in, METH_VARARGS, NULL},
        {"close", abandon, METH_NOARGS, NULL},
        {NULL, NULL, 0, NULL},
    };
    PyType_Slot slots[] = {
        {Py_am_await, PyObject_SelfIter},
        {Py_am_send, send_natively},
        {Py_tp_iter, PyObject_SelfIter},
        {Py_tp_iternext, next_future},
        {Py_tp_methods, methods},
        {Py_tp_traverse, traverse},
        {Py_tp_finalize, finalize},
        {Py_tp_dealloc, dealloc},
        {0, NULL},
    };
    PyType_Slot finished_slots[] = {{Py_am_await, PyObject_SelfIter},
                                    {Py_tp_iter, PyObject_SelfIter},
                                    {Py_tp_iternext, stop_at_once},
                                    {0, NULL}};
    PyType_Spec spec = {"armsync._native._Awaitable", sizeof(Awaitable), 1,
                        PRIVATE_TYPE | Py_TPFLAGS_HAVE_GC, slots};
    PyTypeObject *type =
        private_type("armsync._native._Finished", sizeof(PyObject), finished_slots);
    finished = type ? PyType_GenericAlloc(type, 0) : NULL;
    return finished && (AwaitableType = (PyTypeObject *)PyType_FromSpec(&spec)) ? 0 : -1;
}
