/* The lock of a Condition, which may be one of ours or any object with acquire and release. */
#pragma once

#include "python/sync/lock.h"

struct any_lock {
    PyObject *object;
    Attachment *at;   /* NULL unless it is one of ours. */
    struct hold hold; /* Ours: what takes it back. */
    PyObject *saved;  /* Another's: the result of its _release_save, if it has one. */
};

/* Steals the reference. */
void open_any_lock(struct any_lock *, PyObject *object);
void close_any_lock(struct any_lock *);

/* Raises unless the caller, or `task` on whose behalf it runs, holds the lock. */
bool check_held(struct any_lock *, uint64_t task, const char *verb);

/* Releases every level of the hold that check_held found. */
bool release_whole(struct any_lock *);

enum retaking { RETAKEN, TRY_AGAIN, REFUSED };

/* For a lock that is not ours; it blocks. An exception is set unless it is RETAKEN. */
enum retaking retake_foreign(struct any_lock *);
