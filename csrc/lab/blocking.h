/* Blocking on an operation from C, where there is no GIL and no signal handler to run. */
#pragma once

#include "core/parts.h"
#include "lab/lab.h"

/* Evaluates `attempt`, an expression that uses the named waiter, until it is not BLOCKED. */
#define BLOCK_ON(name, attempt)                                                                    \
    __extension__({                                                                                \
        struct waiter name;                                                                        \
        reset_waiter(&name, 0);                                                                    \
        enum outcome outcome_ = (attempt);                                                         \
        if (outcome_ == BLOCKED) {                                                                 \
            PER_BACKEND(waiter).begin(&name, FOREVER, &(struct habits){0});                        \
            while ((outcome_ = (attempt)) == BLOCKED)                                              \
                PER_BACKEND(waiter).pause(&name);                                                  \
        }                                                                                          \
        outcome_;                                                                                  \
    })
