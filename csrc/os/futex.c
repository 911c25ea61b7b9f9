#include "os/futex.h"

#include "os/clock.h"

#include <errno.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Spelt out so that older kernel headers will do. The number is the same on every architecture. */
#define SYSCALL_FUTEX_WAITV 449
#define WAITV_32_BITS 2

/* An interrupter tries this often to catch a thread that is on its way into the kernel. */
#define MOST_WAKES 50

#define OWN_BITS (32 - __builtin_popcount(FUTEX_CALLERS_BITS))

#define LOAD(field) __atomic_load_n(&(field), __ATOMIC_RELAXED)
#define STORE(field, value) __atomic_store_n(&(field), value, __ATOMIC_RELAXED)

static __thread struct sleeper *exposed;

void sleeper_init(struct sleeper *sleeper) {
    sleeper->word = NULL;
    sleeper->interrupted = false;
    sleeper->mask = (FUTEX_CALLERS_BITS + UINT32_C(1)) << (uint32_t)clock_now() / 64 % OWN_BITS;
}

void sleep_as(struct sleeper *sleeper) { exposed = sleeper; }

void futex_interrupt(struct sleeper *sleeper) {
    STORE(sleeper->interrupted, true);
    STORE(sleeper->deadline[0], 0);
    const uint32_t *word;
    for (int tries = 0; tries < MOST_WAKES && (word = LOAD(sleeper->word)); tries++) {
        if (futex_wake(word, FUTEX_ALL, sleeper->mask))
            break;
        sched_yield();
    }
}

static bool fall_asleep(struct sleeper *sleeper, const uint32_t *word) {
    STORE(sleeper->word, word);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    return !LOAD(sleeper->interrupted);
}

static void wake_up(struct sleeper *sleeper) {
    STORE(sleeper->word, NULL);
    STORE(sleeper->interrupted, false);
}

void futex_sleep(const uint32_t *word, uint32_t value, uint32_t mask, int64_t until) {
    struct sleeper unexposed = {0}, *sleeper = exposed ? exposed : &unexposed;
    /* SYS_futex takes two longs whatever size libc's time_t has. 32 bits hold 68 years of
     * uptime. */
    STORE(sleeper->deadline[0], (long)(until / SECOND));
    STORE(sleeper->deadline[1], (long)(until % SECOND));
    if (fall_asleep(sleeper, word))
        syscall(SYS_futex, word, FUTEX_WAIT_BITSET, value, sleeper->deadline, NULL,
                (mask & FUTEX_CALLERS_BITS) | sleeper->mask);
    wake_up(sleeper);
}

bool futex_sleep_any(const struct futex_watch *watches, unsigned count, int64_t until) {
    struct {
        uint64_t value, address;
        uint32_t flags, reserved;
    } list[FUTEX_MAX_WORDS];
    for (unsigned i = 0; i < count; i++) {
        list[i].value = watches[i].value;
        list[i].address = (uintptr_t)watches[i].word;
        list[i].flags = WAITV_32_BITS;
        list[i].reserved = 0;
    }
    int64_t deadline[2] = {until / SECOND, until % SECOND};
    struct sleeper unexposed = {0}, *sleeper = exposed ? exposed : &unexposed;
    bool slept = !fall_asleep(sleeper, watches->word) ||
                 syscall(SYSCALL_FUTEX_WAITV, list, count, 0, deadline, CLOCK_MONOTONIC) >= 0 ||
                 errno == EAGAIN || errno == ETIMEDOUT || errno == EINTR;
    if (slept)
        wake_up(sleeper);
    return slept;
}

int futex_wake(const uint32_t *word, int count, uint32_t mask) {
    long woken = syscall(SYS_futex, word, FUTEX_WAKE_BITSET, count, NULL, NULL, mask);
    return woken > 0 ? (int)woken : 0;
}
