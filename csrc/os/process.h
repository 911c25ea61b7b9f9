/* This process across forks, and what process ids can prove. */
#pragma once

#include "arch/types.h"

#include <stdbool.h>
#include <stdint.h>

/* Starts at 1, and grows in the child of every fork. State that belongs to one process records the
 * generation that made it, so a fork has nothing to visit: a child finds out when it comes to it.
 */
extern HIDDEN unsigned long generation;

/* Grows with every fork, in both processes. */
extern unsigned long fork_count;

/* Returns 0 or an errno. */
int follow_forks(void);

/* The one in which Python runs signal handlers. */
bool is_main_thread(void);

/* Whether /proc shows this process's descriptors to its user. */
bool is_dumpable(void);

/* A number that no other living PID namespace has, or 0 if /proc does not tell. */
uint32_t pid_namespace(void);

/* For an id in this namespace. A zombie has ended; an id that is in use again has not. */
bool process_has_ended(int pid);
