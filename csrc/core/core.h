/* The core as its callers see it: one table of operations, filled at import for the chosen backend.
 *
 * Every other .c file in this folder but select.c is compiled once per backend, and exports only
 * its part of the table. Choosing a backend thus costs one indirect call per operation.
 */
#pragma once

#include "core/elastic/loans.h"
#include "core/elastic/service.h"
#include "core/instructions.h"
#include "core/queue.h"
#include "core/readiness.h"
#include "core/ring/mpmc.h"
#include "core/ring/stack.h"
#include "core/sync/atomic.h"
#include "core/sync/barrier.h"
#include "core/sync/condition.h"
#include "core/sync/event.h"
#include "core/sync/mutex.h"
#include "core/sync/permits.h"
#include "core/sync/recursive.h"
#include "core/sync/rwlock.h"
#include "core/sync/semaphore.h"
#include "core/sync/spin.h"
#include "core/waiter.h"

// clang-format off
#define EVERY_PART(X)                                                                          \
    X(struct waiter_ops,      waiter)                                                          \
    X(struct mutex_ops,       mutex)                                                           \
    X(struct recursive_ops,   recursive)                                                       \
    X(struct rwlock_ops,      rwlock)                                                          \
    X(struct event_ops,       event)                                                           \
    X(struct condition_ops,   condition)                                                       \
    X(struct barrier_ops,     barrier)                                                         \
    X(struct semaphore_ops,   semaphore)                                                       \
    X(struct permit_ops,      permits)                                                         \
    X(struct spin_ops,        spin)                                                            \
    X(struct atomic_ops,      atomic)                                                          \
    X(struct instruction_ops, instructions)                                                    \
    X(struct queue_ops,       spsc)                                                            \
    X(struct queue_ops,       mpmc)                                                            \
    X(struct task_ops,        tasks)                                                           \
    X(struct queue_ops,       elastic_spsc)                                                    \
    X(struct queue_ops,       elastic_mpmc)                                                    \
    X(struct fast_ops,        fast_spsc)                                                       \
    X(struct fast_ops,        fast_mpmc)                                                       \
    X(struct task_ops,        elastic_tasks)                                                   \
    X(struct queue_ops,       broadcast)                                                       \
    X(struct queue_ops,       latest)                                                          \
    X(struct subscriber_ops,  subscribers)                                                     \
    X(struct queue_ops,       requests)                                                        \
    X(struct queue_ops,       replies)                                                         \
    X(struct call_ops,        calls)                                                           \
    X(struct slab_ops,        slabs)                                                           \
    X(struct loan_ops,        loans)                                                           \
    X(struct readiness_ops,   readiness)                                                       \
    X(struct stack_ops,       stack)
// clang-format on

#define PART_FIELD(type, name) type name;
extern HIDDEN struct core {
    const char *name;
    EVERY_PART(PART_FIELD)
} core;

/* Installs the backend called `wanted`, or the best one for NULL. On failure, says why in `why`. */
bool core_select(const char *wanted, char *why, size_t why_size);
