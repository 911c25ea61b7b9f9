#include "python/threads.h"

#ifdef Py_GIL_DISABLED

#include "core/waiter.h"

#include <pthread.h>

static pthread_mutex_t tables = PTHREAD_MUTEX_INITIALIZER;

void lock_tables(void) { pthread_mutex_lock(&tables); }
void unlock_tables(void) { pthread_mutex_unlock(&tables); }

/* At a fork, CPython may just have handed the mutex to a thread that the child lacks. It cannot be
 * unlocked here, in case it is the forking thread's instead, so the child takes another. */
void renew_lock(struct section_lock *lock) {
    lock_tables();
    if (lock->generation != generation) {
        PyMutex *fresh = is_locked(lock) ? calloc(1, sizeof *fresh) : NULL;
        if (fresh)
            lock->mutex = fresh;
        STORE_SHARED(lock->generation, generation);
    }
    unlock_tables();
}

/* A thread that detaches lets go of all its sections, and takes back only the innermost. */
void leave_sections(PyCriticalSection *section, PyMutex *unshared) {
    PyCriticalSection_BeginMutex(section, unshared);
    PyEval_RestoreThread(PyEval_SaveThread());
}

bool make_shared_lock(struct section_lock **lock) {
    if ((*lock = aligned_alloc(LINE, LINE)))
        start_lock(*lock);
    return *lock;
}

void drop_shared_lock(struct section_lock *lock) {
    if (lock && ADD_SHARED(lock->users, -1) == 0)
        free(lock);
}

/* After a fork and at Python's exit, one thread clears the states of the others. */
static void run_clean_up(PyObject *capsule) {
    if ((uintptr_t)PyCapsule_GetContext(capsule) == PyThread_get_thread_ident())
        ((void (*)(void))PyCapsule_GetPointer(capsule, NULL))();
}

void at_thread_exit(void (*clean_up)(void)) {
    PyObject *error = PyErr_GetRaisedException(), *state = PyThreadState_GetDict();
    PyObject *key = state ? PyLong_FromVoidPtr((void *)clean_up) : NULL;
    PyObject *capsule = key && PyDict_Contains(state, key) == 0
                            ? PyCapsule_New((void *)clean_up, NULL, run_clean_up)
                            : NULL;
    if (capsule && PyDict_SetItem(state, key, capsule) == 0)
        PyCapsule_SetContext(capsule, (void *)PyThread_get_thread_ident());
    Py_XDECREF(capsule);
    Py_XDECREF(key);
    PyErr_SetRaisedException(error); /* After a failure, the thread leaves its buffers behind. */
}

#endif
