/* Threads that sleep on futex words on behalf of tasks. They never need the GIL.
 *
 * A watcher takes nothing: it only rings to say that another attempt is worth making. One serves
 * 127 words. Where the kernel lacks futex_waitv (before Linux 5.16, and under qemu-user), it serves
 * one.
 *
 * The wake that a watcher gets may have been the only one. If the task's loop is too busy to answer
 * within a millisecond, the watcher has the task step aside, so that the wake reaches the next
 * waiter and no claim of the task's holds that one back.
 */
#pragma once

#include "python/waiting/wait.h"

/* Zeros, `wait` and `ring` will do at first. The rest is the watcher's. */
struct watch {
    struct wait *wait;
    void (*ring)(struct watch *); /* Runs under the lock, in any thread. */

    struct watcher *watcher;
    struct link link;
    enum { UNWATCHED, WATCHED, RUNG } state;
    struct futex_watch words[2];
    uint32_t mask;
    bool in_kernel; /* The watcher's present sleep is on these words. */
    bool in_use;    /* The task is making an attempt, so the wait is not to be touched. */
    int64_t answer_by;
    unsigned setbacks; /* Claims that it has been made to give up. */
};

/* Returns 0 or an errno. */
int start_watchers(void);

/* One lock guards every watcher and watch, and whatever a `ring` touches. */
void lock_watchers(void);
void unlock_watchers(void);

/* Watches the words that blocked the last attempt. False if there is no thread to be had. */
bool keep_watch(struct watch *);

/* Call before each attempt. */
void suspend_watch(struct watch *);

/* Once this returns, no thread looks at the words, and no wake has been lost on them. */
void end_watch(struct watch *);

bool words_have_changed(const struct watch *);
