/* armsync._native: the module that cffi generates, with the native types added to it. */
#include "lib/failure.h"
#include "lib/object.h"
#include "os/fd_server.h"
#include "python/memory/buffer.h"
#include "python/parts.h"
#include "python/waiting/watcher.h"

/* cffi's own PyInit__native, renamed in ffi.h. */
PyObject *armsync_init_cffi(void);

static PyObject *backend(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none)) {
    return PyUnicode_FromString(core.name);
}

static PyObject *get_fork_count(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none)) {
    return PyLong_FromUnsignedLong(fork_count);
}

static PyObject *set_sleep_slice(PyObject *Py_UNUSED(module), PyObject *args) {
    int milliseconds;
    if (!PyArg_ParseTuple(args, "i", &milliseconds))
        return NULL;
    long previous = (long)(sleep_slice / MILLISECOND);
    sleep_slice = (milliseconds > 0 ? milliseconds : 1) * MILLISECOND;
    return PyLong_FromLong(previous);
}

static PyObject *get_long_slice(PyObject *Py_UNUSED(module), PyObject *heeds_signals) {
    return PyFloat_FromDouble((double)long_slice(heeds_signals == Py_True) / SECOND);
}

static PyObject *get_pid_namespace(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none)) {
    return PyLong_FromUnsignedLong(pid_namespace());
}

static PyObject *check_timeout(PyObject *Py_UNUSED(module), PyObject *seconds) {
    int64_t timeout;
    if (!parse_timeout(NULL, seconds, LIKE_SEMAPHORE, &timeout))
        return NULL;
    if (timeout == FOREVER || timeout == TIMEOUT_TOO_LARGE)
        Py_RETURN_NONE;
    return PyFloat_FromDouble((double)timeout / SECOND);
}

static PyObject *get_is_dumpable(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none)) {
    return PyBool_FromLong(is_dumpable());
}

static PyObject *would_spin(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none)) {
    struct waiter waiter = {0};
    core.waiter.begin(&waiter, FOREVER, &(struct habits){0});
    return PyBool_FromLong(!(waiter.flags & WILL_SLEEP));
}

static PyObject *check_word(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *memory;
    Py_ssize_t offset;
    unsigned char size;
    Py_buffer *view;
    if (!PyArg_ParseTuple(args, "Onb", &memory, &offset, &size) ||
        !locate(memory, offset, size, size ? size : 1, &view))
        return NULL;
    release_located(view);
    Py_RETURN_NONE;
}

/* cffi makes a module of the same name, and puts that in sys.modules. */
static PyObject *make_cffi(PyObject *module) {
    PyObject *generated = armsync_init_cffi();
    if (generated && PyDict_SetItemString(modules, "armsync._native", module) < 0)
        Py_CLEAR(generated);
    return generated;
}

/* Only armsync.arm, mmio and lab use `ffi` and `lib`, so only they pay for loading cffi. */
static PyObject *get_from_cffi(PyObject *module, PyObject *name) {
    static PyObject *generated;
    if (!PyUnicode_Check(name) || (PyUnicode_CompareWithASCIIString(name, "ffi") != 0 &&
                                   PyUnicode_CompareWithASCIIString(name, "lib") != 0))
        return PyErr_Format(PyExc_AttributeError, "module 'armsync._native' has no attribute %R",
                            name);
    /* Other threads may run during the import, and none comes here during what follows it. */
    PyObject *cffi = PyImport_ImportModule("_cffi_backend");
    CRITICAL_FOR(module);
    bool is_made = cffi && (generated || (generated = make_cffi(module)));
    Py_XDECREF(cffi);
    return is_made ? PyObject_GetAttr(generated, name) : NULL;
}

static PyMethodDef functions[] = {
    {"__getattr__", get_from_cffi, METH_O, "__getattr__($module, name, /)\n--\n\n"},
    {"check_word", check_word, METH_VARARGS,
     "check_word($module, memory, offset, size, /)\n--\n\nRaise unless an atomic could live "
     "there."},
    {"backend", backend, METH_NOARGS,
     "backend($module, /)\n--\n\n"
     "The backend in use: 'armv6', 'armv7', 'armv8-a32', 'armv8', 'armv8-lse', 'x86_64' or 'c11'."},
    {"fork_count", get_fork_count, METH_NOARGS,
     "fork_count($module, /)\n--\n\nA number that grows at every fork, in parent and child."},
    {"set_sleep_slice", set_sleep_slice, METH_VARARGS,
     "set_sleep_slice($module, milliseconds, /)\n--\n\n"
     "Set a waiter's short sleep, and so its long one. Return the previous value."},
    {"long_slice", get_long_slice, METH_O,
     "long_slice($module, heeds_signals, /)\n--\n\nThe seconds for which an idle waiter sleeps."},
    {"pid_namespace", get_pid_namespace, METH_NOARGS,
     "pid_namespace($module, /)\n--\n\nIts number, or 0 if /proc has never told."},
    {"wait_seconds", check_timeout, METH_O,
     "wait_seconds($module, timeout, /)\n--\n\nCheck the timeout of a wait. None is for ever."},
    {"is_dumpable", get_is_dumpable, METH_NOARGS,
     "is_dumpable($module, /)\n--\n\nWhether /proc shows this process's descriptors to its user."},
    {"would_spin", would_spin, METH_NOARGS,
     "would_spin($module, /)\n--\n\nWhether a wait by this thread would spin before it slept."},
    {NULL, NULL, 0, NULL},
};

static int start_core(void) {
    static bool started;
    if (start_library() != ARMSYNC_OK) {
        PyErr_Format(PyExc_ImportError, "%s", failure_text);
        return -1;
    }
    int error = 0; /* Handlers for fork must not be registered twice. */
    if (!started && ((error = fd_servers_start()) || (error = start_watchers())))
        raise_errno(error);
    started = true;
    return error ? -1 : 0;
}

static int fill(PyObject *module) {
    int (*const parts[])(PyObject *) = {
        add_descriptor, add_segment,    add_opening,   add_handle,    add_parking_lot,
        add_awaitables, add_locks,      add_mutex,     add_recursive, add_semaphore,
        add_spin,       add_event,      add_condition, add_barrier,   add_rwlock,
        add_atomics,    add_queues,     add_stack,     add_floats,    add_shared_buffer,
        add_values,     add_broadcasts, add_readiness, add_service};
    int status = PyModule_AddFunctions(module, functions);
    for (size_t i = 0; status == 0 && i < sizeof parts / sizeof *parts; i++)
        status = parts[i](module);
    return status;
}

/* The types, and the state that goes with them, exist once in a process. So they belong to the
 * first interpreter that imports the module, which may import it again. It is known by its
 * sys.modules, since one that is started after a Py_Finalize has the same id. */
static int execute(PyObject *module) {
    static PyObject *contents;
    bool is_owner = modules == PyImport_GetModuleDict();
    if (is_owner && contents)
        return PyDict_Merge(PyModule_GetDict(module), contents, 0);
    if (modules) {
        PyErr_SetString(PyExc_ImportError,
                        is_owner ? "armsync failed to load earlier, and cannot be loaded twice"
                                 : "armsync works only in the first interpreter of a process that "
                                   "imports it, even after that one has been finalized");
        return -1;
    }
    if (start_core() < 0 || !(LayoutError = import_from("armsync._base.errors", "LayoutError")))
        return -1;
    modules = Py_NewRef(PyImport_GetModuleDict());
    return fill(module) == 0 && (contents = PyDict_Copy(PyModule_GetDict(module))) ? 0 : -1;
}

PyMODINIT_FUNC PyInit__native(void) {
    /* With no slot that says otherwise, CPython refuses it to an interpreter with its own GIL. */
    static PyModuleDef_Slot slots[] = {
        {Py_mod_exec, execute},
#ifdef Py_GIL_DISABLED
        {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
        {0, NULL},
    };
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "armsync._native",
                                     .m_slots = slots};
    return PyModuleDef_Init(&definition);
}
