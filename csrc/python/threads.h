/* What stands in for the GIL in a free-threaded CPython. With a GIL, none of it does anything.
 *
 * - A handle's state is used inside a *critical section* on its lock. CPython lets go of that lock
 *   whenever the thread would block, so the rules are the GIL's: other threads may come in wherever
 *   Python code may run, and also where a section on another lock begins.
 * - Buffers and caches are PER_THREAD.
 * - The few tables of the whole process have one plain lock, which no hot path takes.
 *
 * memory/hazard.h has the way round the lock for calls that are a single atomic operation.
 */
#pragma once

#include "python/references.h"

#include "os/process.h"

#ifdef Py_GIL_DISABLED

#define HAS_GIL false
#define PER_THREAD __thread

/* For the few fields that are read outside a critical section. */
#define LOAD_SHARED(field) __atomic_load_n(&(field), __ATOMIC_ACQUIRE)
#define STORE_SHARED(field, value) __atomic_store_n(&(field), value, __ATOMIC_RELEASE)
#define STORE_SEQ_CST(field, value) __atomic_store_n(&(field), value, __ATOMIC_SEQ_CST)
#define ADD_SHARED(field, value) __atomic_add_fetch(&(field), value, __ATOMIC_ACQ_REL)

/* Takes one off, unless it is 0. */
INLINE bool count_down(Py_ssize_t *count) {
    Py_ssize_t seen = LOAD_SHARED(*count);
    while (seen && !__atomic_compare_exchange_n(count, &seen, seen - 1, true, __ATOMIC_ACQ_REL,
                                                __ATOMIC_ACQUIRE)) {
    }
    return seen;
}

struct section_lock {
    PyMutex *mutex;
    unsigned long generation; /* For which `mutex` was chosen. */
    size_t users;             /* Of one that several handles share. */
    PyMutex first;
};

INLINE void start_lock(struct section_lock *lock) {
    *lock = (struct section_lock){&lock->first, generation, .users = 1};
}

void renew_lock(struct section_lock *);

/* A lock may be exchanged for another, under the old one. */
INLINE void begin_section(PyCriticalSection *section, struct section_lock *const *where) {
    for (struct section_lock *lock = LOAD_SHARED(*where), *held = NULL; lock != held;) {
        if (held)
            PyCriticalSection_End(section);
        if (__builtin_expect(LOAD_SHARED(lock->generation) != generation, 0))
            renew_lock(lock);
        PyCriticalSection_BeginMutex(section, lock->mutex);
        held = lock;
        lock = LOAD_SHARED(*where);
    }
}

INLINE bool is_locked(const struct section_lock *lock) { return PyMutex_IsLocked(lock->mutex); }

#define JOINED(a, b) a##b
#define UNIQUE(name, line) JOINED(name, line)
#define SECTION __attribute__((cleanup(PyCriticalSection_End))) PyCriticalSection

/* From here to the end of the block, for anything with a pointer called `lock`. */
#define CRITICAL(owner)                                                                            \
    SECTION UNIQUE(section, __LINE__);                                                             \
    begin_section(&UNIQUE(section, __LINE__), &(owner)->lock)

/* The same for a list or a dict, on its own lock. */
#define CRITICAL_FOR(object)                                                                       \
    SECTION section;                                                                               \
    PyCriticalSection_Begin(&section, object)

/* From here to the end of the block the thread is in no section, and may take any time. */
#define OUTSIDE_SECTIONS                                                                           \
    PyMutex unshared = {0};                                                                        \
    SECTION outside;                                                                               \
    leave_sections(&outside, &unshared)

void leave_sections(PyCriticalSection *, PyMutex *);

/* One for several handles, with one user so far. False if there is no memory. */
bool make_shared_lock(struct section_lock **);
void drop_shared_lock(struct section_lock *);

/* Between these, nothing may block in CPython. A fork from Python thus never finds the lock
 * held. */
void lock_tables(void);
void unlock_tables(void);

/* Has the calling thread run `clean_up` as it ends, once however often it asks. */
void at_thread_exit(void (*clean_up)(void));

INLINE void allow_revival(PyObject *object) { PyUnstable_EnableTryIncRef(object); }

/* Takes a reference from a borrowed one, unless the object is being deallocated. */
INLINE bool revive(PyObject *object) { return PyUnstable_TryIncRef(object); }

/* For a constant of the process, whose count all threads would otherwise write. */
INLINE void stop_counting(PyObject *object) { PyUnstable_Object_EnableDeferredRefcount(object); }

/* This CPython collects only between bytecodes. */
INLINE bool pause_collector(void) { return false; }

#else

#define HAS_GIL true
#define PER_THREAD
#define LOAD_SHARED(field) (field)
#define STORE_SHARED(field, value) ((field) = (value))
#define STORE_SEQ_CST STORE_SHARED
#define ADD_SHARED(field, value) ((field) += (value))

struct section_lock {
    size_t users;
};

#define CRITICAL(owner) (void)(owner)
#define CRITICAL_FOR(object) (void)(object)
#define OUTSIDE_SECTIONS (void)0

INLINE bool count_down(Py_ssize_t *count) { return *count && (*count)--; }
INLINE void start_lock(UNUSED struct section_lock *lock) {}
INLINE bool is_locked(UNUSED const struct section_lock *lock) { return true; }
INLINE bool make_shared_lock(UNUSED struct section_lock **lock) { return true; }
INLINE void drop_shared_lock(UNUSED struct section_lock *lock) {}
INLINE void lock_tables(void) {}
INLINE void unlock_tables(void) {}
INLINE void at_thread_exit(UNUSED void (*clean_up)(void)) {}
INLINE void allow_revival(UNUSED PyObject *object) {}
INLINE bool revive(PyObject *object) { return Py_REFCNT(object) > 0 && Py_NewRef(object); }
INLINE void stop_counting(UNUSED PyObject *object) {}
INLINE bool pause_collector(void) { return PyGC_Disable(); }

#endif

INLINE void resume_collector(bool was_paused) {
    if (was_paused)
        PyGC_Enable();
}
