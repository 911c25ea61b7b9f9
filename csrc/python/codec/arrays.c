#include "python/codec/arrays.h"

#include "python/codec/pickler.h"

/* With the buffer formats that stand for each. A long double differs from machine to machine. */
static const struct dtype {
    char name[DTYPE_NAME_SIZE];
    Py_ssize_t size;
    const char *letters;
    bool is_complex;
} dtypes[] = {
    {"<f8", 8, "d", false},  {"<f4", 4, "f", false},  {"|u1", 1, "B", false},
    {"<i8", 8, "lq", false}, {"<i4", 4, "il", false}, {"<i2", 2, "h", false},
    {"<u8", 8, "LQ", false}, {"<u4", 4, "IL", false}, {"<u2", 2, "H", false},
    {"|i1", 1, "b", false},  {"|b1", 1, "?", false},  {"<f2", 2, "e", false},
    {"<c8", 8, "f", true},   {"<c16", 16, "d", true},
};

#define EACH_DTYPE(each)                                                                           \
    for (const struct dtype *each = dtypes; each < dtypes + sizeof dtypes / sizeof *dtypes; each++)

static PyObject *numpy_name, *ndarray_name, *dtype_name, *metadata_name;

PyObject *array_class(void) {
    static PyObject *known;
    if (LOAD_SHARED(known))
        return LOAD_SHARED(known);
    PyObject *numpy = value_in(modules, numpy_name);
    PyObject *found =
        numpy && PyModule_Check(numpy) ? value_in(PyModule_GetDict(numpy), ndarray_name) : NULL;
    /* A mock's class is written in Python, and so is mutable. */
    if (found && PyType_Check(found) &&
        PyType_HasFeature((PyTypeObject *)found, Py_TPFLAGS_IMMUTABLETYPE))
        STORE_SHARED(known, Py_NewRef(found));
    Py_XDECREF(found);
    Py_XDECREF(numpy);
    return LOAD_SHARED(known);
}

static const char *name_of_dtype(const Py_buffer *view) {
    bool is_complex = view->format[0] == 'Z';
    const char *letter = view->format + is_complex;
    if (!letter[0] || letter[1])
        return NULL;
    EACH_DTYPE(each) {
        if (each->size == view->itemsize && each->is_complex == is_complex &&
            strchr(each->letters, *letter))
            return each->name;
    }
    return NULL;
}

/* What a buffer's format does not tell. */
static bool has_ordinary_dtype(PyObject *array) {
    PyObject *dtype = PyObject_GetAttr(array, dtype_name);
    PyObject *metadata = dtype ? PyObject_GetAttr(dtype, metadata_name) : NULL;
    bool is_ordinary = metadata == Py_None && !may_have_reducer(Py_TYPE(dtype));
    Py_XDECREF(metadata);
    Py_XDECREF(dtype);
    return is_ordinary;
}

/* Whether it is a contiguous array with its axes in another order, which NumPy's own pickle keeps
 * in some versions. */
static bool may_be_transposed(const Py_buffer *view) {
    Py_ssize_t reach = view->itemsize;
    for (int i = 0; i < view->ndim; i++) {
        if (view->strides[i] < 0 && view->shape[i] > 1)
            return false;
        reach += (view->shape[i] - 1) * view->strides[i];
    }
    return reach == view->len;
}

static bool describe(PyObject *object, struct array *array) {
    Py_buffer *view = &array->view;
    if (!has_ordinary_dtype(object) || PyObject_GetBuffer(object, view, PyBUF_RECORDS_RO) < 0)
        return false;
    bool is_c = PyBuffer_IsContiguous(view, 'C');
    array->is_fortran = !is_c && PyBuffer_IsContiguous(view, 'F');
    if ((array->dtype = name_of_dtype(view)) &&
        (is_c || array->is_fortran || !may_be_transposed(view)))
        return true;
    PyBuffer_Release(view);
    return false;
}

bool open_array(PyObject *object, struct array *array) {
    if (may_have_reducer(Py_TYPE(object)))
        return false;
    bool was_paused = pause_collector(); /* A collection could run any code. */
    bool opened = describe(object, array);
    if (!opened)
        PyErr_Clear(); /* An array of dates has no buffer, for one. */
    resume_collector(was_paused);
    return opened;
}

static bool is_text(PyObject *object, const char *text) {
    return PyUnicode_CheckExact(object) && PyUnicode_CompareWithASCIIString(object, text) == 0;
}

static bool is_dtype_name(PyObject *object) {
    EACH_DTYPE(each) {
        if (is_text(object, each->name))
            return true;
    }
    return false;
}

static bool is_shape(PyObject *object) {
    if (!PyTuple_CheckExact(object))
        return false;
    for (Py_ssize_t i = 0; i < Py_SIZE(object); i++)
        if (!PyLong_CheckExact(PyTuple_GetItem(object, i)))
            return false;
    return true;
}

static bool is_data(PyObject *object) {
    return PyByteArray_CheckExact(object) || PyMemoryView_Check(object);
}

static bool is_zero(PyObject *object) { return PyLong_CheckExact(object) && PyObject_Not(object); }

/* NumPy checks that the data is enough for the shape. */
bool is_array_call(PyObject *arguments) {
    Py_ssize_t count = PyTuple_CheckExact(arguments) ? Py_SIZE(arguments) : 0;
    return (count == 3 || count == 6) && is_shape(PyTuple_GetItem(arguments, 0)) &&
           is_dtype_name(PyTuple_GetItem(arguments, 1)) && is_data(PyTuple_GetItem(arguments, 2)) &&
           (count == 3 ||
            (is_zero(PyTuple_GetItem(arguments, 3)) && PyTuple_GetItem(arguments, 4) == Py_None &&
             is_text(PyTuple_GetItem(arguments, 5), "F")));
}

int start_arrays(void) {
    bool ready = (numpy_name = PyUnicode_InternFromString("numpy")) &&
                 (ndarray_name = PyUnicode_InternFromString("ndarray")) &&
                 (dtype_name = PyUnicode_InternFromString("dtype")) &&
                 (metadata_name = PyUnicode_InternFromString("metadata"));
    return ready ? 0 : -1;
}
