/* The Service type. */
#include "python/parts.h"
#include "python/service/slots.h"

static PyObject *shut_down(PyObject *handle, PyObject *Py_UNUSED(none)) {
    Queue *self = queue_of(handle);
    CRITICAL(&self->base);
    if (!usable(&self->base))
        return NULL;
    self->ops->shut_down(&self->queue, false);
    Py_RETURN_NONE;
}

static bool attach(Attachment *at, const uint64_t *shape) {
    return attach_as(KIND_Service, at, shape);
}

int add_service(PyObject *module) {
    static PyMethodDef methods[] = {
        {"call", METHOD(service_call), KEYWORDS,
         "call($self, /, item, timeout=None)\n--\n\n"
         "Send a request, and return its reply. The request runs at most once.\n\n"
         "It raises the server's exception, or ServerDied, or a TimeoutError whose `accepted` says "
         "whether a server had taken the request."},
        {"accept", METHOD(service_accept), KEYWORDS,
         "accept($self, /, timeout=None)\n--\n\n"
         "Return the oldest Request. queue.Empty if none comes in time."},
        {"shutdown", shut_down, METH_NOARGS,
         "shutdown($self, /)\n--\n\n"
         "Make accept raise ShutDown in every process, and each call that no server has accepted."},
        AWAITED_METHOD("_call_async", service_call_async),
        AWAITED_METHOD("_accept_async", service_accept_async),
        {"qsize", .ml_doc = "qsize($self, /)\n--\n\nHow many requests wait for a server."},
        {.ml_name = "_watch"},
        {.ml_name = "_watch_async"},
        {0},
    };
    static PyGetSetDef properties[] = {MAX_ITEM_SIZE, {0}};
    static const struct kind kind = {"Service", sizeof(Queue), measure_service, .attach = attach,
                                     .carries_items = true};
    PyType_Slot slots[] = {{Py_tp_methods, methods}, {Py_tp_getset, properties}, {0, NULL}};
    borrow_queue_methods(methods);
    return start_calling() && add_request(module) && add_kind(module, &kind, slots) ? 0 : -1;
}
