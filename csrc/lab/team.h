/* Pinned threads that put the core under stress. They keep in step by the C library's means alone,
 * so that a fault in the core cannot spoil the account of it. */
#pragma once

#include <stdbool.h>

#define TEAM_MOST 8
#define TEAM_COMPLAINT 200

struct team;

struct lineup {
    int size, cpus[TEAM_MOST];
    bool spins; /* Whether a waiter spins first, as it does with a peer on another core. */
};

/* Runs body(team, argument, role) for each role, and returns 0 or an errno. It returns as soon as a
 * thread gives up, with the reason in `complaint`, which is otherwise empty.
 *
 * After an error or a complaint, threads may be left that use `argument`. The caller must then keep
 * that, and end its process. */
int team_run(const struct lineup *, void (*body)(struct team *, void *, int role), void *argument,
             char complaint[TEAM_COMPLAINT]);

/* Returns once every thread has called it, and orders memory between them. */
void team_meet(struct team *);

__attribute__((noreturn, format(printf, 2, 3))) void team_give_up(struct team *, const char *, ...);

/* Has the kernel kill this process when the thread that forked it ends. Returns 0 or an errno. */
int end_with_parent(void);
