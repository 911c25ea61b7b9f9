/* Sleeping on a word of shared memory. A sleep may end early for any reason, so callers recheck. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

/* A wake reaches the sleepers whose mask overlaps its own. The lowest bits are the caller's. */
#define FUTEX_CALLERS_BITS 0x3fff
#define FUTEX_ANYONE UINT32_MAX
#define FUTEX_ALL INT_MAX

/* The most words that futex_sleep_any takes: the kernel's FUTEX_WAITV_MAX. */
#define FUTEX_MAX_WORDS 128

struct futex_watch {
    const uint32_t *word;
    uint32_t value;
};

/* Sleeps until woken or `until` on the monotonic clock, unless *word differs from `value`. */
void futex_sleep(const uint32_t *word, uint32_t value, uint32_t mask, int64_t until);

/* The same for several words at once. False, at once, on a kernel before 5.16 and under qemu. */
bool futex_sleep_any(const struct futex_watch *watches, unsigned count, int64_t until);

/* Returns how many it woke. */
int futex_wake(const uint32_t *word, int count, uint32_t mask);

/* Lets others end one thread's sleep, whatever word that is on. Its fields are not fenced, so in a
 * rare race the sleep runs its course: use it to be prompt, never to be correct. */
struct sleeper {
    const uint32_t *word; /* Set for the length of a sleep. */
    bool interrupted;
    long deadline[2]; /* Where the kernel reads it. */
    uint32_t mask;    /* One of the other 30 bits, so that few others wake with it. */
};

void sleeper_init(struct sleeper *);
/* The calling thread's sleeps are this sleeper's from now on. NULL ends that. */
void sleep_as(struct sleeper *);
/* Ends the present sleep, or else makes the next end at once. It is safe in a signal handler. */
void futex_interrupt(struct sleeper *);
