/* accept(), and the Request that it returns. */
#include "python/queue/put.h"
#include "python/service/slots.h"

typedef struct {
    PyObject_HEAD
    Queue *queue;
    uint32_t call;
    unsigned long accepted_in; /* The generation, and it has a pin; or 0 once it is answered. */
    PyObject *item, *error;    /* One of these, by whether the item could be loaded. */
} Request;

static PyTypeObject *RequestType;
static PyObject *bytes_for_failure;

/* Answering. */

static bool is_open(Request *self) {
    if (self->accepted_in != generation)
        PyErr_SetString(PyExc_RuntimeError,
                        self->accepted_in ? "this request belongs to the process that accepted it"
                                          : "this request has been answered already");
    return self->accepted_in == generation;
}

static int send_answer(Request *self, struct payload *payload, uint32_t encoding) {
    Queue *queue = self->queue;
    CRITICAL(&queue->base);
    if (!is_open(self) || !fits(queue, payload->size))
        return RAISED;
    struct slot slot = {
        .size = (uint32_t)payload->size, .encoding = encoding, .place = (uint64_t)self->call << 32};
    enum outcome outcome = try_to_reserve(&core.replies, &queue->queue, &slot,
                                          &(struct waiter){.flags = LAST_TRY}, unmap_in_attempt);
    if (outcome != DONE)
        return (int)outcome;
    self->accepted_in = 0;
    fill_slot(queue, payload, &slot);
    payload->sent = publish_and_trim(&core.replies, &queue->queue, &slot) == DONE;
    unpin(&queue->base);
    return DONE;
}

static PyObject *answer(Request *self, PyObject *item, bool is_failure) {
    struct payload payload;
    int outcome = encode(&payload, item, self->queue->raw)
                      ? send_answer(self, &payload, is_failure ? FAILURE : payload.encoding)
                      : RAISED;
    release_payload(&payload);
    return outcome == DONE ? Py_NewRef(Py_None) : raise_for(&self->queue->base, outcome, PUTTING);
}

static PyObject *reply(CALL_PARAMETERS) {
    static const struct signature signature = {"reply", 1, 1, {"item"}};
    PyObject *values[MAX_PARAMETERS];
    return match_arguments(&signature, args, count, keywords, values)
               ? answer((Request *)self, values[0], false)
               : NULL;
}

static PyObject *fail(CALL_PARAMETERS) {
    static const struct signature signature = {"fail", 1, 1, {"exception"}};
    PyObject *values[MAX_PARAMETERS];
    if (!match_arguments(&signature, args, count, keywords, values))
        return NULL;
    PyObject *bytes =
        PyObject_CallFunction(bytes_for_failure, "Oi", values[0], ((Request *)self)->queue->raw);
    PyObject *none = bytes ? answer((Request *)self, bytes, true) : NULL;
    Py_XDECREF(bytes);
    return none;
}

static void drop_if_open(Request *self) {
    CRITICAL(&self->queue->base);
    unsigned long accepted_in = self->accepted_in;
    self->accepted_in = 0;
    if (accepted_in == generation)
        core.calls.drop(&self->queue->queue, self->call);
    if (accepted_in)
        unpin(&self->queue->base);
}

static PyObject *drop(PyObject *self, PyObject *Py_UNUSED(none)) {
    drop_if_open((Request *)self);
    Py_RETURN_NONE;
}

/* The type. */

static PyObject *get_item(PyObject *object, void *Py_UNUSED(closure)) {
    Request *self = (Request *)object;
    if (!self->item)
        restore_error(self->error ? Py_NewRef(self->error) : PyErr_NoMemory());
    return Py_XNewRef(self->item);
}

static int traverse(PyObject *object, visitproc visit, void *arg) {
    Request *self = (Request *)object;
    Py_VISIT(self->queue);
    Py_VISIT(self->item);
    Py_VISIT(self->error);
    Py_VISIT(Py_TYPE(object));
    return 0;
}

static void dealloc(PyObject *object) {
    Request *self = (Request *)object;
    PyObject_GC_UnTrack(object);
    drop_if_open(self);
    Py_DECREF(self->queue);
    Py_XDECREF(self->item);
    Py_XDECREF(self->error);
    PyObject_GC_Del(object);
    Py_DECREF(RequestType);
}

bool add_request(PyObject *module) {
    static PyMethodDef methods[] = {
        {"reply", METHOD(reply), KEYWORDS,
         "reply($self, /, item)\n--\n\nMake the call return this. If that raises, it is still "
         "open."},
        {"fail", METHOD(fail), KEYWORDS,
         "fail($self, /, exception)\n--\n\nMake the call raise this exception."},
        {"_drop", drop, METH_NOARGS, "_drop($self, /)\n--\n\n"},
        {NULL, NULL, 0, NULL},
    };
    static PyGetSetDef properties[] = {
        {"item", get_item, NULL, "What the caller sent. It raises if that could not be loaded.",
         NULL},
        {NULL, NULL, NULL, NULL, NULL}};
    PyType_Slot slots[] = {
        {Py_tp_doc, "One call that a server has accepted. Dropping it unanswered raises ServerDied "
                    "in the caller."},
        {Py_tp_methods, methods},
        {Py_tp_getset, properties},
        {Py_tp_traverse, traverse},
        {Py_tp_dealloc, dealloc},
        {0, NULL}};
    PyType_Spec spec = {"armsync.Request", sizeof(Request), 0, PRIVATE_TYPE | Py_TPFLAGS_HAVE_GC,
                        slots};
    return (bytes_for_failure = import_from("armsync._base.failures", "bytes_for_failure")) &&
           (RequestType = (PyTypeObject *)PyType_FromSpec(&spec)) &&
           PyModule_AddType(module, RequestType) == 0;
}

/* Accepting. */

static enum outcome attempt_accept(Attachment *at, void *slot, struct waiter *waiter) {
    Queue *self = (Queue *)at;
    return try_to_take(self->ops, &self->queue, slot, waiter, unmap_in_attempt);
}

static bool prepare_accept(struct step *step, const struct request *request) {
    static const struct signature signature = {"accept", 0, 1, {"timeout"}};
    PyObject *values[MAX_PARAMETERS];
    step->attempt = attempt_accept;
    return match_request(&signature, request, values) &&
           parse_timeout(NULL, values[0], LIKE_QUEUE, &step->timeout);
}

/* An item that cannot be loaded is its caller's fault, so the server must be able to say so. */
static PyObject *finish_accept(Attachment *at, void *context, int outcome) {
    Queue *self = (Queue *)at;
    struct slot *slot = context;
    if (outcome != DONE)
        return raise_for(at, outcome, GETTING);
    pin(at);
    unsigned long accepted_in = generation;
    Request *request = (Request *)PyType_GenericAlloc(RequestType, 0);
    struct copy copy = {COPY_IS_ITEM, .object = NULL};
    if (request)
        copy = copy_slot(self, slot, "request");
    self->ops->finish(&self->queue, slot);
    if (!request) {
        core.calls.drop(&self->queue, call_in(slot));
        unpin(at);
        return NULL;
    }
    request->queue = (Queue *)Py_NewRef((PyObject *)self);
    request->call = call_in(slot);
    request->accepted_in = accepted_in;
    OUTSIDE_SECTIONS;
    if (!(request->item = decode(&copy)) && PyErr_ExceptionMatches(PyExc_Exception))
        request->error = take_error();
    else if (!request->item)
        Py_CLEAR(request);
    return (PyObject *)request;
}

static const struct operation accepting = {sizeof(struct slot), prepare_accept,
                                           .finish = finish_accept};

PyObject *service_accept(CALL_PARAMETERS) {
    struct slot slot;
    return run_blocking(&accepting, &slot, REQUEST);
}

PyObject *service_accept_async(CALL_PARAMETERS) {
    return new_awaitable(&accepting, CALL_ARGUMENTS);
}
