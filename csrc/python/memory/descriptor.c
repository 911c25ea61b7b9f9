/* Descriptor: os/descriptor.h for the descriptors that Python code keeps. */
#include "os/descriptor.h"

#include "python/parts.h"

typedef struct {
    PyObject_HEAD
    struct kept_fd kept;
} Descriptor;

static PyObject *descriptor_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    int fd, error;
    PyObject *self = PyArg_ParseTuple(args, "i", &fd) ? PyType_GenericAlloc(type, 0) : NULL;
    if (!self || !(error = keep_fd(&((Descriptor *)self)->kept, fd)))
        return self;
    Py_DECREF(self);
    return raise_errno(error);
}

static void descriptor_dealloc(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    drop_fd(&((Descriptor *)self)->kept);
    PyObject_Free(self);
    Py_DECREF(type);
}

static PyObject *fileno_of(PyObject *self, PyObject *Py_UNUSED(none)) {
    return PyLong_FromLong(checked_fd(&((Descriptor *)self)->kept));
}

static PyObject *close_it(PyObject *self, PyObject *Py_UNUSED(none)) {
    drop_fd(&((Descriptor *)self)->kept);
    Py_RETURN_NONE;
}

int add_descriptor(PyObject *module) {
    static PyMethodDef methods[] = {
        {"fileno", fileno_of, METH_NOARGS,
         "fileno($self, /)\n--\n\nThe number, or -1 if the program has closed it."},
        {"close", close_it, METH_NOARGS, "close($self, /)\n--\n\n"},
        {NULL, NULL, 0, NULL},
    };
    PyType_Slot slots[] = {{Py_tp_new, descriptor_new},
                           {Py_tp_dealloc, descriptor_dealloc},
                           {Py_tp_methods, methods},
                           {0, NULL}};
    PyType_Spec spec = {"armsync._native.Descriptor", sizeof(Descriptor), 0,
                        Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE, slots};
    PyTypeObject *type = (PyTypeObject *)PyType_FromSpec(&spec);
    return type ? PyModule_AddType(module, type) : -1;
}
