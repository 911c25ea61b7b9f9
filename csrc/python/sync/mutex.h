/* What the locks built on a mutex word share. The word is the first thing in their memory. */
#pragma once

#include "python/sync/lock.h"

/* Tells the new holder that the last one died. If that raises, the next holder must be told again:
 * `undo` gives the lock up with `flag`, or if the hold insists, its release will leave the flag. */
int recover(Attachment *, struct hold *, uint32_t flag,
            void (*undo)(Attachment *, const struct hold *));

/* A lock's `settle`, if nothing but its mutex word says who holds it. */
int settle_mutex(Attachment *, struct hold *, enum outcome);

/* The flag for this release to leave. */
INLINE uint32_t take_untold(Attachment *at) {
    uint32_t flag = at->untold;
    if (flag)
        STORE_SHARED(at->untold, 0);
    return flag;
}

/* Turns NOT_HELD and HELD_ELSEWHERE into RuntimeError. */
bool check_release(enum outcome);

/* The caller's number, which is even and not 0. No other thread of this process has had it. */
uint64_t this_thread(void);

/* `_recursion_count()`: how many times the caller holds the lock. */
PyObject *recursion_count(PyObject *self, PyObject *none);

/* `_is_taken()`: whether anybody holds the lock, dead or alive. */
PyObject *mutex_is_taken(PyObject *self, PyObject *none);

bool mutex_holds(Attachment *);
PyObject *mutex_locked(PyObject *self, PyObject *none);
PyObject *get_callback(PyObject *self, void *closure);
int set_callback(PyObject *self, PyObject *callback, void *closure);
extern PyGetSetDef mutex_properties[];

#define CALLBACK_PROPERTY {"_on_owner_died", get_callback, set_callback, NULL, NULL}

#define COUNT_METHOD                                                                               \
    {"_recursion_count", recursion_count, METH_NOARGS, "_recursion_count($self, /)\n--\n\n"}

#define TAKEN_METHOD {"_is_taken", mutex_is_taken, METH_NOARGS, "_is_taken($self, /)\n--\n\n"}

/* multiprocessing's Lock, which add_mutex adds. */
int add_standard_lock(PyObject *module);

#define LOCKED_METHOD                                                                              \
    {"locked", mutex_locked, METH_NOARGS,                                                          \
     "locked($self, /)\n--\n\nWhether a live process holds the lock."}
