/* Condition. Its shape says whether the lock is the caller's; either way, that is its `_lock`. */
#include "python/parts.h"
#include "python/sync/any_lock.h"
#include "python/sync/mutex.h"

static PyObject *lock_name;

static bool find_lock(struct any_lock *lock, PyObject *handle) {
    PyObject *object =
        was_usable(attachment_of(handle)) ? PyObject_GetAttr(handle, lock_name) : NULL;
    if (object)
        open_any_lock(lock, object);
    return object;
}

/* wait(): enroll and release the lock, wait in the slot, and then take the lock back whatever ended
 * the wait. A waiter that leaves with an exception passes its notification on. */
struct sitting {
    enum { STARTING, ENROLLED, RETAKING } stage;
    struct any_lock lock;
    uint64_t task; /* That made the call: asyncio.wait_for may run it in another. */
    int64_t timeout;
    Attachment *pinned; /* The condition, and with it any lock of ours. */
    struct waiter_slot slot;
};

static enum outcome attempt(Attachment *at, void *context, struct waiter *waiter) {
    return core.condition.wait(at->memory, &((struct sitting *)context)->slot, waiter);
}

static bool prepare(struct step *step, const struct request *request) {
    static const struct signature blocking = {"wait", 0, 1, {"timeout"}};
    static const struct signature awaited = {"wait_async", 2, 2, {"timeout", "task"}};
    struct sitting *sitting = step->context;
    *sitting = (struct sitting){.stage = STARTING};
    PyObject *values[MAX_PARAMETERS];
    if (!match_request(request->awaited ? &awaited : &blocking, request, values) ||
        !parse_timeout(NULL, values[0], LIKE_SEMAPHORE, &sitting->timeout) ||
        !find_lock(&sitting->lock, request->handle))
        return false;
    if (sitting->timeout == TIMEOUT_TOO_LARGE)
        sitting->timeout = FOREVER;
    if (request->awaited && !sitting->lock.at)
        PyErr_Format(PyExc_TypeError, "wait_async needs an armsync lock, not a %R",
                     (PyObject *)Py_TYPE(sitting->lock.object));
    else if (request->awaited)
        sitting->task = PyLong_AsUnsignedLongLong(values[1]);
    return !PyErr_Occurred();
}

/* Returns whether it had been notified. */
static bool leave_slot(struct sitting *sitting, bool passes_on) {
    Attachment *at = sitting->pinned;
    bool notified = core.condition.leave(at->memory, &sitting->slot);
    if (notified && passes_on && sitting->slot.index != WAITER_SLOTS)
        core.condition.notify(at->memory, at->me, 1);
    return notified;
}

static bool enroll(struct call *call) {
    struct sitting *sitting = call->context;
    Attachment *at = call->step.at;
    if (!check_held(&sitting->lock, sitting->task, "wait") || !usable(at))
        return false;
    pin(sitting->pinned = at);
    if (sitting->lock.at) {
        CRITICAL(sitting->lock.at);
        pin(sitting->lock.at);
    }
    core.condition.enroll(at->memory, at->me, &sitting->slot);
    if (!release_whole(&sitting->lock)) {
        leave_slot(sitting, true);
        return false;
    }
    sitting->stage = ENROLLED;
    call->step.attempt = attempt;
    call->step.timeout = sitting->timeout;
    return true;
}

/* Returns false once there is no more to be done about the lock. */
static bool retake(struct call *call, int outcome) {
    struct sitting *sitting = call->context;
    Attachment *lock = sitting->lock.at;
    struct hold *hold = &sitting->lock.hold;
    bool has_tried = sitting->stage == RETAKING;
    sitting->stage = RETAKING;
    if (!lock) {
        call->step.attempt = NULL;
        return retake_foreign(&sitting->lock) == TRY_AGAIN;
    }
    CRITICAL(lock);
    if (has_tried && outcome != RAISED) {
        hold->insists = true;
        settle_with(lock->kind->lock, lock, hold, outcome);
        return false;
    }
    if (call->abandoned) {
        lock->lapsed = true;
        return false;
    }
    hold->taken = false;
    call->step = (struct step){lock, lock->kind->lock->attempt, hold, FOREVER,
                               .manners = POLITE | INSISTENT};
    return true;
}

static bool advance(struct call *call, int *outcome) {
    struct sitting *sitting = call->context;
    if (sitting->stage == STARTING)
        return *outcome != RAISED && enroll(call);
    if (retake(call, *outcome))
        return true;
    if (call->generation == generation)
        *outcome = leave_slot(sitting, call->error || PyErr_Occurred()) ? DONE : BLOCKED;
    return false;
}

static void dispose(void *context) {
    struct sitting *sitting = context;
    if (sitting->pinned && sitting->lock.at) {
        CRITICAL(sitting->lock.at);
        unpin(sitting->lock.at);
    }
    if (sitting->pinned)
        unpin(sitting->pinned);
    close_any_lock(&sitting->lock);
}

static const struct operation waiting = {sizeof(struct sitting), prepare, finish_as_bool, dispose,
                                         advance};
BLOCKING_AND_AWAITED(wait_for_notify, waiting, struct sitting)

/* The other methods. */

static PyObject *notify_some(PyObject *self, PyObject *number, Py_ssize_t count) {
    Attachment *at = attachment_of(self);
    struct any_lock lock;
    if (!find_lock(&lock, self))
        return NULL;
    bool held = check_held(&lock, 0, "notify");
    close_any_lock(&lock);
    CRITICAL(at);
    if (!held || (number && (count = PyNumber_AsSsize_t(number, NULL)) == -1 && PyErr_Occurred()) ||
        !usable(at))
        return NULL;
    if (count > 0)
        core.condition.notify(at->memory, at->me,
                              count < WAITER_SLOTS ? (uint32_t)count : WAITER_SLOTS);
    Py_RETURN_NONE;
}

static PyObject *notify(CALL_PARAMETERS) {
    static const struct signature signature = {"notify", 0, 1, {"n"}};
    PyObject *values[MAX_PARAMETERS];
    return match_arguments(&signature, args, count, keywords, values)
               ? notify_some(self, values[0], 1)
               : NULL;
}

static PyObject *count_waiting(PyObject *self, PyObject *Py_UNUSED(none)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    if (!usable(at))
        return NULL;
    long count = 0;
    for (int index = 0; index < WAITER_SLOTS; index++) {
        uint32_t state = peek32(&((struct condition *)at->memory)->slots[index].state);
        count +=
            state && !(state & WAITER_SLOT_NOTIFIED) && !peer_is_dead(at->me, state & TOKEN_MASK);
    }
    return PyLong_FromLong(count);
}

int add_condition(PyObject *module) {
    static PyMethodDef methods[] = {
        {"wait", METHOD(wait_for_notify), KEYWORDS,
         "wait($self, /, timeout=None)\n--\n\n"
         "Release the lock, block until notified, and acquire it again. False on a timeout.\n\n"
         "The lock is held again however the call ends, even by Ctrl-C."},
        AWAITED_METHOD("_wait_async", wait_for_notify_async),
        {"notify", METHOD(notify), KEYWORDS,
         "notify($self, /, n=1)\n--\n\nWake up to `n` waiters. The caller must hold the lock."},
        {"_waiting", count_waiting, METH_NOARGS, "_waiting($self, /)\n--\n\n"},
        {NULL, NULL, 0, NULL},
    };
    static const struct kind kind = {"Condition", sizeof(Attachment), measure_condition,
                                     .holds = mutex_holds};
    PyType_Slot slots[] = {{Py_tp_methods, methods}, {0, NULL}};
    return (lock_name = PyUnicode_InternFromString("_lock")) && add_kind(module, &kind, slots) ? 0
                                                                                               : -1;
}
