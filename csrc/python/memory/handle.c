#include "python/memory/handle.h"

#include "python/memory/buffer.h"
#include "python/parts.h"

#include <structmember.h>

#define MAX_KINDS 40
#define MAX_SLOTS 12

static PyTypeObject *HandleType, *AttachmentType;

static struct {
    PyTypeObject *type;
    const struct kind *kind;
} kinds[MAX_KINDS];
static int kind_count;

/* Attachment. */

bool make_usable(Attachment *at) {
    CRITICAL(at);
    if (!at->open) {
        PyErr_Format(PyExc_ValueError, "operation on a closed %s", at->kind->name);
        return false;
    }
    if (at->usable_in != generation) {
        join_segment(at);
        at->untold = at->lapsed = false; /* They were about a hold of the parent's. */
        STORE_SHARED(at->usable_in, generation);
    }
    return true;
}

void share_lock(Attachment *at, struct section_lock *lock) {
    if (!HAS_GIL && lock) {
        ADD_SHARED(lock->users, 1);
        STORE_SHARED(at->lock, lock);
    }
}

PyObject *raise_damaged(Attachment *at) {
    return PyErr_Format(LayoutError, "the shared memory of this %s is damaged", at->kind->name);
}

/* Unmapping would drop this process's token, and the others would take it for dead. */
static void keep_place(PyObject *place) {
    PyObject *error = take_error();
    PyObject *result = PyObject_CallMethod(place, "keep_while_held", NULL);
    if (!result && Py_IsInitialized())
        PyErr_WriteUnraisable(place);
    PyErr_Clear(); /* As Python exits, it may have emptied the method's module. */
    Py_XDECREF(result);
    restore_error(error);
}

/* A child that has not used the segment holds nothing there, and `me` is still its parent. */
static bool may_hold(Attachment *at) {
    return at->memory && (!at->segment || segment_is_joined(at->segment));
}

static bool holds(Attachment *at) { return at->kind->holds && may_hold(at) && at->kind->holds(at); }

static void detach(Attachment *at) {
    if (at->kind->detach && may_hold(at))
        at->kind->detach(at);
}

void let_go(Attachment *at) {
    detach(at);
    if (!at->memory || at->pins || at->entered)
        return;
    if (at->kind->leave)
        at->kind->leave(at);
    bool is_held = at->segment && at->place != Py_None && holds(at);
    at->memory = at->segment = NULL;
    if (is_held)
        keep_place(at->place);
    release_located(at->view);
    Py_CLEAR(at->place);
}

static PyObject **references_of(Attachment *at) { return (PyObject **)(at + 1); }

/* The buffer is left out on purpose: the collector would clear a memoryview that is exported. */
static int attachment_traverse(PyObject *self, visitproc visit, void *arg) {
    Attachment *at = (Attachment *)self;
    for (int i = 0; at->kind && i < at->kind->references; i++)
        Py_VISIT(references_of(at)[i]);
    Py_VISIT(at->callback);
    Py_VISIT(at->handle_type);
    Py_VISIT(Py_TYPE(self));
    return 0;
}

static int attachment_clear(PyObject *self) {
    Attachment *at = (Attachment *)self;
    for (int i = 0; i < at->kind->references; i++)
        Py_CLEAR(references_of(at)[i]);
    Py_CLEAR(at->callback);
    return 0;
}

static void attachment_dealloc(PyObject *self) {
    Attachment *at = (Attachment *)self;
    PyObject_GC_UnTrack(self);
    {
        CRITICAL(at);
        at->pins = at->entered = 0; /* Of blocks never left, or of threads lost in a fork. */
        let_go(at);
    }
    if (at->lock != &at->own_lock)
        drop_shared_lock(at->lock);
    if (at->kind->dispose)
        at->kind->dispose(at);
    attachment_clear(self);
    Py_XDECREF(at->link);
    Py_XDECREF((PyObject *)at->handle_type);
    PyObject_GC_Del(self);
    Py_DECREF(AttachmentType);
}

/* Handle. */

Attachment *attachment_in(PyObject *object) {
    return PyObject_TypeCheck(object, HandleType) ? attachment_of(object) : NULL;
}

PyObject *handle_of(Attachment *at) {
    if (at->handle && revive((PyObject *)at->handle))
        return (PyObject *)at->handle;
    Handle *handle = (Handle *)PyType_GenericAlloc(at->handle_type, 0);
    if (handle) {
        handle->at = (Attachment *)Py_NewRef((PyObject *)at);
        allow_revival((PyObject *)handle);
        at->handle = handle;
    }
    return (PyObject *)handle;
}

static PyObject *handle_new(PyTypeObject *type, PyObject *Py_UNUSED(args),
                            PyObject *Py_UNUSED(keywords)) {
    const struct kind *kind = NULL;
    for (int i = 0; i < kind_count && !kind; i++)
        if (PyType_IsSubtype(type, kinds[i].type))
            kind = kinds[i].kind;
    if (!kind)
        return PyErr_Format(PyExc_TypeError, "cannot create %R instances", (PyObject *)type);

    Py_ssize_t extra = (Py_ssize_t)(kind->attachment_size - sizeof(Attachment));
    extra += HAS_GIL ? 0 : LINE; /* So that threads with a handle each write no line in common. */
    Attachment *at = (Attachment *)PyType_GenericAlloc(AttachmentType, extra);
    if (!at)
        return NULL;
    at->kind = kind;
    start_lock(at->lock = &at->own_lock);
    link_init(&at->visitors);
    at->handle_type = (PyTypeObject *)Py_NewRef((PyObject *)type);
    PyObject *handle = handle_of(at);
    Py_DECREF(at);
    return handle;
}

static int handle_traverse(PyObject *self, visitproc visit, void *arg) {
    Handle *handle = (Handle *)self;
    Py_VISIT(handle->at);
    Py_VISIT(handle->bound[0]);
    Py_VISIT(handle->bound[1]);
    Py_VISIT(Py_TYPE(self));
    return 0;
}

static void handle_dealloc(PyObject *self) {
    Handle *handle = (Handle *)self;
    PyTypeObject *type = Py_TYPE(self);
    PyObject_GC_UnTrack(self);
    {
        CRITICAL(handle->at);
        if (handle->at->handle == handle)
            handle->at->handle = NULL;
        detach(handle->at);
    }
    if (handle->weak_references)
        PyObject_ClearWeakRefs(self);
    Py_XDECREF(handle->bound[0]);
    Py_XDECREF(handle->bound[1]);
    Py_DECREF(handle->at);
    PyObject_GC_Del(self);
    Py_DECREF(type);
}

static bool measure(Attachment *at, PyObject *numbers, uint64_t *shape, uint64_t *size,
                    size_t *alignment) {
    if (!to_shape(numbers, shape))
        return false;
    if (at->kind->measure(shape, size, alignment))
        return true;
    PyErr_Format(LayoutError, "no %s has the sizes %R", at->kind->name, numbers);
    return false;
}

static PyObject *handle_measure(PyObject *self, PyObject *args) {
    PyObject *numbers;
    uint64_t shape[SHAPE_SIZE], size;
    size_t alignment;
    if (!PyArg_ParseTuple(args, "O!", &PyTuple_Type, &numbers) ||
        !measure(attachment_of(self), numbers, shape, &size, &alignment))
        return NULL;
    return PyLong_FromUnsignedLongLong(size);
}

/* Only one caller gets to attach it. */
static bool claim(Attachment *at, PyObject *memory) {
    CRITICAL(at);
    if (at->me)
        return PyErr_Format(PyExc_RuntimeError, "this %s is already initialized", at->kind->name);
    struct segment *segment = segment_in(memory);
    at->me = segment ? &segment->me : &lone_peer;
    if (segment && at->kind->carries_items)
        share_lock(at, lock_of_segment(memory));
    return true;
}

static PyObject *handle_attach(PyObject *self, PyObject *args) {
    Attachment *at = attachment_of(self);
    PyObject *memory, *numbers, *place;
    Py_ssize_t offset;
    uint64_t shape[SHAPE_SIZE], size;
    size_t alignment;
    Py_buffer *view;
    void *address;
    if (!PyArg_ParseTuple(args, "OnO!O", &memory, &offset, &PyTuple_Type, &numbers, &place) ||
        !measure(at, numbers, shape, &size, &alignment) ||
        !(address = locate(memory, offset, size, alignment, &view)))
        return NULL;
    if (!claim(at, memory)) {
        release_located(view);
        return NULL;
    }
    CRITICAL(at);
    at->view = view;
    at->memory = address;
    at->segment = segment_in(memory);
    at->place = Py_NewRef(place);
    if (at->kind->attach && !at->kind->attach(at, shape)) {
        at->memory = at->segment = NULL;
        release_located(view);
        Py_CLEAR(at->place);
        return NULL;
    }
    at->open = true;
    Py_RETURN_NONE;
}

static PyObject *handle_close(PyObject *self, PyObject *Py_UNUSED(none)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    pin(at);
    at->open = false;
    STORE_SEQ_CST(at->usable_in, 0);
    wait_for_hazards(&at->usable_in);
    FOR_EACH_LINK(link, &at->visitors) {
        struct visitor *visitor = MEMBER_OF(struct visitor, link, link);
        if (visitor->generation == generation)
            visitor->rouse(visitor);
    }
    unpin(at);
    Py_RETURN_NONE;
}

static PyObject *handle_holds(PyObject *self, PyObject *Py_UNUSED(none)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    return PyBool_FromLong(at->open && holds(at));
}

static PyObject *handle_place(PyObject *self, void *Py_UNUSED(closure)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    return usable(at) ? Py_NewRef(at->place) : NULL;
}

static PyObject *get_link(PyObject *self, void *Py_UNUSED(closure)) {
    CRITICAL(attachment_of(self));
    PyObject *link = attachment_of(self)->link;
    return Py_NewRef(link ? link : Py_None);
}

static int set_link(PyObject *self, PyObject *link, void *Py_UNUSED(closure)) {
    CRITICAL(attachment_of(self));
    PyObject *old = attachment_of(self)->link;
    attachment_of(self)->link = Py_XNewRef(link);
    Py_XDECREF(old);
    return 0;
}

static PyMethodDef handle_methods[] = {
    {"_measure", handle_measure, METH_VARARGS, "_measure($self, shape, /)\n--\n\n"},
    {"_attach", handle_attach, METH_VARARGS,
     "_attach($self, memory, offset, shape, place, /)\n--\n\n"},
    {"_close", handle_close, METH_NOARGS, "_close($self, /)\n--\n\n"},
    {"_holds", handle_holds, METH_NOARGS, "_holds($self, /)\n--\n\n"},
    {NULL, NULL, 0, NULL},
};

static PyGetSetDef handle_properties[] = {
    {"_place", handle_place, NULL, NULL, NULL},
    {"_link", get_link, set_link, NULL, NULL},
    {NULL, NULL, NULL, NULL, NULL},
};

static PyMemberDef handle_members[] = {
    {"__weaklistoffset__", T_PYSSIZET, offsetof(Handle, weak_references), READONLY, NULL},
    {NULL, 0, 0, 0, NULL},
};

/* Types. */

PyTypeObject *add_kind(PyObject *module, const struct kind *kind, const PyType_Slot *own) {
    static char names[MAX_KINDS][48];
    assert(kind_count < MAX_KINDS);
    snprintf(names[kind_count], sizeof *names, "armsync._native.%s", kind->name);
    PyType_Slot slots[MAX_SLOTS] = {{Py_tp_dealloc, handle_dealloc}};
    for (int i = 0; own[i].slot; i++) {
        if (i + 2 >= MAX_SLOTS) /* The last one ends the list. */
            return (PyTypeObject *)PyErr_Format(PyExc_SystemError, "%s has too many slots",
                                                kind->name);
        slots[i + 1] = own[i];
    }
    /* The spare word gives each kind a layout of its own. Python then refuses to mix two kinds in
     * one class, or to turn one into another through __class__. */
    PyType_Spec spec = {names[kind_count], sizeof(Handle) + sizeof(void *), 0,
                        Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, slots};
    PyTypeObject *type = (PyTypeObject *)PyType_FromSpecWithBases(&spec, (PyObject *)HandleType);
    if (!type || PyModule_AddType(module, type) < 0)
        return NULL;
    kinds[kind_count].type = type;
    kinds[kind_count++].kind = kind;
    return type;
}

/* CPython inlines a call to a native method only if the instance's exact type owns the method.
 * It is for a direct subclass only. In one below that, it would hide a mixin's override. */
static PyObject *adopt_methods(PyObject *Py_UNUSED(module), PyObject *subclass) {
    for (int i = 0; i < kind_count && PyType_Check(subclass); i++) {
        if (!PyType_IsSubtype((PyTypeObject *)subclass, kinds[i].type))
            continue;
        PyMethodDef *def = PyType_GetSlot(kinds[i].type, Py_tp_methods);
        for (; def && def->ml_name; def++) {
            PyObject *method = PyDescr_NewMethod((PyTypeObject *)subclass, def);
            int status = method ? PyObject_SetAttrString(subclass, def->ml_name, method) : -1;
            Py_XDECREF(method);
            if (status < 0)
                return NULL;
        }
    }
    return Py_NewRef(subclass);
}

static PyMethodDef functions[] = {
    {"adopt_methods", adopt_methods, METH_O,
     "adopt_methods($module, subclass, /)\n--\n\n"
     "Make the native base's methods the subclass's own, which CPython calls faster."},
    {NULL, NULL, 0, NULL},
};

int add_handle(PyObject *module) {
    unsigned flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC | Py_TPFLAGS_IMMUTABLETYPE;
    PyType_Slot attachment_slots[] = {
        {Py_tp_traverse, attachment_traverse},
        {Py_tp_clear, attachment_clear},
        {Py_tp_dealloc, attachment_dealloc},
        {0, NULL},
    };
    PyType_Spec attachment_spec = {"armsync._native._Attachment", sizeof(Attachment), 1,
                                   flags | Py_TPFLAGS_DISALLOW_INSTANTIATION, attachment_slots};
    PyType_Slot handle_slots[] = {
        {Py_tp_new, handle_new},
        {Py_tp_traverse, handle_traverse},
        {Py_tp_dealloc, handle_dealloc},
        {Py_tp_methods, handle_methods},
        {Py_tp_getset, handle_properties},
        {Py_tp_members, handle_members},
        {0, NULL},
    };
    PyType_Spec handle_spec = {"armsync._native.Handle", sizeof(Handle), 0,
                               flags | Py_TPFLAGS_BASETYPE, handle_slots};
    if (!(AttachmentType = (PyTypeObject *)PyType_FromSpec(&attachment_spec)) ||
        !(HandleType = (PyTypeObject *)PyType_FromSpec(&handle_spec)) ||
        PyModule_AddFunctions(module, functions) < 0)
        return -1;
    return PyModule_AddType(module, HandleType);
}
