/* NumPy arrays of numbers, without NumPy's headers and without importing it.
 *
 * One is pickled as a call that means the same to NumPy 1 and 2, at any word size:
 *
 *     numpy.ndarray(shape, "<f8", bytearray(data))
 *     numpy.ndarray(shape, "<f8", bytearray(data), 0, None, "F")
 *
 * A large one has an out-of-band buffer in place of the bytearray.
 */
#pragma once

#include "python/common.h"

#define DTYPE_NAME_SIZE 5

/* From this size, an array travels beside the pickle, and can be lent. */
#define SMALLEST_VIEW (16 * 1024)

struct array {
    Py_buffer view;
    const char *dtype; /* Its name. Equal names have one address. */
    bool is_fortran;
};

int start_arrays(void);

/* Borrowed. NULL until the program has imported NumPy. */
PyObject *array_class(void);

/* True if this array or scalar may travel so, and the caller then releases the view. Runs no
 * Python code, and sets no exception. */
bool open_array(PyObject *object, struct array *);

/* Whether they are those of a call above. With others, the class can forge pointers. */
bool is_array_call(PyObject *arguments);
