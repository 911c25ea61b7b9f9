#include "python/codec/pickler.h"

#include "python/codec/recipes.h"

/* A pickler's output buffer never shrinks. */
#define LARGEST_PICKLE_FOR_REUSE (32 * 1024)

/* The cache of treatments keeps its classes alive. */
#define MOST_CLASSES 512

/* Looking through this many classes is still quicker than looking one up. */
#define MOST_PLAIN 16

/* As in items.py. */
enum treatment { PLAIN, OF_NUMPY, SPECIAL };

/* A pickler's file, buffer_callback and reducer_override. */
typedef struct {
    PyObject_HEAD
    struct pickled result;
    PyObject *arrays; /* A stack of those whose `stand_in` the pickler has yet to come to. */
    /* The item's first classes that need no reducer. Borrowed: the memo has an instance of each. */
    PyTypeObject *plain[MOST_PLAIN];
    unsigned plain_count;
} Recorder;

struct pickler {
    PyObject *object, *dump;
    Recorder *recorder;
};

/* It is taken out while in use, so another thread, or a put inside a reducer, makes its own. */
static PER_THREAD struct pickler idle;

static PyTypeObject *RecorderType, *FunctionType;
static PyObject *items, *stand_in, *reduce_numpy, *copyreg_table, *treatments, *no_memo;
static PyObject *memo_name;

/* ForkingPickler's own table, and the entries to ignore. */
static PyObject *reducers, *needless_reducers;

/* Output. */

static PyObject *add_to(PyObject **list, PyObject *object) {
    bool added = (*list || (*list = PyList_New(0))) && PyList_Append(*list, object) == 0;
    return added ? Py_NewRef(Py_None) : NULL;
}

/* A large bytes or bytearray in the item comes as itself, and only the second can change. */
static PyObject *record_chunk(PyObject *self, PyObject *chunk) {
    PyObject *bytes = PyBytes_FromObject(chunk);
    struct pickled *result = &((Recorder *)self)->result;
    if (bytes && !result->first) {
        result->first = bytes;
        Py_RETURN_NONE;
    }
    PyObject *none = bytes ? add_to(&result->rest, bytes) : NULL;
    Py_XDECREF(bytes);
    return none;
}

static PyObject *record_buffer(PyObject *object, PyObject *buffer) {
    Recorder *self = (Recorder *)object;
    buffer =
        buffer == stand_in ? PyObject_CallMethod(self->arrays, "pop", NULL) : Py_NewRef(buffer);
    PyObject *none = buffer ? add_to(&self->result.buffers, buffer) : NULL;
    Py_XDECREF(buffer);
    return none;
}

/* Reducing. */

static PyObject *reduce_as_usual(void) { return Py_NewRef(Py_NotImplemented); }

bool may_have_reducer(PyTypeObject *type) {
    return PyDict_GetItem(copyreg_table, (PyObject *)type) ||
           PyDict_GetItem(reducers, (PyObject *)type);
}

/* -1 for an error. */
static long treatment_of(PyObject *type) {
    PyObject *reducer = value_in(reducers, type);
    bool is_needed = reducer && !PyDict_GetItem(needless_reducers, reducer);
    Py_XDECREF(reducer);
    if (is_needed)
        return SPECIAL;
    PyObject *known = PyDict_GetItem(treatments, type); /* A small int, which is never freed. */
    if (known)
        return PyLong_AsLong(known);
    if (PyDict_Size(treatments) >= MOST_CLASSES)
        PyDict_Clear(treatments);
    PyObject *found = PyObject_CallMethod(items, "treatment_of", "O", type);
    long treatment =
        found && PyDict_SetItem(treatments, type, found) == 0 ? PyLong_AsLong(found) : -1;
    Py_XDECREF(found);
    return treatment;
}

static PyObject *reduce_specially(Recorder *self, PyObject *object) {
    PyObject **takings = &self->result.takings;
    if (!*takings && !(*takings = PyObject_CallMethod(items, "Takings", NULL)))
        return NULL;
    return PyObject_CallMethod(*takings, "reduce", "(O)", object);
}

/* The pickler deals with None, numbers, strings and the built-in containers without asking. */
static PyObject *reducer_override(PyObject *recorder, PyObject *object) {
    Recorder *self = (Recorder *)recorder;
    PyTypeObject *type = Py_TYPE(object);
    for (unsigned i = 0; i < self->plain_count; i++)
        if (type == self->plain[i])
            return reduce_as_usual();
    if (type == &PyType_Type || type == FunctionType)
        return reduce_as_usual();
    switch (treatment_of((PyObject *)type)) {
    case PLAIN:
        if (self->plain_count < MOST_PLAIN)
            self->plain[self->plain_count++] = type;
        return reduce_as_usual();
    case OF_NUMPY:
        return PyObject_CallFunctionObjArgs(reduce_numpy, object, self->arrays, NULL);
    case SPECIAL:
        return reduce_specially(self, object);
    default:
        return NULL;
    }
}

PyObject *take_later_error(PyObject *earlier) {
    PyObject *later = take_error();
    if (later && earlier && later != earlier)
        PyException_SetContext(later, earlier);
    else if (later)
        Py_XDECREF(earlier);
    return later ? later : earlier;
}

/* A signal's handler may raise in the middle, so a failure is followed by a second try. */
bool give_back_takings(PyObject *takings) {
    PyObject *error = take_error(), *none = NULL;
    for (int tries = 0; tries < 2 && !none; tries++) {
        none = PyObject_CallMethod(takings, "give_back", NULL);
        error = take_later_error(error);
    }
    Py_XDECREF(none);
    restore_error(error);
    return !error;
}

/* The pickler. */

static void dealloc(PyObject *object) {
    Recorder *self = (Recorder *)object;
    Py_XDECREF(self->result.first);
    Py_XDECREF(self->result.rest);
    Py_XDECREF(self->result.buffers);
    Py_XDECREF(self->result.takings);
    Py_XDECREF(self->arrays);
    PyObject_Free(object);
    Py_DECREF(RecorderType);
}

static void drop_pickler(struct pickler *pickler) {
    Py_CLEAR(pickler->dump);
    Py_CLEAR(pickler->object);
    Py_CLEAR(pickler->recorder);
}

static void drop_idle_pickler(void) { drop_pickler(&idle); }

static bool make_pickler(struct pickler *new) {
    at_thread_exit(drop_idle_pickler);
    return (new->recorder = (Recorder *)PyType_GenericAlloc(RecorderType, 0)) &&
           (new->recorder->arrays = PyList_New(0)) &&
           (new->object = PyObject_CallMethod(items, "Pickler", "O", new->recorder)) &&
           (new->dump = PyObject_GetAttrString(new->object, "dump"));
}

bool pickle_item(PyObject *item, struct pickled *result) {
    struct pickler mine = idle;
    idle = (struct pickler){0};
    *result = (struct pickled){0};
    PyObject *none = mine.dump || make_pickler(&mine)
                         ? PyObject_CallFunctionObjArgs(mine.dump, item, NULL)
                         : NULL;
    Py_XDECREF(none);
    if (mine.recorder) {
        *result = mine.recorder->result;
        mine.recorder->result = (struct pickled){0};
        mine.recorder->plain_count = 0;
    }
    if (none && !result->first)
        PyErr_SetString(PyExc_RuntimeError, "the pickler wrote nothing");

    /* clear_memo() would keep the table at its largest size, and go through it for every item. */
    bool done = none && result->first && PyObject_SetAttr(mine.object, memo_name, no_memo) == 0;
    if (done && !idle.dump && !result->rest && Py_SIZE(result->first) <= LARGEST_PICKLE_FOR_REUSE)
        idle = mine;
    else
        drop_pickler(&mine);
    return done;
}

bool start_pickler(void) {
    static PyMethodDef methods[] = {
        {"write", record_chunk, METH_O, NULL},
        {"record_buffer", record_buffer, METH_O, NULL},
        {"reducer_override", reducer_override, METH_O, NULL},
        {NULL, NULL, 0, NULL},
    };
    PyType_Slot slots[] = {{Py_tp_methods, methods}, {Py_tp_dealloc, dealloc}, {0, NULL}};
    return (copyreg_table = import_from("copyreg", "dispatch_table")) &&
           (FunctionType = (PyTypeObject *)import_from("types", "FunctionType")) &&
           (treatments = PyDict_New()) && (no_memo = PyDict_New()) &&
           (memo_name = PyUnicode_InternFromString("memo")) &&
           (RecorderType = private_type("armsync._native._Recorder", sizeof(Recorder), slots));
}

PyObject *start_pickling(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *recipes;
    if (!PyArg_ParseTuple(args, "OOOOO!O!", &items, &recipes, &reduce_numpy, &stand_in,
                          &PyDict_Type, &reducers, &PyDict_Type, &needless_reducers) ||
        !start_recipes(recipes))
        return NULL;
    Py_INCREF(args); /* It keeps them all. */
    Py_RETURN_NONE;
}
