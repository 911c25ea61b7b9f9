/* The threads that armsync starts. */
#pragma once

#include <stdint.h>

/* A detached thread that takes no signals, which are the program's. Returns 0 or an errno. */
int start_helper(void *(*body)(void *), void *argument);

/* For the lab. Runs body(argument, role) for role 0 on cpus[0] and, unless cpus[1] is negative, for
 * role 1 on that. Returns 0 or an errno once they have ended. */
int run_pinned(void (*body)(void *, int role), void *argument, const int cpus[2]);

int64_t thread_cpu_time(void);
void thread_sleep(int64_t nanoseconds);
