/* Descriptor: os/descriptor.h for the descriptors that Python code keeps. */
#include "os/descriptor.h"

#include "python/parts.h"

typedef struct {
    PyObject_HEAD
    struct kept_fd kept;
} Descriptor;

static PyTypeObject *DescriptorType;

static PyObject *wrap(struct kept_fd *kept) {
    Descriptor *self = (Descriptor *)PyType_GenericAlloc(DescriptorType, 0);
    if (self)
        self->kept = *kept;
    else
        drop_fd(kept);
    return (PyObject *)self;
}

static PyObject *open_pipe(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none)) {
    struct kept_fd reader, writer;
    int error = keep_pipe(&reader, &writer);
    if (!error)
        return Py_BuildValue("NN", wrap(&reader), wrap(&writer));
    drop_fd(&reader);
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

int add_descriptor(PyObject *module) {
    static PyMethodDef methods[] = {
        {"fileno", fileno_of, METH_NOARGS,
         "fileno($self, /)\n--\n\nThe number, or -1 if the program has closed it."},
        {NULL, NULL, 0, NULL},
    };
    static PyMethodDef functions[] = {
        {"open_pipe", open_pipe, METH_NOARGS,
         "open_pipe($module, /)\n--\n\nThe two ends of a pipe that never blocks."},
        {NULL, NULL, 0, NULL},
    };
    PyType_Slot slots[] = {
        {Py_tp_dealloc, descriptor_dealloc}, {Py_tp_methods, methods}, {0, NULL}};
    DescriptorType = private_type("armsync._native.Descriptor", sizeof(Descriptor), slots);
    if (!DescriptorType || PyModule_AddFunctions(module, functions) < 0)
        return -1;
    return PyModule_AddType(module, DescriptorType);
}
