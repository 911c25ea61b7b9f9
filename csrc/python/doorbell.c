/* Doorbell: a descriptor that is readable while a queue has items, as a pipe's is.
 *
 * A process that asks for the descriptor becomes a watcher: it binds a datagram socket to one of 64
 * abstract addresses, which leave no file. Its bit in `waiting` says that it has seen the queue
 * empty, and so needs a datagram after the next put. Until there is a watcher, a put only looks at
 * that word.
 *
 * Datagrams are sent and dropped under `lock`, so none comes late, for an item that the watcher has
 * taken already. The sockets never block, and no Python code runs while the lock is held.
 *
 * A producer sends from a socket for that queue alone, since unread datagrams count against their
 * sender's buffer. If it cannot open one, it has a spare from when it first had any such queue.
 *
 * Barriers  (A) after a put pairs with (B) before a watcher looks at the queue. Both are
 *           read-modify-writes of `waiting`, which forbids the two to miss each other.
 * Death     a bit is cleared only after its datagram has gone, so there is nothing to repair. A
 *           producer that is killed before that delays its own item, until the next put or the
 *           watcher's next look.
 */
#include "os/datagram.h"
#include "python/parts.h"
#include "python/transit.h"

#include <unistd.h>

#define MOST_WATCHERS 64
#define LONGEST_NAME 64

struct bell {
    uint64_t waiting;
    uint32_t lock;
};

typedef struct {
    Attachment base;
    PyObject *queue; /* NULL until _serve, and the rest is set with it. */
    char name[LONGEST_NAME + 1], secret[SECRET_SIZE];
    struct kept_fd sender, watch;
    int number;               /* Of the watch, */
    unsigned long watched_in; /* and the generation that bound it. */
} Doorbell;

static struct kept_fd spare = {.number = -1};

static struct bell *bell_of(Doorbell *self) { return self->base.memory; }

static uint64_t update(Doorbell *self, enum atomic_update how, uint64_t bits) {
    return core.atomic.widths[3]->update[how][SEQ_CST](&bell_of(self)->waiting, bits);
}

static uint64_t waiting(Doorbell *self) {
    return core.atomic.widths[3]->load[SEQ_CST](&bell_of(self)->waiting);
}

static uint64_t bit(int number) { return UINT64_C(1) << number; }

static bool has_rung(Doorbell *self) { return !(waiting(self) & bit(self->number)); }

static bool is_usable(Doorbell *self) {
    if (!self->queue)
        PyErr_SetString(PyExc_ValueError, "this Doorbell has no queue");
    return self->queue && usable(&self->base) && usable(attachment_of(self->queue));
}

static bool has_items(Doorbell *self) {
    Queue *queue = queue_of(self->queue);
    return queue->ops->count(&queue->queue) != 0;
}

/* Sockets. Those that return an int give 0 or an errno. */

static socklen_t address_of(Doorbell *self, int number, struct sockaddr_un *address) {
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    int length =
        snprintf(address->sun_path + 1, sizeof address->sun_path - 1, "%s-%d", self->name, number);
    /* With the NUL at each end: qemu-user would add the last one to its length anyway. */
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + (size_t)length + 2);
}

static int open_socket(struct kept_fd *kept) { return open_datagram_socket(kept, SOCK_NONBLOCK); }

/* What the old socket sent stays with its watchers, and the new one starts with an empty buffer. */
static int renew_spare(void) {
    if (spare.number >= sysconf(_SC_OPEN_MAX))
        return EAGAIN; /* The limit has been lowered, so closing it would free no number. */
    drop_fd(&spare);
    return open_socket(&spare);
}

/* This process's own socket, or -1. It lets go of a parent's. */
static int watch_of(Doorbell *self) {
    int fd = self->watched_in == generation ? checked_fd(&self->watch) : -1;
    if (fd < 0)
        drop_fd(&self->watch);
    return fd;
}

static int start_watching(Doorbell *self) {
    int error = open_socket(&self->watch);
    if (!error)
        admit_only(self->watch.number, self->secret);
    for (int number = 0; !error && number < MOST_WATCHERS; number++) {
        struct sockaddr_un address;
        socklen_t length = address_of(self, number, &address);
        if (bind(self->watch.number, (struct sockaddr *)&address, length) == 0) {
            self->number = number;
            self->watched_in = generation;
            update(self, ATOMIC_OR, bit(self->number));
            return 0;
        }
        error = errno == EADDRINUSE ? 0 : errno;
    }
    drop_fd(&self->watch);
    return error ? error : EADDRINUSE;
}

static int send_to(Doorbell *self, struct kept_fd *from, int number) {
    struct sockaddr_un address;
    socklen_t length = address_of(self, number, &address);
    ssize_t sent =
        sendto(from->number, self->secret, SECRET_SIZE, 0, (struct sockaddr *)&address, length);
    return sent < 0 ? errno : 0;
}

static int ring_one(Doorbell *self, struct kept_fd *from, int number) {
    int error = send_to(self, from, number);
    if (error == EAGAIN && from == &spare) { /* It serves many queues, so it may be what is full. */
        if ((error = renew_spare()))
            return error;
        error = send_to(self, from, number);
    }
    /* The watcher may have gone, or have datagrams enough. */
    if (error && error != ECONNREFUSED && error != EAGAIN)
        return error;
    update(self, ATOMIC_AND, ~bit(number));
    return 0;
}

/* What is done under the lock. */

static int ring_all(Doorbell *self) {
    int error = checked_fd(&self->sender) < 0 ? open_socket(&self->sender) : 0;
    struct kept_fd *from = error && checked_fd(&spare) >= 0 ? &spare : &self->sender;
    if (from == &spare)
        error = 0;
    for (uint64_t bits; !error && (bits = waiting(self)) && has_items(self);)
        error = ring_one(self, from, __builtin_ctzll(bits));
    return error;
}

/* Makes this process's descriptor, if it has one, agree with the queue. */
static int agree(Doorbell *self) {
    int fd = watch_of(self);
    if (fd < 0)
        return 0;
    if (!has_items(self)) {
        update(self, ATOMIC_OR, bit(self->number)); /* (B) */
        for (char datagram; recv(fd, &datagram, 1, 0) >= 0;) {
        }
    }
    return !has_rung(self) && has_items(self) ? ring_one(self, &self->watch, self->number) : 0;
}

static int watch_and_agree(Doorbell *self) {
    int error = watch_of(self) < 0 ? start_watching(self) : 0;
    return error ? error : agree(self);
}

static enum outcome attempt(Attachment *at, void *Py_UNUSED(context), struct waiter *waiter) {
    return core.mutex.lock(&((struct bell *)at->memory)->lock, at->me, waiter);
}

/* False with an exception set. */
static bool under_lock(Doorbell *self, int (*action)(Doorbell *)) {
    if (perform((struct step){&self->base, attempt, .timeout = FOREVER}) == RAISED)
        return false;
    bool is_open = is_usable(self); /* Python code may have run during the wait. */
    int error = is_open ? action(self) : 0;
    core.mutex.unlock(&bell_of(self)->lock, self->base.me, 0);
    if (error == EADDRINUSE) {
        PyObject *arguments = Py_BuildValue(
            "is", EMFILE,
            "at most " Py_STRINGIFY(MOST_WATCHERS) " processes can select on one queue");
        if (arguments)
            PyErr_SetObject(PyExc_OSError, arguments);
        Py_XDECREF(arguments);
    } else if (error) {
        raise_errno(error);
    }
    return is_open && !error;
}

/* Methods. */

static Doorbell *doorbell_of(PyObject *handle) { return (Doorbell *)attachment_of(handle); }

static PyObject *serve(PyObject *handle, PyObject *args) {
    Doorbell *self = doorbell_of(handle);
    PyObject *queue;
    const char *name, *secret;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "Osy#", &queue, &name, &secret, &size) || !usable(&self->base))
        return NULL;
    Attachment *at = attachment_in(queue);
    if (self->queue || !at || strcmp(at->kind->name, "Queue") != 0 || strlen(name) > LONGEST_NAME ||
        size != SECRET_SIZE)
        return PyErr_Format(PyExc_ValueError, "a Doorbell serves one Queue, under a short name");
    self->queue = Py_NewRef(queue);
    strcpy(self->name, name);
    memcpy(self->secret, secret, SECRET_SIZE);
    if (checked_fd(&spare) < 0)
        open_socket(&spare); /* A failure matters only to a put that needs it. */
    Py_RETURN_NONE;
}

static PyObject *after_put(PyObject *handle, PyObject *Py_UNUSED(none)) {
    Doorbell *self = doorbell_of(handle);
    if (!is_usable(self) || (update(self, ATOMIC_OR, 0) /* (A) */ && !under_lock(self, ring_all)))
        return NULL;
    Py_RETURN_NONE;
}

static PyObject *after_get(PyObject *handle, PyObject *Py_UNUSED(none)) {
    Doorbell *self = doorbell_of(handle);
    bool is_done =
        is_usable(self) &&
        (self->watch.number < 0 || (has_rung(self) && has_items(self)) || under_lock(self, agree));
    return is_done ? Py_NewRef(Py_None) : NULL;
}

static PyObject *fileno_of(PyObject *handle, PyObject *Py_UNUSED(none)) {
    Doorbell *self = doorbell_of(handle);
    bool is_ready =
        is_usable(self) && ((watch_of(self) >= 0 && has_rung(self) == has_items(self)) ||
                            under_lock(self, watch_and_agree));
    return is_ready ? PyLong_FromLong(self->watch.number) : NULL;
}

static PyObject *stop_watching(PyObject *handle, PyObject *Py_UNUSED(none)) {
    if (!is_usable(doorbell_of(handle)))
        return NULL;
    drop_fd(&doorbell_of(handle)->watch);
    Py_RETURN_NONE;
}

static bool measure(const uint64_t *Py_UNUSED(shape), uint64_t *size, size_t *alignment) {
    *size = *alignment = LINE;
    return true;
}

static bool attach(Attachment *at, const uint64_t *Py_UNUSED(shape)) {
    ((Doorbell *)at)->sender.number = ((Doorbell *)at)->watch.number = -1;
    return true;
}

static void dispose(Attachment *at) {
    if (at->me) { /* It has been attached. */
        drop_fd(&((Doorbell *)at)->sender);
        drop_fd(&((Doorbell *)at)->watch);
    }
}

int add_doorbell(PyObject *module) {
    static PyMethodDef methods[] = {
        {"_serve", serve, METH_VARARGS,
         "_serve($self, queue, name, secret, /)\n--\n\nThe last two are the same in every "
         "process."},
        {"_after_put", after_put, METH_NOARGS, "_after_put($self, /)\n--\n\n"},
        {"_after_get", after_get, METH_NOARGS, "_after_get($self, /)\n--\n\n"},
        {"fileno", fileno_of, METH_NOARGS,
         "fileno($self, /)\n--\n\nThis process's descriptor, which is made at the first call."},
        {"stop_watching", stop_watching, METH_NOARGS,
         "stop_watching($self, /)\n--\n\nClose this process's descriptor."},
        {NULL, NULL, 0, NULL},
    };
    static const struct kind kind = {"Doorbell",       sizeof(Doorbell), measure,
                                     .attach = attach, .references = 1,  .dispose = dispose};
    PyType_Slot slots[] = {{Py_tp_methods, methods}, {0, NULL}};
    return add_kind(module, &kind, slots) ? 0 : -1;
}
