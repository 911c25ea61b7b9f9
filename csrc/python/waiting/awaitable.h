/* Drives a call in an asyncio task.
 *
 * Every attempt runs on the loop's thread, and once one succeeds no Python code runs until the
 * result is the caller's. A cancellation or a Ctrl-C can therefore arrive only while nothing has
 * been taken.
 */
#pragma once

#include "python/waiting/blocking.h"

/* Prepares the call, which starts when the result is awaited. */
PyObject *new_awaitable(const struct operation *, CALL_PARAMETERS);

/* An awaitable that gives None at once. */
PyObject *finished_awaitable(void);

/* Defines `name`, a blocking method, and `name_async`, which returns its awaitable. */
#define BLOCKING_AND_AWAITED(name, operation, context_type)                                        \
    static PyObject *name(CALL_PARAMETERS) {                                                       \
        context_type context;                                                                      \
        return run_blocking(&operation, &context, REQUEST);                                        \
    }                                                                                              \
    static PyObject *name##_async(CALL_PARAMETERS) {                                               \
        return new_awaitable(&operation, CALL_ARGUMENTS);                                          \
    }

/* The entry of such an awaitable in a table of methods. */
#define AWAITED_METHOD(name, function)                                                             \
    {name, METHOD(function), KEYWORDS, name "($self, /, *arguments)\n--\n\n"}
