/* The tasks of a JoinableQueue. Every item ever published is one, so a put has nothing more to
 * count.
 *
 * Layout    64 bits: the tasks that are done. And an eventcount.
 * Barriers  (A) marking a task done pairs with (B) reading the count: a join sees what the tasks
 *           wrote.
 * Death     a task that a dead consumer had is never done.
 */
#pragma once

#include "core/eventcount.h"
#include "core/queue.h"

struct tasks {
    uint64_t *done;
    uint32_t *eventcount;
};

/* The file that includes this one defines these. The second is the items published, less `done`. */
static struct tasks tasks_of(const struct queue *);
static int64_t tasks_after(const struct queue *, uint64_t done);

/* The count of tasks done, and how many are not. */
INLINE int64_t unfinished(const struct queue *queue, uint64_t *done) {
    *done = arch_load64(tasks_of(queue).done, ACQUIRE); /* (B) */
    return tasks_after(queue, *done);
}

static enum outcome task_done(struct queue *queue) {
    uint64_t done;
    int64_t left;
    do
        if ((left = unfinished(queue, &done)) <= 0)
            return TOO_MANY;
    while (arch_cas64(tasks_of(queue).done, done, done + 1, RELEASE) != done); /* (A) */
    if (left == 1)
        eventcount_signal(tasks_of(queue).eventcount, FUTEX_ALL);
    return DONE;
}

static enum outcome join(struct queue *queue, struct waiter *waiter) {
    struct tasks tasks = tasks_of(queue);
    uint64_t done;
    if (waiter->flags & LEAVING) /* Every wake is for everyone, so there is none to pass on. */
        return BLOCKED;
    uint32_t marked = waiter->flags & WILL_SLEEP ? eventcount_mark(tasks.eventcount) : 0;
    if (unfinished(queue, &done) <= 0)
        return DONE;
    return marked ? blocked_on(waiter, tasks.eventcount, marked)
                  : blocked_on(waiter, tasks.done, (uint32_t)done);
}
