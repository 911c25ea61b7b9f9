/* Pickling an item as multiprocessing would, at the price of pickle.dumps.
 *
 * One pickler is kept between items, which saves more than its `reducer_override` costs. That is
 * native, and calls armsync/_shm/items.py only for the few objects that need it.
 */
#pragma once

#include "python/common.h"

/* References, each NULL if there is nothing of the kind. */
struct pickled {
    PyObject *first;   /* The bytes that the pickle starts with, which are usually all of it. */
    PyObject *rest;    /* A list of the bytes that follow. */
    PyObject *buffers; /* A list of the out-of-band buffers, each an array or a PickleBuffer. */
    PyObject *takings; /* What the pickle holds for its receiver, such as descriptors. */
};

/* Both come before the rest. The second is called by items.py, which needs this module first. */
bool start_pickler(void);
PyObject *start_pickling(PyObject *module, PyObject *args);

/* The caller owns the result's references whether or not this succeeds. */
bool pickle_item(PyObject *item, struct pickled *);

/* False only if neither copyreg nor ForkingPickler has a reducer for it. Runs no Python code. */
bool may_have_reducer(PyTypeObject *);

/* Takes any pending exception, with `earlier` as its context; else returns `earlier`. */
PyObject *take_later_error(PyObject *earlier);

/* For a pickle that will never be loaded. False if an exception is set, an earlier one too. */
bool give_back_takings(PyObject *takings);
