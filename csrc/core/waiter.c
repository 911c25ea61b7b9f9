/* The policy of waiting: when to spin, when to sleep and when to ask for priority. */
#include "arch/arch.h"
#include "core/core.h"
#include "os/cpu.h"

/* About what a sleep and a wake cost together. Shorter, and two peers that answer each other would
 * never get out of step with the scheduler once one had slept. */
#define LONG_SPIN (50 * MICROSECOND)
/* For an object where spinning has not been helping. */
#define SHORT_SPIN (2 * MICROSECOND)
/* Affinity rarely changes, and asking costs as much as a short wait. */
#define AFFINITY_LIFETIME (10 * MILLISECOND)
#define RELAXES_PER_POLL 4
/* With more waiters than cores, a spinner keeps the peer that it waits for from running. After this
 * many failures in a row, only one wait in RETRY_SPIN_EVERY spins for long. */
#define MOST_FAILED_SPINS 2
#define RETRY_SPIN_EVERY 16
/* A waiter that looks for each item of a stream, or each release of a busy lock, takes the cache
 * lines that its peer is writing and halves the speed of both. One that lags finds a batch. A
 * request and its reply make too few uses between waits to count as a stream. */
#define STREAM 6
#define STREAM_LAG (5 * MICROSECOND)

static bool another_core_can_run(int64_t now) {
    static __thread int64_t expires;
    static __thread bool answer;
    if (now >= expires) {
        answer = cpu_has_company();
        expires = now + AFFINITY_LIFETIME;
    }
    return answer;
}

static void begin(struct waiter *waiter, int64_t timeout, const struct habits *habits) {
    int64_t now = clock_now();
    waiter->started = now;
    waiter->deadline = timeout > FOREVER - now ? FOREVER : now + timeout;
    bool hopeful = !habits->waited_long && (habits->failed_spins < MOST_FAILED_SPINS ||
                                            habits->failed_spins % RETRY_SPIN_EVERY == 0);
    waiter->spin_until = now + (hopeful ? LONG_SPIN : SHORT_SPIN);
    waiter->lag = hopeful && habits->uses > STREAM ? STREAM_LAG : 0;
    waiter->flags |= (unsigned)habits->waited_a_slice * IDLE;
    if (!another_core_can_run(now))
        waiter->flags |= WILL_SLEEP;
}

static int64_t spin(const struct waiter *waiter) {
    const struct futex_watch *watch = waiter->watches;
    int64_t now, first_look = waiter->lag ? clock_now() + waiter->lag : 0;
    do {
        for (int i = 0; i < RELAXES_PER_POLL; i++)
            arch_relax();
        now = clock_now();
    } while (now < first_look ||
             (arch_load32(watch->word, RELAXED) == watch->value && now < waiter->spin_until));
    return now;
}

static void set_flags(struct waiter *waiter, int64_t now) {
    if (now >= waiter->spin_until)
        waiter->flags |= WILL_SLEEP;
    if (now - waiter->started >= HUNGRY_AFTER)
        waiter->flags |= HUNGRY;
    if (now - waiter->started >= sleep_slice)
        waiter->flags |= IDLE;
    if (now >= waiter->deadline)
        waiter->flags = (waiter->flags & ~(unsigned)WILL_SLEEP) | LAST_TRY;
}

static void woke(struct waiter *waiter) {
    waiter->flags |= SLEPT | WILL_SLEEP;
    set_flags(waiter, clock_now());
}

INLINE int64_t end_of(const struct waiter *waiter, int64_t slice) {
    int64_t until = clock_now() + slice;
    return until < waiter->deadline ? until : waiter->deadline;
}

static void pause_once(struct waiter *waiter) {
    const struct futex_watch *watch = waiter->watches;
    if (!(waiter->flags & WILL_SLEEP)) {
        set_flags(waiter, spin(waiter));
        return;
    }
    /* The kernel restarts a sleep on two words after a signal whose handler has SA_RESTART. */
    if (!watch[1].word || (waiter->flags & HEEDS_SIGNALS))
        futex_sleep(watch->word, watch->value, waiter->mask, end_of(waiter, slice_of(waiter)));
    else if (!futex_sleep_any(watch, 2, end_of(waiter, slice_of(waiter))))
        futex_sleep(watch->word, watch->value, waiter->mask, end_of(waiter, sleep_slice));
    woke(waiter);
}

static void end(const struct waiter *waiter, struct habits *habits) {
    int64_t waited = waiter->flags & SLEPT ? clock_now() - waiter->started : 0;
    habits->waited_long = waited >= 4 * LONG_SPIN;
    habits->waited_a_slice = waited >= sleep_slice;
    habits->failed_spins = waiter->flags & SLEPT ? habits->failed_spins + 1 : 0;
    habits->uses = 0;
}

const struct waiter_ops PER_BACKEND(waiter) = {begin, pause_once, woke, end};
