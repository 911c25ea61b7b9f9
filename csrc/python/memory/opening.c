/* The ways to come by a Segment, and lib/'s failures as exceptions. Each takes the subclass
 * first. */
#include "python/memory/segment.h"
#include "python/parts.h"

#include "lib/failure.h"
#include "lib/named.h"

#include <fcntl.h>
#include <unistd.h>

/* A signal waits for no more than this to be reserved: a few milliseconds, on a slow board. */
#define RESERVED_AT_ONCE (UINT64_C(1) << 20)

/* `path` is NULL for an anonymous object. After ARMSYNC_CANCELLED an exception is set already. */
static PyObject *raise_failure(int result, const char *path) {
    int error = errno;
    PyObject *file = result == ARMSYNC_CANCELLED ? NULL
                     : path                      ? PyUnicode_DecodeFSDefault(path)
                                                 : Py_NewRef(Py_None);
    if (!file)
        return NULL;
    if (result == ARMSYNC_DAMAGED || result == ARMSYNC_WRONG_KIND || result == ARMSYNC_INVALID)
        PyErr_Format(LayoutError, "%S %s", file, failure_text);
    else if (result == ARMSYNC_UNSUPPORTED)
        PyErr_SetString(PyExc_OSError, failure_text);
    else
        restore_error(PyObject_CallFunction(PyExc_OSError, "iNO", error,
                                            PyUnicode_DecodeLocale(failure_text, "surrogateescape"),
                                            file));
    Py_DECREF(file);
    return NULL;
}

/* If addresses are short, it frees some and says to try once more. */
static bool is_worth_a_retry(int result, int *tries) {
    bool is_short = result == ARMSYNC_NO_MEMORY && errno == ENOMEM && (*tries)++ == 0;
    if (is_short)
        unmap_idle_slabs();
    return is_short;
}

/* Converters for PyArg_ParseTuple. */

static int to_path(PyObject *name, void *path) {
    PyObject *bytes;
    if (!PyUnicode_FSConverter(name, &bytes))
        return false;
    int result = path_for(PyBytes_AsString(bytes), path);
    Py_DECREF(bytes);
    return !result || PyErr_Format(PyExc_ValueError, "name %R %s", name, failure_text);
}

static int to_kind(PyObject *number, void *kind) {
    unsigned long value = PyLong_AsUnsignedLong(number);
    *(uint32_t *)kind = (uint32_t)value;
    return value < KIND_COUNT || PyErr_Format(PyExc_ValueError, "there is no kind %R", number);
}

/* By name. */

static int reserve_in_steps(int fd, uint64_t size) {
    for (uint64_t done = 0; done < size; done += RESERVED_AT_ONCE) {
        uint64_t step = size - done < RESERVED_AT_ONCE ? size - done : RESERVED_AT_ONCE;
        PyThreadState *thread = PyEval_SaveThread();
        int error = reserve_pages(fd, (int64_t)done, (int64_t)step);
        PyEval_RestoreThread(thread);
        if (error)
            return fail_with_errno(error);
        if (PyErr_CheckSignals() < 0)
            return ARMSYNC_CANCELLED;
    }
    return ARMSYNC_OK;
}

struct filling {
    PyObject *type, *name, *fill;
};

static int call_fill(struct object *object, void *context) {
    struct filling *filling = context;
    retain_object(object);
    PyObject *segment = wrap_object(filling->type, object, filling->name);
    PyObject *none = segment ? PyObject_CallFunctionObjArgs(filling->fill, segment, NULL) : NULL;
    Py_XDECREF(segment);
    Py_XDECREF(none);
    return none ? ARMSYNC_OK : ARMSYNC_CANCELLED;
}

static PyObject *open_by_name(PyObject *Py_UNUSED(module), PyObject *args) {
    struct filling filling;
    struct opening opening = {.reserve = reserve_in_steps, .context = &filling};
    char path[PATH_SIZE];
    long long owner, group;
    if (!PyArg_ParseTuple(args, "OOiI(LL)O&O&IO", &filling.type, &filling.name, &opening.create,
                          &opening.mode, &owner, &group, to_kind, &opening.kind, to_shape,
                          opening.shape, &opening.given, &filling.fill) ||
        !to_path(filling.name, path))
        return NULL;
    opening.name = path + sizeof NAMED_FOLDER;
    opening.trust = (struct trust){owner, group};
    opening.create = opening.kind == NO_KIND ? ARMSYNC_ATTACH : opening.create;
    opening.fill = filling.fill == Py_None ? NULL : call_fill;
    struct object *object;
    int result, tries = 0;
    while (is_worth_a_retry(result = open_named(&opening, &object), &tries) ||
           result == ARMSYNC_IN_USE) {
        PyThreadState *thread = PyEval_SaveThread();
        nanosleep(REPLACING_PAUSE, NULL);
        PyEval_RestoreThread(thread);
        if (PyErr_CheckSignals() < 0)
            return NULL;
    }
    return result ? raise_failure(result, path) : wrap_object(filling.type, object, filling.name);
}

/* The other ways. */

static PyObject *open_by_descriptor(PyObject *Py_UNUSED(module), PyObject *args) {
    char path[PATH_SIZE];
    const char *label;
    PyObject *type, *name;
    struct object *object;
    int fd, result, tries = 0;
    if (!PyArg_ParseTuple(args, "OiOs", &type, &fd, &name, &label) ||
        (name != Py_None && !to_path(name, path)))
        return NULL;
    const char *named = name == Py_None ? NULL : path;
    while (is_worth_a_retry(result = open_object(fd, named, &object), &tries)) {
    }
    return result ? raise_failure(result, named ? named : label) : wrap_object(type, object, name);
}

static PyObject *open_anonymous(PyObject *Py_UNUSED(module), PyObject *args) {
    struct header header = {0};
    struct object *object;
    PyObject *type;
    unsigned long long size;
    int result, tries = 0;
    if (!PyArg_ParseTuple(args, "OO&O&K", &type, to_kind, &header.kind, to_shape, header.shape,
                          &size))
        return NULL;
    do
        header.size = size;
    while (is_worth_a_retry(result = create_anonymous(&header, &object), &tries));
    return result ? raise_failure(result, NULL) : wrap_object(type, object, Py_None);
}

static PyObject *open_by_key(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *type;
    unsigned long long device, inode;
    const char *identity;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "O(KKy#)", &type, &device, &inode, &identity, &size))
        return NULL;
    struct key key = {device, inode, {0}};
    memcpy(key.identity, identity, size < IDENTITY_SIZE ? (size_t)size : IDENTITY_SIZE);
    struct object *object = find_object(&key);
    return object ? wrap_object(type, object, Py_None) : Py_NewRef(Py_None);
}

/* Questions. */

static PyObject *check_name(PyObject *Py_UNUSED(module), PyObject *name) {
    char path[PATH_SIZE];
    return to_path(name, path) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *is_object(PyObject *Py_UNUSED(module), PyObject *args) {
    char path[PATH_SIZE];
    long long owner;
    if (!PyArg_ParseTuple(args, "O&L", to_path, path, &owner))
        return NULL;
    int fd, result = open_file(path, (struct trust){owner, NOBODY}, O_RDONLY, &fd);
    if (result)
        return result == ARMSYNC_DAMAGED ? Py_NewRef(Py_False) : raise_failure(result, path);
    bool is_one = has_magic(fd);
    close(fd);
    return PyBool_FromLong(is_one);
}

static PyObject *set_onlooker(PyObject *Py_UNUSED(module), PyObject *flag) {
    is_onlooker = flag == Py_True;
    Py_RETURN_NONE;
}

static PyObject *reserve(PyObject *Py_UNUSED(module), PyObject *args) {
    int fd;
    unsigned long long size;
    if (!PyArg_ParseTuple(args, "iK", &fd, &size))
        return NULL;
    int result = reserve_in_steps(fd, size);
    return result ? raise_failure(result, NULL) : Py_NewRef(Py_None);
}

int add_opening(PyObject *module) {
    static PyMethodDef functions[] = {
        {"open_named", open_by_name, METH_VARARGS,
         "open_named($module, cls, name, create, mode, trust, kind, shape, given, fill, "
         "/)\n--\n\n"},
        {"open_file", open_by_descriptor, METH_VARARGS,
         "open_file($module, cls, fd, name, label, /)\n--\n\n`label` is for messages."},
        {"create_anonymous", open_anonymous, METH_VARARGS,
         "create_anonymous($module, cls, kind, shape, size, /)\n--\n\n"},
        {"find_segment", open_by_key, METH_VARARGS,
         "find_segment($module, cls, key, /)\n--\n\nNone unless this process has it mapped."},
        {"set_onlooker", set_onlooker, METH_O,
         "set_onlooker($module, flag, /)\n--\n\nWhether this thread is to leave no trace in "
         "files."},
        {"check_name", check_name, METH_O, "check_name($module, name, /)\n--\n\n"},
        {"is_object", is_object, METH_VARARGS,
         "is_object($module, name, owner, /)\n--\n\nWhether the file starts as an object does."},
        {"reserve_pages", reserve, METH_VARARGS,
         "reserve_pages($module, fd, size, /)\n--\n\nposix_fallocate that signals cannot undo."},
        {NULL, NULL, 0, NULL},
    };
#define KIND_NAME(name, measure) " " #name
    /* A Python that was built against an old C library lacks O_PATH. */
    bool failed = PyModule_AddStringConstant(module, "KINDS", EVERY_KIND(KIND_NAME)) ||
                  PyModule_AddStringMacro(module, NAMED_FOLDER) ||
                  PyModule_AddIntMacro(module, SEGMENT_HEADER_SIZE) ||
                  PyModule_AddIntMacro(module, NOMINAL_BUFFER) ||
                  PyModule_AddIntMacro(module, MOST_PERMITS) ||
                  PyModule_AddIntMacro(module, O_PATH) || PyModule_AddFunctions(module, functions);
    return failed ? -1 : 0;
}
