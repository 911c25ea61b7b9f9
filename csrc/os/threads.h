/* The threads that armsync starts. */
#pragma once

#include <stdint.h>

/* A detached thread that takes no signals, which are the program's. Returns 0 or an errno. */
int start_helper(void *(*body)(void *), void *argument);

#define MOST_PINNED 4

/* For the lab. Runs body(argument, role) on cpus[role], for each role below `count`, which is at
 * most MOST_PINNED. Returns 0 or an errno once they have ended. */
int run_pinned(void (*body)(void *, int role), void *argument, const int *cpus, int count);

int64_t thread_cpu_time(void);
void thread_sleep(int64_t nanoseconds);
