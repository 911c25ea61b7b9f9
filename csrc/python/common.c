#include "python/common.h"

PyObject *LayoutError, *modules;

PyObject *import_from(const char *module, const char *name) {
    PyObject *imported = PyImport_ImportModule(module);
    if (!imported)
        return NULL;
    PyObject *attribute = PyObject_GetAttrString(imported, name);
    Py_DECREF(imported);
    return attribute;
}

PyObject *value_in(PyObject *dict, PyObject *key) {
#ifdef Py_GIL_DISABLED
    PyObject *value;
    if (PyDict_GetItemRef(dict, key, &value) < 0)
        PyErr_Clear();
    return value;
#else
    PyObject *value = PyDict_GetItem(dict, key);
    return value ? Py_NewRef(value) : NULL;
#endif
}

PyTypeObject *private_type(const char *name, size_t size, PyType_Slot *slots) {
    PyType_Spec spec = {name, (int)size, 0, PRIVATE_TYPE, slots};
    return (PyTypeObject *)PyType_FromSpec(&spec);
}

PyObject *item_by_subscript(PyObject *self, Py_ssize_t index) {
    if (index < 0) /* The caller has added the length once already. */
        return PyErr_Format(PyExc_IndexError, "index out of range");
    PyObject *key = PyLong_FromSsize_t(index);
    PyObject *item = key ? PyObject_GetItem(self, key) : NULL;
    Py_XDECREF(key);
    return item;
}

PyObject *raise_errno(int error) {
    errno = error;
    return PyErr_SetFromErrno(PyExc_OSError);
}

PyObject *take_error(void) {
    PyObject *type, *error, *traceback;
    PyErr_Fetch(&type, &error, &traceback);
    if (!type)
        return NULL;
    PyErr_NormalizeException(&type, &error, &traceback);
    if (traceback)
        PyException_SetTraceback(error, traceback);
    Py_XDECREF(type);
    Py_XDECREF(traceback);
    return error;
}

void restore_error(PyObject *error) {
    if (error)
        PyErr_Restore(Py_NewRef((PyObject *)Py_TYPE(error)), error,
                      PyException_GetTraceback(error));
}
