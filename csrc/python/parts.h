/* What module.c puts together. Each adds one file's types and functions to the module. */
#pragma once

#include "python/common.h"

int add_atomics(PyObject *module);
int add_awaitables(PyObject *module);
int add_barrier(PyObject *module);
int add_broadcasts(PyObject *module);
int add_condition(PyObject *module);
int add_descriptor(PyObject *module);
int add_readiness(PyObject *module);
int add_event(PyObject *module);
int add_floats(PyObject *module);
int add_handle(PyObject *module);
int add_locks(PyObject *module);
int add_mutex(PyObject *module);
int add_queues(PyObject *module);
int add_recursive(PyObject *module);
int add_rwlock(PyObject *module);
int add_segment(PyObject *module);
int add_opening(PyObject *module);
int add_semaphore(PyObject *module);
int add_service(PyObject *module);
int add_shared_buffer(PyObject *module);
int add_spin(PyObject *module);
int add_stack(PyObject *module);
int add_parking_lot(PyObject *module);
int add_values(PyObject *module);
