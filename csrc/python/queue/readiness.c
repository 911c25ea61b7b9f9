/* Readiness: a queue with a descriptor that is readable while it has items. See core/readiness.h.
 *
 * A process that asks for the descriptor binds a datagram socket to one of 64 abstract addresses,
 * and that is its number as a watcher.
 *
 * A producer sends from a socket for that queue alone, since unread datagrams count against their
 * sender's buffer. If it cannot open one, it has a spare from when it first had any such queue.
 */
#include "os/datagram.h"
#include "python/codec/payload.h"
#include "python/parts.h"
#include "python/queue/get.h"
#include "python/queue/put.h"

#include <unistd.h>

#define LONGEST_NAME 64

typedef struct {
    Attachment base;
    PyObject *queue; /* NULL until _serve, and the rest is set with it. */
    char name[LONGEST_NAME + 1], secret[SECRET_SIZE];
    struct kept_fd sender, watch;
    unsigned long watched_in; /* The generation that bound the watch. */
    struct wiring wiring;
    int error; /* Of the last ring that failed. */
} Readiness;

static struct kept_fd spare = {.number = -1};

static Readiness *readiness_at(struct wiring *wiring) {
    return MEMBER_OF(Readiness, wiring, wiring);
}

/* Its lock is its queue's. */
static bool is_usable(Readiness *self) {
    CRITICAL(&self->base);
    if (!self->queue)
        PyErr_SetString(PyExc_ValueError, "this Readiness has no queue");
    return self->queue && usable(&self->base) && usable(attachment_of(self->queue));
}

static bool has_items(struct wiring *wiring) {
    Queue *queue = queue_of(readiness_at(wiring)->queue);
    return queue->base.open && queue->ops->count(&queue->queue) != 0;
}

/* Sockets. Those that return an int give 0 or an errno. */

static socklen_t address_of(Readiness *self, unsigned number, struct sockaddr_un *address) {
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    int length =
        snprintf(address->sun_path + 1, sizeof address->sun_path - 1, "%s-%u", self->name, number);
    /* With the NUL at each end: qemu-user would add the last one to its length anyway. */
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + (size_t)length + 2);
}

static int open_socket(struct kept_fd *kept) { return open_datagram_socket(kept, SOCK_NONBLOCK); }

/* What the old socket sent stays with its watchers, and the new one starts with an empty buffer. */
static int renew_spare(void) {
    if (spare.number >= sysconf(_SC_OPEN_MAX))
        return EMFILE; /* The limit has been lowered, so closing it would free no number. */
    drop_fd(&spare);
    return open_socket(&spare);
}

/* This process's own socket, or -1. It lets go of a parent's. */
static int watch_of(Readiness *self) {
    int fd = self->watched_in == generation ? checked_fd(&self->watch) : -1;
    if (fd < 0)
        drop_fd(&self->watch);
    return fd;
}

static int start_watching(Readiness *self) {
    int error = open_socket(&self->watch);
    if (!error)
        admit_only(self->watch.number, self->secret);
    for (unsigned number = 0; !error && number < MOST_WATCHERS; number++) {
        struct sockaddr_un address;
        socklen_t length = address_of(self, number, &address);
        if (bind(self->watch.number, (struct sockaddr *)&address, length) == 0) {
            self->wiring.watcher = number;
            self->watched_in = generation;
            self->wiring.is_new = true;
            return 0;
        }
        error = errno == EADDRINUSE ? 0 : errno;
    }
    drop_fd(&self->watch);
    return error ? error : EADDRINUSE;
}

static int send_to(Readiness *self, struct kept_fd *from, unsigned number) {
    struct sockaddr_un address;
    socklen_t length = address_of(self, number, &address);
    ssize_t sent =
        sendto(from->number, self->secret, SECRET_SIZE, 0, (struct sockaddr *)&address, length);
    return sent < 0 ? errno : 0;
}

/* Returns `otherwise` if there is none. */
static int send_by_spare(Readiness *self, unsigned number, int otherwise) {
    lock_tables();
    int error = checked_fd(&spare) < 0 ? otherwise : send_to(self, &spare, number);
    /* It serves many queues, so it may be what is full. */
    if (error == EAGAIN && !(error = renew_spare()))
        error = send_to(self, &spare, number);
    unlock_tables();
    return error;
}

/* The wiring. */

static bool ring(struct wiring *wiring, unsigned watcher) {
    Readiness *self = readiness_at(wiring);
    bool is_own = watcher == wiring->watcher && watch_of(self) >= 0;
    int error = is_own || checked_fd(&self->sender) >= 0 ? 0 : open_socket(&self->sender);
    if (!error)
        error = send_to(self, is_own ? &self->watch : &self->sender, watcher);
    else
        error = send_by_spare(self, watcher, error);
    /* The watcher may have gone, or have datagrams enough. */
    bool has_rung = !error || error == ECONNREFUSED || error == EAGAIN;
    if (!has_rung)
        self->error = error;
    return has_rung;
}

static void drain(struct wiring *wiring) {
    for (char datagram; recv(readiness_at(wiring)->watch.number, &datagram, 1, 0) >= 0;) {
    }
}

static enum outcome announce(Attachment *at, void *Py_UNUSED(context), struct waiter *waiter) {
    return core.readiness.announce(at->memory, at->me, &((Readiness *)at)->wiring, waiter);
}

static enum outcome agree(Attachment *at, void *Py_UNUSED(context), struct waiter *waiter) {
    Readiness *self = (Readiness *)at;
    watch_of(self); /* Python code may have closed it during a wait. */
    return core.readiness.agree(at->memory, at->me, &self->wiring, waiter);
}

/* False with an exception set. */
static bool shake_hands(Readiness *self, attempt_fn attempt) {
    CRITICAL(&self->base);
    bool is_done = perform((struct step){&self->base, attempt, .timeout = FOREVER}) != RAISED;
    int error = self->error;
    self->error = 0;
    return is_done && (!error || raise_errno(error));
}

/* Methods. */

static Readiness *readiness_of(PyObject *handle) { return (Readiness *)attachment_of(handle); }

static PyObject *serve(PyObject *handle, PyObject *args) {
    Readiness *self = readiness_of(handle);
    PyObject *queue;
    const char *name, *secret;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "Osy#", &queue, &name, &secret, &size))
        return NULL;
    Attachment *at = attachment_in(queue);
    bool is_queue = at && strcmp(at->kind->name, "Queue") == 0;
    if (is_queue && !was_usable(at))
        return NULL;
    CRITICAL(&self->base);
    if (!usable(&self->base))
        return NULL;
    if (self->queue || !is_queue || !((Queue *)at)->queue.region || strlen(name) > LONGEST_NAME ||
        size != SECRET_SIZE)
        return PyErr_Format(PyExc_ValueError,
                            "a Readiness serves one elastic Queue, under a short name");
    self->queue = Py_NewRef(queue);
    strcpy(self->name, name);
    memcpy(self->secret, secret, SECRET_SIZE);
    share_lock(&self->base, at->lock);
    lock_tables();
    if (checked_fd(&spare) < 0)
        open_socket(&spare); /* A failure matters only to a put that needs it. */
    unlock_tables();
    Py_RETURN_NONE;
}

/* The handshake is part of each call, so that no signal's handler can come in between. */

static PyObject *put(CALL_PARAMETERS) {
    Readiness *readiness = readiness_of(self);
    PyObject *none =
        is_usable(readiness) ? queue_put(readiness->queue, args, count, keywords) : NULL;
    if (none && !shake_hands(readiness, announce))
        Py_CLEAR(none);
    return none;
}

static PyObject *get(CALL_PARAMETERS) {
    Readiness *readiness = readiness_of(self);
    if (!is_usable(readiness))
        return NULL;
    PyObject *item = queue_get(readiness->queue, args, count, keywords);
    CRITICAL(&readiness->base);
    if (readiness->watch.number < 0)
        return item;
    PyObject *error = take_error();
    if (watch_of(readiness) >= 0 && !shake_hands(readiness, agree)) {
        error = take_later_error(error);
        if (item)
            attach_item(error, item);
        Py_CLEAR(item);
    }
    restore_error(error);
    return item;
}

static PyObject *fileno_of(PyObject *handle, PyObject *Py_UNUSED(none)) {
    Readiness *self = readiness_of(handle);
    CRITICAL(&self->base);
    if (!is_usable(self))
        return NULL;
    int error = watch_of(self) < 0 ? start_watching(self) : 0;
    if (error == EADDRINUSE)
        restore_error(PyObject_CallFunction(
            PyExc_OSError, "is", EMFILE,
            "at most " Py_STRINGIFY(MOST_WATCHERS) " processes can select on one queue"));
    else if (error)
        raise_errno(error);
    return !error && shake_hands(self, agree) ? PyLong_FromLong(self->watch.number) : NULL;
}

static PyObject *stop_watching(PyObject *handle, PyObject *Py_UNUSED(none)) {
    CRITICAL(attachment_of(handle));
    if (!is_usable(readiness_of(handle)))
        return NULL;
    drop_fd(&readiness_of(handle)->watch);
    Py_RETURN_NONE;
}

static bool measure(const uint64_t *Py_UNUSED(shape), uint64_t *size, size_t *alignment) {
    *size = *alignment = LINE;
    return true;
}

static bool attach(Attachment *at, const uint64_t *Py_UNUSED(shape)) {
    ((Readiness *)at)->sender.number = ((Readiness *)at)->watch.number = -1;
    ((Readiness *)at)->wiring = (struct wiring){.has_items = has_items, ring, drain};
    return true;
}

static void dispose(Attachment *at) {
    if (at->me) { /* It has been attached. */
        drop_fd(&((Readiness *)at)->sender);
        drop_fd(&((Readiness *)at)->watch);
    }
}

int add_readiness(PyObject *module) {
    static PyMethodDef methods[] = {
        {"_serve", serve, METH_VARARGS,
         "_serve($self, queue, name, secret, /)\n--\n\nThe last two are the same in every "
         "process."},
        {"_put", METHOD(put), KEYWORDS, "_put($self, /, *arguments)\n--\n\n"},
        {"_get", METHOD(get), KEYWORDS, "_get($self, /, *arguments)\n--\n\n"},
        {"fileno", fileno_of, METH_NOARGS,
         "fileno($self, /)\n--\n\nThis process's descriptor, which is made at the first call."},
        {"stop_watching", stop_watching, METH_NOARGS,
         "stop_watching($self, /)\n--\n\nClose this process's descriptor."},
        {NULL, NULL, 0, NULL},
    };
    static const struct kind kind = {"Readiness",      sizeof(Readiness), measure,
                                     .attach = attach, .references = 1,   .dispose = dispose};
    PyType_Slot slots[] = {{Py_tp_methods, methods}, {0, NULL}};
    return add_kind(module, &kind, slots) ? 0 : -1;
}
