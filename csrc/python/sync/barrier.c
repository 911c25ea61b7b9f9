/* Barrier. Its shape is the number of parties. */
#include "python/parts.h"
#include "python/waiting/awaitable.h"

typedef struct {
    Attachment base;
    uint32_t parties;
} Barrier;

static PyObject *BrokenBarrierError, *action_name, *timeout_name;

/* The action. */

/* A thread that is running a barrier's action, and so has its mutex. */
struct actor {
    struct link link;
    const void *barrier;
    unsigned long thread, generation;
};

static struct link *actors(void) {
    static PER_THREAD struct link list;
    if (!list.next)
        link_init(&list);
    return &list;
}

static bool is_in_action(Attachment *at) {
    FOR_EACH_LINK(link, actors()) {
        struct actor *actor = MEMBER_OF(struct actor, link, link);
        if (actor->barrier == at->memory && actor->generation == generation &&
            actor->thread == PyThread_get_thread_ident())
            return true;
    }
    return false;
}

static bool run_action(Attachment *at, PyObject *action) {
    if (action == Py_None)
        return true;
    struct actor *actor = PyMem_Malloc(sizeof *actor);
    if (!actor)
        return PyErr_NoMemory();
    *actor = (struct actor){
        .barrier = at->memory, .thread = PyThread_get_thread_ident(), .generation = generation};
    OUTSIDE_SECTIONS;
    link_before(actors(), &actor->link);
    PyObject *result = PyObject_CallNoArgs(action);
    link_remove(&actor->link);
    PyMem_Free(actor);
    Py_XDECREF(result);
    return result;
}

/* wait().
 *
 *   ARRIVING ──the last party──► the action, and the end
 *      │
 *      ▼      ──time is up──►
 *   WAITING   ◄──────────────  BREAKING       Either of these, if interrupted, goes on to
 *      │                                      WITHDRAWING, which nothing interrupts.
 *      ▼ the end
 */
struct visit {
    enum { STARTING, ARRIVING, WAITING, BREAKING, WITHDRAWING } stage;
    struct party party;
    int64_t timeout;
    PyObject *action;
    Attachment *pinned;
};

static enum outcome attempt_visit(Attachment *at, void *context, struct waiter *waiter) {
    struct visit *visit = context;
    return core.barrier.wait(at->memory, at->me, &visit->party, waiter);
}

/* The stages that want the mutex. */
static enum outcome attempt_change(Attachment *at, void *context, struct waiter *waiter) {
    struct visit *visit = context;
    if (visit->stage == ARRIVING)
        return core.barrier.arrive(at->memory, at->me, &visit->party, waiter);
    if (visit->stage == BREAKING)
        return core.barrier.abort(at->memory, at->me, &visit->party, true, waiter);
    return core.barrier.withdraw(at->memory, at->me, &visit->party, waiter);
}

static bool prepare_visit(struct step *step, const struct request *request) {
    static const struct signature signature = {"wait", 0, 1, {"timeout"}};
    struct visit *visit = step->context;
    *visit = (struct visit){.party.parties = ((Barrier *)step->at)->parties};
    PyObject *values[MAX_PARAMETERS];
    if (!match_request(&signature, request, values) || !was_usable(step->at))
        return false;
    PyObject *seconds = values[0] && values[0] != Py_None
                            ? Py_NewRef(values[0])
                            : PyObject_GetAttr(request->handle, timeout_name);
    bool parsed = seconds && parse_timeout(NULL, seconds, LIKE_SEMAPHORE, &visit->timeout);
    Py_XDECREF(seconds);
    if (parsed && visit->timeout == TIMEOUT_TOO_LARGE)
        visit->timeout = FOREVER;
    return parsed && (visit->action = PyObject_GetAttr(request->handle, action_name));
}

static bool go_on(struct call *call, int stage, int64_t timeout) {
    ((struct visit *)call->context)->stage = stage;
    call->step.attempt = stage == WAITING ? attempt_visit : attempt_change;
    call->step.timeout = timeout;
    call->step.manners = stage == WITHDRAWING ? INSISTENT : 0;
    call->step.subject[0] = (uint64_t)stage;
    return true;
}

static bool start_visit(struct call *call, int *outcome) {
    Attachment *at = call->step.at;
    if (*outcome == RAISED || !usable(at))
        return false;
    if (is_in_action(at)) {
        PyErr_SetString(PyExc_RuntimeError, "a barrier's action cannot wait at that barrier");
        return false;
    }
    pin(((struct visit *)call->context)->pinned = at);
    return go_on(call, ARRIVING, FOREVER);
}

static int end_round(struct call *call) {
    struct visit *visit = call->context;
    Attachment *at = call->step.at;
    bool acted = run_action(at, visit->action);
    if (call->generation != generation)
        return RAISED;
    return (int)core.barrier.end(at->memory, at->me, &visit->party, !acted);
}

static bool advance_visit(struct call *call, int *outcome) {
    struct visit *visit = call->context;
    if (visit->stage == STARTING)
        return start_visit(call, outcome);
    if (*outcome == RAISED)
        return visit->stage != ARRIVING && go_on(call, WITHDRAWING, FOREVER);
    if (visit->stage == ARRIVING && *outcome == DONE) {
        if (visit->party.index + 1 < visit->party.parties)
            return go_on(call, WAITING, visit->timeout);
        *outcome = end_round(call);
    }
    if (visit->stage == WAITING && *outcome == BLOCKED)
        return go_on(call, BREAKING, FOREVER);
    return visit->stage == BREAKING && go_on(call, WAITING, FOREVER);
}

static PyObject *finish_visit(Attachment *Py_UNUSED(at), void *context, int outcome) {
    if (outcome == DONE)
        return PyLong_FromUnsignedLong(((struct visit *)context)->party.index);
    if (outcome != RAISED)
        PyErr_SetNone(BrokenBarrierError);
    return NULL;
}

static void dispose_visit(void *context) {
    struct visit *visit = context;
    if (visit->pinned)
        unpin(visit->pinned);
    Py_XDECREF(visit->action);
}

static const struct operation visiting = {sizeof(struct visit), prepare_visit, finish_visit,
                                          dispose_visit, advance_visit};
BLOCKING_AND_AWAITED(wait_for_all, visiting, struct visit)

/* The other methods. */

static enum outcome attempt_abort(Attachment *at, void *stays, struct waiter *waiter) {
    return core.barrier.abort(at->memory, at->me, NULL, *(bool *)stays, waiter);
}

static PyObject *break_round(PyObject *self, bool stays) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    if (!usable(at))
        return NULL;
    if (is_in_action(at))
        core.barrier.abort_in_action(at->memory, stays);
    else if (perform((struct step){at, attempt_abort, &stays, .timeout = FOREVER}) == RAISED)
        return NULL;
    Py_RETURN_NONE;
}

static PyObject *abort_it(PyObject *self, PyObject *Py_UNUSED(none)) {
    return break_round(self, true);
}

static PyObject *reset(PyObject *self, PyObject *Py_UNUSED(none)) {
    return break_round(self, false);
}

static PyObject *get_waiting(PyObject *self, void *Py_UNUSED(closure)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    return usable(at) ? PyLong_FromUnsignedLongLong(core.barrier.waiting(at->memory)) : NULL;
}

static PyObject *get_broken(PyObject *self, void *Py_UNUSED(closure)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    return usable(at) ? PyBool_FromLong(core.barrier.is_broken(at->memory)) : NULL;
}

static bool attach(Attachment *at, const uint64_t *shape) {
    ((Barrier *)at)->parties = (uint32_t)shape[0];
    return true;
}

int add_barrier(PyObject *module) {
    static PyMethodDef methods[] = {
        {"wait", METHOD(wait_for_all), KEYWORDS,
         "wait($self, /, timeout=None)\n--\n\n"
         "Block until all parties have arrived, and return this one's index among them.\n\n"
         "A timeout breaks the barrier, and every waiter gets threading.BrokenBarrierError."},
        AWAITED_METHOD("_wait_async", wait_for_all_async),
        {"abort", abort_it, METH_NOARGS,
         "abort($self, /)\n--\n\n"
         "Break the barrier until reset(): every wait, present or future, raises."},
        {"reset", reset, METH_NOARGS,
         "reset($self, /)\n--\n\n"
         "Make the barrier as new. Those who are waiting get threading.BrokenBarrierError."},
        {NULL, NULL, 0, NULL},
    };
    static PyGetSetDef properties[] = {
        {"n_waiting", get_waiting, NULL, "How many have arrived in this round.", NULL},
        {"broken", get_broken, NULL, "Whether the barrier is broken.", NULL},
        {NULL, NULL, NULL, NULL, NULL},
    };
    static const struct kind kind = {"Barrier", sizeof(Barrier), measure_barrier, .attach = attach};
    PyType_Slot slots[] = {{Py_tp_methods, methods}, {Py_tp_getset, properties}, {0, NULL}};
    bool named = (BrokenBarrierError = import_from("threading", "BrokenBarrierError")) &&
                 (action_name = PyUnicode_InternFromString("_action")) &&
                 (timeout_name = PyUnicode_InternFromString("_timeout"));
    return named && add_kind(module, &kind, slots) ? 0 : -1;
}
