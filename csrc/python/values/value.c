/* Value and Array: a ctypes object, and a lock that is held for each access to it.
 *
 * Their shape is (type, item size, length, whether the lock is the caller's). The memory has a
 * RecursiveMutex, and then the data. But for the shortcuts of items.h, ctypes makes every
 * conversion, so each type behaves as it does in the standard library. No Python code runs between
 * taking the lock and the access, nor between that and releasing it, so a signal cannot leave it
 * held.
 */
#include "python/parts.h"
#include "python/sync/mutex.h"
#include "python/values/items.h"

typedef struct {
    Attachment base;
    PyObject *obj;      /* NULL before _wrap and after _unwrap. */
    PyObject *lock;     /* Stays, so that a `with` block can end after close(). */
    bool is_native;     /* The lock is one of ours, with no acquire or release of a subclass's. */
    struct items items; /* They stay mapped while `obj` lives. */
} Wrapper;

static PyTypeObject *ValueType, *ArrayType;
static PyObject *acquire_name, *release_name, *value_name;

static bool attach(Attachment *at, const uint64_t *shape) {
    ((Wrapper *)at)->items = (struct items){(char *)at->memory + DATA_OFFSET, (Py_ssize_t)shape[1],
                                            .length = (Py_ssize_t)shape[2]};
    return true;
}

static Wrapper *wrapper_of(PyObject *self) { return (Wrapper *)attachment_of(self); }

INLINE PyObject *raise_closed(Wrapper *wrapper) {
    PyErr_Format(PyExc_ValueError, "operation on a closed %s", wrapper->base.kind->name);
    return NULL;
}

/* Holding the lock. Python code may close the wrapper meanwhile, so this has its own references. */

struct guard {
    PyObject *obj, *lock;
    Attachment *at; /* The lock's, if it is native. */
    bool was_held;  /* The caller has this recursive lock already, which is then left alone. */
};

static bool call_lock(PyObject *lock, PyObject *name) {
    PyObject *result = PyObject_CallMethodObjArgs(lock, name, NULL);
    Py_XDECREF(result);
    return result;
}

INLINE void drop(struct guard *guard) {
    if (guard->at) {
        CRITICAL(guard->at);
        unpin(guard->at);
    }
    Py_DECREF(guard->obj);
    Py_DECREF(guard->lock);
}

INLINE bool take_native(struct guard *guard, Attachment *at) {
    const struct lock_ops *ops = at->kind->lock;
    struct hold hold;
    CRITICAL(at);
    pin(at);
    int has_it = !ops->identify ? 0 : usable(at) ? ops->identify(at, &hold, 0) : -1;
    if (has_it)
        return guard->was_held = has_it > 0;
    at->habits.uses++;
    return ops->acquire(at, FOREVER) == DONE;
}

INLINE bool open_guard(struct guard *guard, Wrapper *wrapper) {
    CRITICAL(&wrapper->base);
    if (!wrapper->obj || !wrapper->lock)
        return raise_closed(wrapper);
    Attachment *at = wrapper->is_native ? attachment_of(wrapper->lock) : NULL;
    *guard = (struct guard){Py_NewRef(wrapper->obj), Py_NewRef(wrapper->lock), .at = at};
    return true;
}

INLINE bool take(struct guard *guard, PyObject *self) {
    if (!open_guard(guard, wrapper_of(self)))
        return false;
    if (guard->at ? take_native(guard, guard->at) : call_lock(guard->lock, acquire_name))
        return true;
    drop(guard);
    return false;
}

INLINE bool release(struct guard *guard) {
    if (guard->was_held)
        return true;
    if (!guard->at)
        return call_lock(guard->lock, release_name);
    CRITICAL(guard->at);
    join_segment(guard->at);
    return guard->at->kind->lock->end_block(guard->at);
}

/* The access's exception is the one to report. */
NOINLINE void release_after_error(struct guard *guard) {
    PyObject *error = take_error();
    if (!release(guard))
        PyErr_WriteUnraisable(guard->lock);
    restore_error(error);
}

/* Both pass on the result of the access, unless the release fails. */

INLINE int after_writing(struct guard *guard, int status) {
    if (status < 0)
        release_after_error(guard);
    else
        status = release(guard) ? 0 : -1;
    drop(guard);
    return status;
}

INLINE PyObject *after_reading(struct guard *guard, PyObject *result) {
    if (after_writing(guard, result ? 0 : -1) < 0)
        Py_CLEAR(result);
    return result;
}

/* Guarded: a descriptor for one attribute of the ctypes object. */

typedef struct {
    PyObject_HEAD
    PyObject *name;
} Guarded;

static PyObject *guarded_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    const char *text;
    PyObject *name = PyArg_ParseTuple(args, "s", &text) ? PyUnicode_InternFromString(text) : NULL;
    Guarded *self = name ? (Guarded *)PyType_GenericAlloc(type, 0) : NULL;
    if (self)
        self->name = Py_NewRef(name);
    Py_XDECREF(name);
    return (PyObject *)self;
}

static void guarded_dealloc(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    Py_DECREF(((Guarded *)self)->name);
    PyObject_Free(self);
    Py_DECREF(type);
}

INLINE bool check_wrapper(Guarded *guarded, PyObject *instance) {
    return PyType_IsSubtype(Py_TYPE(instance), ValueType) ||
           PyType_IsSubtype(Py_TYPE(instance), ArrayType) ||
           PyErr_Format(PyExc_TypeError, "%R needs a Value or an Array", guarded->name);
}

INLINE bool is_the_number(const struct items *items, PyObject *name) {
    return name == value_name && items->read && items->length == 1;
}

static PyObject *guarded_get(PyObject *self, PyObject *instance, PyObject *Py_UNUSED(type)) {
    struct guard guard;
    if (!instance)
        return Py_NewRef(self);
    if (!check_wrapper((Guarded *)self, instance))
        return NULL;
    const struct items *items = &wrapper_of(instance)->items;
    PyObject *name = ((Guarded *)self)->name;
    bool is_quick = is_the_number(items, name);
    if (!take(&guard, instance))
        return NULL;
    return after_reading(&guard,
                         is_quick ? items->read(items->first) : PyObject_GetAttr(guard.obj, name));
}

static int guarded_set(PyObject *self, PyObject *instance, PyObject *value) {
    struct guard guard;
    if (!value) {
        PyErr_Format(PyExc_AttributeError, "%R cannot be deleted", ((Guarded *)self)->name);
        return -1;
    }
    if (!check_wrapper((Guarded *)self, instance))
        return -1;
    const struct items *items = &wrapper_of(instance)->items;
    PyObject *name = ((Guarded *)self)->name;
    bool is_quick = is_the_number(items, name) && can_write(items, value);
    if (!take(&guard, instance))
        return -1;
    return after_writing(&guard, is_quick ? write_item(items, items->first, value)
                                          : PyObject_SetAttr(guard.obj, name, value));
}

/* Methods. */

static PyObject *get_obj(PyObject *self, PyObject *Py_UNUSED(none)) {
    Wrapper *wrapper = wrapper_of(self);
    CRITICAL(&wrapper->base);
    return wrapper->obj ? Py_NewRef(wrapper->obj) : raise_closed(wrapper);
}

static PyObject *get_lock(PyObject *self, PyObject *Py_UNUSED(none)) {
    Wrapper *wrapper = wrapper_of(self);
    CRITICAL(&wrapper->base);
    return wrapper->obj && wrapper->lock ? Py_NewRef(wrapper->lock) : raise_closed(wrapper);
}

static PyObject *obj_property(PyObject *self, void *Py_UNUSED(closure)) {
    return get_obj(self, NULL);
}

static PyObject *lock_property(PyObject *self, void *Py_UNUSED(closure)) {
    Wrapper *wrapper = wrapper_of(self);
    CRITICAL(&wrapper->base);
    return wrapper->lock ? Py_NewRef(wrapper->lock) : raise_closed(wrapper);
}

static bool has_native_method(PyObject *lock, PyObject *name) {
    PyObject *method = PyObject_GetAttr(lock, name);
    bool is_native = method && PyCFunction_Check(method) && PyCFunction_GetSelf(method) == lock;
    Py_XDECREF(method);
    return is_native;
}

static PyObject *wrap(PyObject *self, PyObject *args) {
    Wrapper *wrapper = wrapper_of(self);
    PyObject *obj, *lock;
    const char *letter;
    if (!PyArg_ParseTuple(args, "OOs", &obj, &lock, &letter))
        return NULL;
    Attachment *at = attachment_in(lock);
    bool is_native = at && at->kind->lock && has_native_method(lock, acquire_name) &&
                     has_native_method(lock, release_name);
    if (PyErr_Occurred())
        return NULL;
    CRITICAL(&wrapper->base);
    if (!wrapper->base.open)
        return raise_closed(wrapper);
    if (wrapper->obj || wrapper->lock)
        return PyErr_Format(PyExc_RuntimeError, "this %s is already initialized",
                            wrapper->base.kind->name);
    wrapper->obj = Py_NewRef(obj);
    wrapper->lock = Py_NewRef(lock);
    wrapper->is_native = is_native;
    wrapper->items.letter = *letter;
    wrapper->items.read = reader_for(*letter, wrapper->items.size);
    Py_RETURN_NONE;
}

static PyObject *unwrap(PyObject *self, PyObject *Py_UNUSED(none)) {
    CRITICAL(attachment_of(self));
    Py_CLEAR(wrapper_of(self)->obj);
    Py_RETURN_NONE;
}

/* Native, so that Ctrl-C cannot land around the lock's own. Methods, so that a test can patch
 * one. */
static PyObject *pass_to_lock(PyObject *self, PyObject *name, PyObject *args, PyObject *keywords) {
    PyObject *lock = get_lock(self, NULL), *method = lock ? PyObject_GetAttr(lock, name) : NULL;
    PyObject *result = method ? PyObject_Call(method, args, keywords) : NULL;
    Py_XDECREF(method);
    Py_XDECREF(lock);
    return result;
}

static PyObject *acquire_lock(PyObject *self, PyObject *args, PyObject *keywords) {
    return pass_to_lock(self, acquire_name, args, keywords);
}

static PyObject *release_lock(PyObject *self, PyObject *args, PyObject *keywords) {
    return pass_to_lock(self, release_name, args, keywords);
}

static PyMethodDef methods[] = {
    {"acquire", METHOD(acquire_lock), METH_VARARGS | METH_KEYWORDS,
     "acquire($holder, /, *args, **kwargs)\n--\n\nAcquire the lock."},
    {"release", METHOD(release_lock), METH_VARARGS | METH_KEYWORDS,
     "release($holder, /, *args, **kwargs)\n--\n\nRelease the lock."},
    {"get_obj", get_obj, METH_NOARGS,
     "get_obj($self, /)\n--\n\nThe ctypes object, which takes no lock and outlasts close()."},
    {"get_lock", get_lock, METH_NOARGS, "get_lock($self, /)\n--\n\nThe lock."},
    {"_wrap", wrap, METH_VARARGS, "_wrap($self, obj, lock, letter, /)\n--\n\n"},
    {"_unwrap", unwrap, METH_NOARGS, "_unwrap($self, /)\n--\n\n"},
    {NULL, NULL, 0, NULL},
};

static PyGetSetDef properties[] = {
    {"_obj", obj_property, NULL, NULL, NULL},
    {"_lock", lock_property, NULL, NULL, NULL},
    {NULL, NULL, NULL, NULL, NULL},
};

/* Items. */

static Py_ssize_t array_length(PyObject *self) {
    Wrapper *wrapper = wrapper_of(self);
    CRITICAL(&wrapper->base);
    if (wrapper->obj && wrapper->items.read)
        return wrapper->items.length;
    PyObject *obj = get_obj(self, NULL);
    Py_ssize_t length = obj ? PyObject_Size(obj) : -1;
    Py_XDECREF(obj);
    return length;
}

static PyObject *array_get(PyObject *self, PyObject *key) {
    struct guard guard;
    const struct items *items = &wrapper_of(self)->items;
    const void *item = find_item(items, key);
    bool is_quick = item || (items->read && PySlice_Check(key));
    if (!take(&guard, self))
        return NULL;
    return after_reading(&guard, item       ? items->read(item)
                                 : is_quick ? read_slice(items, key)
                                            : PyObject_GetItem(guard.obj, key));
}

static int array_set(PyObject *self, PyObject *key, PyObject *value) {
    struct guard guard;
    if (!value) {
        PyErr_SetString(PyExc_TypeError, "an Array has a fixed length");
        return -1;
    }
    const struct items *items = &wrapper_of(self)->items;
    void *item = can_write(items, value) ? find_item(items, key) : NULL;
    if (!take(&guard, self))
        return -1;
    if (item)
        return after_writing(&guard, write_item(items, item, value));
    int copied = PySlice_Check(key) ? copy_items(guard.obj, key, value, items->letter) : 0;
    return after_writing(&guard, copied ? copied : PyObject_SetItem(guard.obj, key, value));
}

static PyObject *copy_all_items(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *array, *source;
    const char *letter;
    if (!PyArg_ParseTuple(args, "OOs", &array, &source, &letter))
        return NULL;
    int copied = copy_items(array, NULL, source, *letter);
    return copied < 0 ? NULL : PyBool_FromLong(copied);
}

int add_values(PyObject *module) {
    static const struct kind value_kind = {"Value",          sizeof(Wrapper),      measure_value,
                                           .attach = attach, .holds = mutex_holds, .references = 2};
    static const struct kind array_kind = {"Array",          sizeof(Wrapper),      measure_array,
                                           .attach = attach, .holds = mutex_holds, .references = 2};
    static PyMethodDef functions[] = {
        {"copy_items", copy_all_items, METH_VARARGS,
         "copy_items($module, array, items, letter, /)\n--\n\n"
         "Fill a ctypes array in one copy, if `items` allows that. Return whether it did."},
        {NULL, NULL, 0, NULL},
    };
    PyType_Slot value_slots[] = {{Py_tp_methods, methods}, {Py_tp_getset, properties}, {0, NULL}};
    PyType_Slot array_slots[] = {
        {Py_tp_methods, methods},        {Py_tp_getset, properties},
        {Py_mp_length, array_length},    {Py_mp_ass_subscript, array_set},
        {Py_mp_subscript, array_get},    {Py_sq_length, array_length},
        {Py_sq_item, item_by_subscript}, {0, NULL},
    };
    PyType_Slot guarded_slots[] = {
        {Py_tp_new, guarded_new},
        {Py_tp_dealloc, guarded_dealloc},
        {Py_tp_descr_get, guarded_get},
        {Py_tp_descr_set, guarded_set},
        {0, NULL},
    };
    PyType_Spec guarded_spec = {"armsync._native.Guarded", sizeof(Guarded), 0,
                                Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE, guarded_slots};
    PyObject *guarded = PyType_FromSpec(&guarded_spec);
    bool added = PyModule_AddObjectRef(module, "Guarded", guarded) == 0 &&
                 PyModule_AddIntConstant(module, "DATA_OFFSET", DATA_OFFSET) == 0 &&
                 (acquire_name = PyUnicode_InternFromString("acquire")) &&
                 (release_name = PyUnicode_InternFromString("release")) &&
                 (value_name = PyUnicode_InternFromString("value")) &&
                 (ValueType = add_kind(module, &value_kind, value_slots)) &&
                 (ArrayType = add_kind(module, &array_kind, array_slots));
    Py_XDECREF(guarded);
    return added ? PyModule_AddFunctions(module, functions) : -1;
}
