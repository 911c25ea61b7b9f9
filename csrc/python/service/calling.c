/* call(): one step that posts the request, and one that waits for its answer. */
#include "python/queue/put.h"
#include "python/service/slots.h"

static PyObject *ServerDied, *error_from;

struct calling {
    struct payload payload;
    struct slot slot;
    int64_t timeout, started;
    bool is_awaited;
    unsigned long posted_in; /* The generation; or 0. It has then pinned the attachment. */
    uint32_t call;
};

static enum outcome attempt_post(Attachment *at, void *context, struct waiter *waiter) {
    struct calling *calling = context;
    struct payload *payload = &calling->payload;
    Queue *self = (Queue *)at;
    struct slot slot = {.size = (uint32_t)payload->size, .encoding = payload->encoding};
    enum outcome outcome = try_to_reserve(self->ops, &self->queue, &slot, waiter, unmap_in_attempt);
    if (outcome != DONE)
        return outcome;
    pin(at);
    calling->posted_in = generation;
    calling->call = call_in(&slot);
    fill_slot(self, payload, &slot);
    return publish_slot(self, &slot);
}

static enum outcome attempt_collect(Attachment *at, void *context, struct waiter *waiter) {
    struct calling *calling = context;
    if (waiter->flags & LEAVING) /* It may not have the GIL, and has no wake to pass on. */
        return BLOCKED;
    calling->slot.place = (uint64_t)calling->call << 32;
    return core.replies.take(&((Queue *)at)->queue, &calling->slot, waiter);
}

static bool prepare(struct step *step, const struct request *request) {
    static const struct signature signature = {"call", 1, 2, {"item", "timeout"}};
    struct calling *calling = step->context;
    Queue *self = (Queue *)step->at;
    PyObject *values[MAX_PARAMETERS];
    clear_payload(&calling->payload);
    calling->posted_in = 0;
    calling->is_awaited = request->awaited;
    if (!match_request(&signature, request, values) ||
        !parse_timeout(NULL, values[1], LIKE_QUEUE, &calling->timeout) || !was_usable(step->at) ||
        !encode(&calling->payload, values[0], self->raw) || !may_put(self, calling->payload.size))
        return false;
    step->timeout = calling->timeout = calling->timeout < 0 ? FOREVER : calling->timeout;
    calling->started = step->timeout && step->timeout != FOREVER ? clock_now() : 0;
    step->attempt = attempt_post;
    return true;
}

static bool advance(struct call *call, int *outcome) {
    struct calling *calling = call->context;
    if (*outcome != DONE || call->step.attempt != attempt_post)
        return false;
    call->step.attempt = attempt_collect;
    call->step.timeout = time_left(calling->timeout, calling->started);
    call->step.subject[0] = calling->call;
    return true;
}

static PyObject *raise_timeout(bool was_accepted) {
    PyErr_SetString(PyExc_TimeoutError,
                    was_accepted ? "a server has the request, and did not answer in time"
                                 : "no server accepted the request in time, and it will never run");
    PyObject *error = take_error();
    attach_to(error, "accepted", PyBool_FromLong(was_accepted));
    restore_error(error);
    return NULL;
}

static PyObject *raise_failure(Queue *self, PyObject *failure, bool is_awaited) {
    restore_error(PyObject_CallFunction(error_from, "Nii", failure, self->raw, is_awaited));
    return NULL;
}

static PyObject *finish(Attachment *at, void *context, int outcome) {
    struct calling *calling = context;
    Queue *self = (Queue *)at;
    struct copy copy;
    if (outcome == DONE) {
        copy = copy_slot(self, &calling->slot, "reply");
        core.replies.finish(&self->queue, &calling->slot);
    }
    if (calling->posted_in == generation)
        calling->payload.sent = core.calls.leave(&self->queue, calling->call);
    if (calling->posted_in)
        unpin(at);
    if (outcome == BLOCKED)
        return calling->payload.sent || withdraw_payload(&calling->payload)
                   ? raise_timeout(calling->payload.sent)
                   : NULL;
    if (outcome == NOT_HELD)
        return PyErr_Format(ServerDied, "the server died, or dropped the request, after it had "
                                        "accepted it; the request may have run");
    if (outcome != DONE)
        return raise_for(at, outcome, PUTTING);
    OUTSIDE_SECTIONS;
    PyObject *item = decode(&copy);
    return item && calling->slot.encoding == FAILURE
               ? raise_failure(self, item, calling->is_awaited)
               : item;
}

static void dispose(void *calling) { release_payload(&((struct calling *)calling)->payload); }

static const struct operation operation = {sizeof(struct calling), prepare, finish, dispose,
                                           advance};

/* As run_blocking, but it pickles outside the section. */
PyObject *service_call(CALL_PARAMETERS) {
    struct calling calling;
    Attachment *at = attachment_of(self);
    struct call call = {
        &operation, self, &calling, {.at = at, .context = &calling}, .generation = generation};
    PyObject *result = NULL;
    if (prepare(&call.step, &REQUEST)) {
        CRITICAL(at);
        result = finish(at, &calling, perform_all(&call));
    }
    dispose(&calling);
    return result;
}

PyObject *service_call_async(CALL_PARAMETERS) { return new_awaitable(&operation, CALL_ARGUMENTS); }

bool start_calling(void) {
    return (ServerDied = import_from("armsync._base.errors", "ServerDied")) &&
           (error_from = import_from("armsync._base.failures", "error_from"));
}
