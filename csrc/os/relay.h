/* Makes any handled signal end the main thread's sleep.
 *
 * Python runs its handlers in the main thread, but the kernel may deliver a signal to any thread,
 * or just before the sleep begins. With short sleeps that costs little. For a long one, each
 * installed handler is wrapped in one that calls it and then interrupts the sleep. Python changes
 * handlers only in the main thread, so not while that sleeps.
 */
#pragma once

#include "os/futex.h"

/* Returns 0 or an errno. */
int relay_start(void);

bool is_main_thread(void);

/* For the main thread: the sleeper that signals will interrupt, or NULL if one is in use already.
 */
struct sleeper *relay_signals(void);
void stop_relaying(void);
