/* Segment: lib/object.h as a Python buffer. It has no close: it ends with its last reference. */
#include "python/memory/segment.h"

#include "lib/ending.h"
#include "os/fd_server.h"
#include "python/parts.h"

#include <structmember.h>

typedef struct {
    PyObject_HEAD
    struct object *object;
    PyObject *name, *pickles_out;
    struct section_lock *lock; /* Guards the region. */
    struct offer offer;
    struct link link; /* In `segments`. */
} Segment;

static PyTypeObject *SegmentType;
static struct link segments = {&segments, &segments};

/* Exchanges a reference to one segment for one to the next. NULL is before and after them all. */
static Segment *next_segment(Segment *last) {
    lock_tables();
    struct link *link = last ? last->link.next : segments.next;
    while (link != &segments && !revive((PyObject *)MEMBER_OF(Segment, link, link)))
        link = link->next;
    unlock_tables();
    Py_XDECREF((PyObject *)last);
    return link == &segments ? NULL : MEMBER_OF(Segment, link, link);
}

void unmap_idle_slabs(void) {
    for (Segment *each = NULL; (each = next_segment(each));) {
        CRITICAL(each);
        region_unmap_all(&each->object->segment.region);
    }
}

struct section_lock *lock_of_segment(PyObject *self) {
    return ((Segment *)self)->object->header.kind == KIND_Arena ? NULL : ((Segment *)self)->lock;
}

static struct segment *segment_of(PyObject *self) { return &((Segment *)self)->object->segment; }

struct segment *segment_in(PyObject *memory) {
    return PyObject_TypeCheck(memory, SegmentType) ? segment_of(memory) : NULL;
}

static const struct peer *joined(PyObject *self) {
    segment_join(segment_of(self));
    return &segment_of(self)->me;
}

static Segment *new_segment(PyObject *type, PyObject *name) {
    if (!PyType_Check(type) || !PyType_IsSubtype((PyTypeObject *)type, SegmentType))
        return (Segment *)PyErr_Format(PyExc_TypeError, "%R is no subclass of Segment", type);
    Segment *self = (Segment *)PyType_GenericAlloc((PyTypeObject *)type, 0);
    if (!self)
        return NULL;
    self->name = Py_NewRef(name);
    allow_revival((PyObject *)self);
    if ((self->pickles_out = PySet_New(NULL)) && make_shared_lock(&self->lock))
        return self;
    Py_DECREF(self);
    return (Segment *)PyErr_NoMemory();
}

PyObject *wrap_object(PyObject *type, struct object *object, PyObject *name) {
    Segment *self = new_segment(type, name); /* This may let another thread in. */
    lock_tables();
    PyObject *known = self && object->wrapper && revive(object->wrapper) ? object->wrapper : NULL;
    if (self && !known) {
        self->object = object;
        link_before(&segments, &self->link);
        object->wrapper = self;
    }
    unlock_tables();
    if (self && !known)
        return (PyObject *)self;
    release_object(object);
    Py_XDECREF((PyObject *)self);
    return known;
}

static void segment_dealloc(PyObject *object) {
    Segment *self = (Segment *)object;
    PyTypeObject *type = Py_TYPE(object);
    if (self->object) {
        fd_server_withdraw(&self->offer);
        lock_tables();
        link_remove(&self->link);
        if (self->object->wrapper == self)
            self->object->wrapper = NULL;
        unlock_tables();
        release_object(self->object);
    }
    drop_shared_lock(self->lock);
    Py_XDECREF(self->name);
    Py_XDECREF(self->pickles_out);
    ((freefunc)PyType_GetSlot(type, Py_tp_free))(self);
    Py_DECREF(type);
}

static int segment_buffer(PyObject *self, Py_buffer *view, int flags) {
    struct registry *registry = &segment_of(self)->registry;
    return PyBuffer_FillInfo(view, self, registry->base, (Py_ssize_t)registry->size, 0, flags);
}

/* The header. */

int to_shape(PyObject *numbers, void *shape) {
    for (Py_ssize_t i = 0; i < SHAPE_SIZE && !PyErr_Occurred(); i++)
        ((uint64_t *)shape)[i] =
            i < PyTuple_Size(numbers) ? PyLong_AsUnsignedLongLong(PyTuple_GetItem(numbers, i)) : 0;
    return !PyErr_Occurred();
}

enum field {
    KEY,
    KIND,
    VERSION,
    SIZE,
    SHAPE,
    TRAILER,
    IS_ELASTIC,
    IS_REPLACED,
    IS_SHUT_DOWN,
    IS_FINISHED
};

static PyObject *get_field(PyObject *self, void *field) {
    const struct key *key = &((Segment *)self)->object->key;
    const struct header *header = &((Segment *)self)->object->header;
    const uint64_t *shape = header->shape;
    switch ((uintptr_t)field) {
    case KEY:
        return Py_BuildValue("KKy#", key->device, key->inode, key->identity,
                             (Py_ssize_t)IDENTITY_SIZE);
    case KIND:
        return PyLong_FromUnsignedLong(header->kind);
    case VERSION:
        return PyLong_FromUnsignedLong(header->version);
    case SIZE:
        return PyLong_FromUnsignedLongLong(header->size);
    case SHAPE:
        return Py_BuildValue("KKKK", shape[0], shape[1], shape[2], shape[3]);
    case TRAILER:
        return PyLong_FromUnsignedLong(header->trailer);
    case IS_REPLACED:
        return PyBool_FromLong(segment_is_replaced(segment_of(self)));
    case IS_SHUT_DOWN:
        return PyBool_FromLong(object_is_shut_down(((Segment *)self)->object));
    case IS_FINISHED:
        return PyBool_FromLong(object_is_finished(((Segment *)self)->object));
    default:
        return PyBool_FromLong(is_elastic(header->kind, shape));
    }
}

static PyObject *agrees(PyObject *self, PyObject *args) {
    const struct header *header = &((Segment *)self)->object->header;
    unsigned char index;
    unsigned long long given;
    if (!PyArg_ParseTuple(args, "bK", &index, &given))
        return NULL;
    return PyBool_FromLong(shape_agrees(header->kind, header->shape, index % SHAPE_SIZE, given));
}

/* Peers and descriptors. */

static PyObject *fileno_of(PyObject *self, PyObject *Py_UNUSED(none)) {
    return PyLong_FromLong(segment_fd(segment_of(self)));
}

static PyObject *token_of(PyObject *self, PyObject *Py_UNUSED(none)) {
    return PyLong_FromUnsignedLong(joined(self)->token);
}

static PyObject *is_alone(PyObject *self, PyObject *Py_UNUSED(none)) {
    CRITICAL((Segment *)self);
    return PyBool_FromLong(segment_is_alone(segment_of(self)));
}

static PyObject *next_peer(PyObject *self, PyObject *args) {
    unsigned token;
    int pid;
    if (!PyArg_ParseTuple(args, "I", &token))
        return NULL;
    if (!peer_after(&segment_of(self)->registry, &token, &pid))
        Py_RETURN_NONE;
    return Py_BuildValue("Ii", token, pid);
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
           PyErr_Format(PyExc_ValueError, "not a server's address and password");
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

static PyMethodDef methods[] = {
    {"agrees", agrees, METH_VARARGS,
     "agrees($self, index, given, /)\n--\n\nWhether a caller that gave that number may attach."},
    {"fileno", fileno_of, METH_NOARGS,
     "fileno($self, /)\n--\n\nThe descriptor, or -1 if the program has closed it for good."},
    {"token", token_of, METH_NOARGS, "token($self, /)\n--\n\nThis process's token."},
    {"offer", offer_it, METH_VARARGS,
     "offer($self, password, /)\n--\n\nThe server's address and the lasting password, or None."},
    {"is_alone", is_alone, METH_NOARGS,
     "is_alone($self, /)\n--\n\nWhether no other process has the file mapped."},
    {"peer_after", next_peer, METH_VARARGS,
     "peer_after($self, token, /)\n--\n\nThe next live (token, pid), or None."},
    {"pid_of", pid_of, METH_VARARGS,
     "pid_of($self, token, /)\n--\n\nIts process's id: 0 if that is unknown, None if it is dead."},
    {NULL, NULL, 0, NULL},
};

int add_segment(PyObject *module) {
    static PyMethodDef functions[] = {
        {"fetch_offered", fetch_offered, METH_VARARGS,
         "fetch_offered($module, address, password, /)\n--\n\nA new descriptor, or None."},
        {NULL, NULL, 0, NULL},
    };
#define FIELD(name, field)                                                                         \
    {                                                                                              \
        name, get_field, NULL, NULL, (void *)field                                                 \
    }
    static PyGetSetDef properties[] = {FIELD("key", KEY),
                                       FIELD("kind", KIND),
                                       FIELD("version", VERSION),
                                       FIELD("size", SIZE),
                                       FIELD("shape", SHAPE),
                                       FIELD("trailer", TRAILER),
                                       FIELD("is_elastic", IS_ELASTIC),
                                       FIELD("is_replaced", IS_REPLACED),
                                       FIELD("is_shut_down", IS_SHUT_DOWN),
                                       FIELD("is_finished", IS_FINISHED),
                                       {0}};
    static PyMemberDef members[] = {
        {"name", T_OBJECT, offsetof(Segment, name), READONLY, NULL},
        {"pickles_out", T_OBJECT, offsetof(Segment, pickles_out), READONLY, NULL},
        {0}};
    PyType_Slot slots[] = {
        {Py_tp_getset, properties},        {Py_tp_members, members},
        {Py_tp_dealloc, segment_dealloc},  {Py_tp_methods, methods},
        {Py_bf_getbuffer, segment_buffer}, {0, NULL},
    };
    PyType_Spec spec = {
        "armsync._native.Segment", sizeof(Segment), 0,
        Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots};
    SegmentType = (PyTypeObject *)PyType_FromSpec(&spec);
    if (!SegmentType || PyModule_AddIntMacro(module, TOKEN_MASK) < 0 ||
        PyModule_AddFunctions(module, functions) < 0)
        return -1;
    return PyModule_AddType(module, SegmentType);
}
