#include "arch/arch.h"
#include "core/core.h"
#include "os/cpu.h"

/* One WFE or WFI may last until the next timer tick, 10 ms at most. With one of them between looks
 * at the clock, a stretch ends well inside the 50 ms allowed for Ctrl-C. */
#define STRETCH (10 * MILLISECOND)
#define BUSY_WAITS 1000

/* Only the wait is replaced. A release for SPIN_WFI sends no event, and so suits a bare loop. */
INLINE enum spin_wait allowed(enum spin_wait wait) {
#ifdef ARCH_WFI_MAY_BE_FATAL
    if (wait == SPIN_WFI && avoids_wfi)
        return SPIN_BUSY;
#endif
    return wait;
}

static bool lock(uint32_t *word, enum spin_wait wait, uint32_t waits) {
    return arch_spin_lock(word, allowed(wait), waits);
}

static bool down(uint32_t *word, enum spin_wait wait, uint32_t waits) {
    return arch_spin_down(word, allowed(wait), waits);
}

static enum outcome unlock(uint32_t *word, enum spin_wait wait) {
    if (arch_load32(word, RELAXED) == 0)
        return NOT_HELD;
    arch_spin_unlock(word, wait);
    return DONE;
}

static enum outcome up(uint32_t *word, uint32_t n, enum spin_wait wait) {
    return arch_spin_up(word, n, wait) ? DONE : TOO_MANY;
}

static bool persist(spin_taker take, uint32_t *word, enum spin_wait wait, struct waiter *waiter) {
    /* On one core the holder cannot run until this thread stops, whatever `wait` says. */
    bool yields = wait == SPIN_YIELD || !cpu_has_company();
    uint32_t waits = yields ? 0 : wait == SPIN_BUSY ? BUSY_WAITS : 1;
    int64_t now = clock_now(), until = now + STRETCH;
    for (; now < until && now < waiter->deadline; now = clock_now()) {
        if (yields)
            cpu_yield();
        if (take(word, wait, waits))
            return true;
    }
    if (now >= waiter->deadline)
        waiter->flags |= LAST_TRY;
    return false;
}

const struct spin_ops PER_BACKEND(spin) = {lock, down, unlock, up, persist};
