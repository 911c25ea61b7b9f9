/* armsync._stress: the selftest's workouts. It is a second module in the library of
 * armsync._native, whose backend it uses. Only armsync.lab._workouts loads it. */
#include <Python.h>

#include "core/core.h"
#include "lab/lab.h"

#include <errno.h>

static PyObject *name(PyObject *Py_UNUSED(module), PyObject *args) {
    int workout;
    return PyArg_ParseTuple(args, "i", &workout)
               ? Py_BuildValue("z", chosen_lab()->stress->name(workout))
               : NULL;
}

static PyObject *raise_errno(int error) {
    errno = error;
    return PyErr_SetFromErrno(PyExc_OSError);
}

static PyObject *run(PyObject *Py_UNUSED(module), PyObject *args) {
    int workout, spins;
    PyObject *cpus;
    long long duration;
    if (!PyArg_ParseTuple(args, "iO!pL", &workout, &PyTuple_Type, &cpus, &spins, &duration))
        return NULL;
    if (PyTuple_Size(cpus) > TEAM_MOST)
        return raise_errno(EINVAL);
    struct lineup lineup = {.size = (int)PyTuple_Size(cpus), .spins = spins};
    for (int role = 0; role < lineup.size; role++)
        if (!PyArg_Parse(PyTuple_GetItem(cpus, role), "i", &lineup.cpus[role]))
            return NULL;

    uint64_t rounds = 0;
    char fault[TEAM_COMPLAINT];
    PyThreadState *thread = PyEval_SaveThread();
    int error = chosen_lab()->stress->run(workout, &lineup, duration, &rounds, fault);
    PyEval_RestoreThread(thread);
    return error ? raise_errno(error) : Py_BuildValue("Ks", (unsigned long long)rounds, fault);
}

static PyObject *end_with_the_parent(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none)) {
    int error = end_with_parent();
    return error ? raise_errno(error) : Py_NewRef(Py_None);
}

static PyMethodDef functions[] = {
    {"name", name, METH_VARARGS,
     "name($module, workout, /)\n--\n\nThe name of a workout, or None past the last."},
    {"run", run, METH_VARARGS,
     "run($module, workout, cpus, spins, nanoseconds, /)\n--\n\n"
     "Return the rounds made and the fault, if any. After one, the process must end."},
    {"end_with_parent", end_with_the_parent, METH_NOARGS,
     "end_with_parent($module, /)\n--\n\nHave this process killed when its parent ends."},
    {NULL, NULL, 0, NULL},
};

PyMODINIT_FUNC PyInit__stress(void) {
    static PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED
        {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
        {0, NULL},
    };
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "armsync._stress",
                                     .m_methods = functions, .m_slots = slots};
    if (!core.name)
        return PyErr_Format(PyExc_ImportError, "armsync._native must be imported first");
    return PyModuleDef_Init(&definition);
}
