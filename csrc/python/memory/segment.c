/* Segment: os/segment.h as a Python buffer. It has no close: it ends with its last reference. */
#include "python/memory/segment.h"

#include "os/fd_server.h"
#include "python/parts.h"

#include <fcntl.h>

/* A signal waits for no more than this to be reserved: a few milliseconds, on a slow board. */
#define RESERVED_AT_ONCE (INT64_C(1) << 20)

typedef struct {
    PyObject_HEAD
    struct segment segment;
    struct offer offer;
    struct link link; /* In `segments`, once it is open. */
} Segment;

static PyTypeObject *SegmentType;
static struct link segments = {&segments, &segments};

void unmap_idle_slabs(void) {
    FOR_EACH_LINK(link, &segments) {
        region_unmap_all(&MEMBER_OF(Segment, link, link)->segment.region);
    }
}

static struct segment *segment_of(PyObject *self) { return &((Segment *)self)->segment; }

struct segment *segment_in(PyObject *memory) {
    return PyObject_TypeCheck(memory, SegmentType) ? segment_of(memory) : NULL;
}

static const struct peer *joined(PyObject *self) {
    segment_join(segment_of(self));
    return &segment_of(self)->me;
}

static PyObject *segment_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    int fd;
    Py_ssize_t size;
    const char *path;
    if (!PyArg_ParseTuple(args, "iny", &fd, &size, &path))
        return NULL;
    PyObject *self = PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    int error = segment_open(segment_of(self), fd, (size_t)size, *path ? path : NULL);
    if (error == ENOMEM) {
        unmap_idle_slabs();
        error = segment_open(segment_of(self), fd, (size_t)size, *path ? path : NULL);
    }
    if (!error) {
        link_before(&segments, &((Segment *)self)->link);
        return self;
    }
    Py_DECREF(self);
    return raise_errno(error);
}

static void segment_dealloc(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    fd_server_withdraw(&((Segment *)self)->offer);
    if (segment_of(self)->registry.base) {
        link_remove(&((Segment *)self)->link);
        segment_close(segment_of(self));
    }
    ((freefunc)PyType_GetSlot(type, Py_tp_free))(self);
    Py_DECREF(type);
}

static int segment_buffer(PyObject *self, Py_buffer *view, int flags) {
    struct registry *registry = &segment_of(self)->registry;
    return PyBuffer_FillInfo(view, self, registry->base, (Py_ssize_t)registry->size, 0, flags);
}

static PyObject *fileno_of(PyObject *self, PyObject *Py_UNUSED(none)) {
    return PyLong_FromLong(segment_fd(segment_of(self)));
}

static PyObject *token_of(PyObject *self, PyObject *Py_UNUSED(none)) {
    return PyLong_FromUnsignedLong(joined(self)->token);
}

static PyObject *is_alone(PyObject *self, PyObject *Py_UNUSED(none)) {
    return PyBool_FromLong(segment_is_alone(segment_of(self)));
}

static PyObject *find_peer(PyObject *self, PyObject *args) {
    unsigned first, last;
    uint32_t token;
    int pid;
    if (!PyArg_ParseTuple(args, "II", &first, &last))
        return NULL;
    if (!peer_find(&segment_of(self)->registry, first, last, &token, &pid))
        Py_RETURN_NONE;
    return Py_BuildValue("Ii", (unsigned)token, pid);
}

static PyObject *pid_of(PyObject *self, PyObject *args) {
    unsigned token;
    uint32_t found;
    if (!PyArg_ParseTuple(args, "I", &token))
        return NULL;
    if (peer_is_dead(joined(self), token &= TOKEN_MASK))
        Py_RETURN_NONE;
    int pid = pid_in_token(token);
    peer_find(&segment_of(self)->registry, token, token, &found, &pid);
    return PyLong_FromLong(pid);
}

static bool check_order(Py_ssize_t address_size, Py_ssize_t password_size) {
    return (password_size == PASSWORD_SIZE &&
            (size_t)address_size <= sizeof((struct sockaddr_un *)0)->sun_path) ||
           PyErr_Format(PyExc_ValueError, "not a fd_server's address and password");
}

static PyObject *offer_it(PyObject *self, PyObject *args) {
    struct offer *offer = &((Segment *)self)->offer;
    const char *password;
    Py_ssize_t size;
    struct address address;
    if (!PyArg_ParseTuple(args, "y#", &password, &size) || !check_order(0, size))
        return NULL;
    if (fd_server_offer(offer, &segment_of(self)->registry.file, password, &address))
        Py_RETURN_NONE;
    return Py_BuildValue("y#y#", address.bytes.sun_path,
                         (Py_ssize_t)(address.size - sizeof(sa_family_t)), offer->password, size);
}

static PyObject *fetch_offered(PyObject *Py_UNUSED(module), PyObject *args) {
    const char *path, *password;
    Py_ssize_t path_size, size;
    if (!PyArg_ParseTuple(args, "y#y#", &path, &path_size, &password, &size) ||
        !check_order(path_size, size))
        return NULL;
    struct address sender = {{.sun_family = AF_UNIX}, (socklen_t)(sizeof(sa_family_t) + path_size)};
    memcpy(sender.bytes.sun_path, path, (size_t)path_size);
    while (PyErr_CheckSignals() == 0) {
        PyThreadState *thread = PyEval_SaveThread();
        int fd, error = fd_server_fetch(&sender, password, &fd);
        PyEval_RestoreThread(thread);
        if (error != EINTR && error != EAGAIN)
            return error ? raise_errno(error) : fd < 0 ? Py_NewRef(Py_None) : PyLong_FromLong(fd);
    }
    return NULL;
}

static PyObject *create_file(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none)) {
    int fd = create_memory_file();
    return fd < 0 ? raise_errno(errno) : PyLong_FromLong(fd);
}

static PyObject *reserve(PyObject *Py_UNUSED(module), PyObject *args) {
    int fd;
    long long size;
    if (!PyArg_ParseTuple(args, "iL", &fd, &size))
        return NULL;
    for (int64_t done = 0; done < size; done += RESERVED_AT_ONCE) {
        PyThreadState *thread = PyEval_SaveThread();
        int error = reserve_pages(fd, done,
                                  size - done < RESERVED_AT_ONCE ? size - done : RESERVED_AT_ONCE);
        PyEval_RestoreThread(thread);
        if (error)
            return raise_errno(error);
        if (PyErr_CheckSignals() < 0)
            return NULL;
    }
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"fileno", fileno_of, METH_NOARGS,
     "fileno($self, /)\n--\n\nThe descriptor, or -1 if the program has closed it for good."},
    {"token", token_of, METH_NOARGS, "token($self, /)\n--\n\nThis process's token."},
    {"offer", offer_it, METH_VARARGS,
     "offer($self, password, /)\n--\n\nThe fd_server's address and the lasting password, or None."},
    {"is_alone", is_alone, METH_NOARGS,
     "is_alone($self, /)\n--\n\nWhether no other process has the file mapped."},
    {"find_peer", find_peer, METH_VARARGS,
     "find_peer($self, first, last, /)\n--\n\nSome live (token, pid) in that range, or None."},
    {"pid_of", pid_of, METH_VARARGS,
     "pid_of($self, token, /)\n--\n\nIts process's id: 0 if that is unknown, None if it is dead."},
    {NULL, NULL, 0, NULL},
};

int add_segment(PyObject *module) {
    static PyMethodDef functions[] = {
        {"create_memory_file", create_file, METH_NOARGS, "create_memory_file($module, /)\n--\n\n"},
        {"fetch_offered", fetch_offered, METH_VARARGS,
         "fetch_offered($module, address, password, /)\n--\n\nA new descriptor, or None."},
        {"reserve_pages", reserve, METH_VARARGS,
         "reserve_pages($module, fd, size, /)\n--\n\nposix_fallocate that signals cannot undo."},
        {NULL, NULL, 0, NULL},
    };
    PyType_Slot slots[] = {
        {Py_tp_new, segment_new},
        {Py_tp_dealloc, segment_dealloc},
        {Py_tp_methods, methods},
        {Py_bf_getbuffer, segment_buffer},
        {0, NULL},
    };
    PyType_Spec spec = {"armsync._native.Segment", sizeof(Segment), 0,
                        Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, slots};
    SegmentType = (PyTypeObject *)PyType_FromSpec(&spec);
    /* A Python that was built against an old C library lacks the two flags. */
    if (!SegmentType || PyModule_AddIntMacro(module, TOKEN_MASK) < 0 ||
        PyModule_AddIntMacro(module, O_PATH) < 0 || PyModule_AddIntMacro(module, O_TMPFILE) < 0 ||
        PyModule_AddFunctions(module, functions) < 0)
        return -1;
    return PyModule_AddType(module, SegmentType);
}
