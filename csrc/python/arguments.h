/* Argument parsing for METH_FASTCALL methods, which the stable ABI does not offer. */
#pragma once

#include "python/common.h"

#define MAX_PARAMETERS 5

struct signature {
    const char *function;
    int required, positional; /* How many must be given, and how many may be given by position. */
    const char *names[MAX_PARAMETERS + 1];
};

bool match_keywords(const struct signature *, PyObject *const *args, Py_ssize_t count,
                    PyObject *keywords, PyObject **values);

/* Fills values[MAX_PARAMETERS] with borrowed references, NULL where left out. */
INLINE bool match_arguments(const struct signature *signature, PyObject *const *args,
                            Py_ssize_t count, PyObject *keywords, PyObject **values) {
    for (int i = 0; i < MAX_PARAMETERS; i++)
        values[i] = i < count ? args[i] : NULL;
    if (!keywords && count >= signature->required && count <= signature->positional)
        return true;
    return match_keywords(signature, args, count, keywords, values);
}

/* A timeout is in nanoseconds: from NO_WAIT to FOREVER, or TIMEOUT_TOO_LARGE. */
#define NO_WAIT 0

/* Like the standard library's queues and semaphores, a call objects only if it has to wait. */
#define TIMEOUT_TOO_LARGE (-1)

/* The standard library has three conventions, and each class follows its counterpart's. */
enum timeout_rules {
    LIKE_LOCK,      /* -1 is for ever, and other negatives are errors. */
    LIKE_SEMAPHORE, /* A negative one has run out. */
    LIKE_QUEUE,     /* A negative one is an error; a non-blocking call ignores any. */
};

/* Either object may be NULL. */
bool parse_timeout(PyObject *blocking, PyObject *seconds, enum timeout_rules, int64_t *timeout);

/* For `wait(timeout=None)`. */
bool parse_only_timeout(const char *function, PyObject *const *args, Py_ssize_t count,
                        PyObject *keywords, int64_t *timeout);

/* The n of `release(n=1)`, or 0 with an exception set. */
uint32_t parse_permits(PyObject *const *args, Py_ssize_t count, PyObject *keywords, uint32_t most);
