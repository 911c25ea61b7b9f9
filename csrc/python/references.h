/* Reference counts are changed only by the interpreter that is running.
 *
 * The headers' macros do it in line, by the rules of the version that built the wheel. Those of
 * 3.11 would count an immortal object's references until, on 3.14, the count wrapped. A
 * free-threaded build is for one version, and keeps its macros.
 */
#pragma once

#include <Python.h>

#ifndef Py_GIL_DISABLED

static inline PyObject *new_reference(PyObject *object) {
    Py_IncRef(object);
    return object;
}

#undef Py_INCREF
#undef Py_XINCREF
#undef Py_DECREF
#undef Py_XDECREF
#undef Py_NewRef
#undef Py_XNewRef
#define Py_INCREF(object) Py_IncRef((PyObject *)(object))
#define Py_XINCREF Py_INCREF
#define Py_DECREF(object) Py_DecRef((PyObject *)(object))
#define Py_XDECREF Py_DECREF
#define Py_NewRef(object) new_reference((PyObject *)(object))
#define Py_XNewRef Py_NewRef

/* Later headers take these for immortal, which they are not when the wheel runs on 3.11. */
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#define Py_RETURN_NONE return Py_NewRef(Py_None)
#define Py_RETURN_TRUE return Py_NewRef(Py_True)

#endif
