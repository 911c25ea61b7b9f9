/* What the files of the binding share. With a GIL, they use the stable ABI of CPython 3.11. */
#pragma once

#define PY_SSIZE_T_CLEAN
#include "python/threads.h"

#include "core/core.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* For entries of a method table, whose signatures vary with their flags. */
#define METHOD(function) ((PyCFunction)(void (*)(void))(function))
#define KEYWORDS (METH_FASTCALL | METH_KEYWORDS)

extern PyObject *LayoutError;

/* sys.modules. Asking CPython for it aborts the process late in an exit. */
extern PyObject *modules;

/* A new reference to `module.name`. */
PyObject *import_from(const char *module, const char *name);

/* A new reference to a dict's value, or NULL. No exception is set. */
PyObject *value_in(PyObject *dict, PyObject *key);

/* A type that Python code can neither instantiate nor change. */
#define PRIVATE_TYPE                                                                               \
    (Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE | Py_TPFLAGS_DISALLOW_INSTANTIATION)
PyTypeObject *private_type(const char *name, size_t size, PyType_Slot *slots);

/* A Py_sq_item for a type whose Py_mp_subscript takes indices. NumPy and reversed() need one. */
PyObject *item_by_subscript(PyObject *self, Py_ssize_t index);

/* Raises OSError and returns NULL. */
PyObject *raise_errno(int error);

/* Moves the pending exception into a reference, and back. NULL stands for none. */
PyObject *take_error(void);
void restore_error(PyObject *error);
