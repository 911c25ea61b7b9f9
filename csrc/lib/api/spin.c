/* The article's mutex and semaphore, on a caller's word. */
#include "lib/api/handle.h"

static_assert((int)ARMSYNC_WFI == SPIN_WFI && (int)ARMSYNC_YIELD == SPIN_YIELD &&
                  (int)ARMSYNC_SPIN == SPIN_BUSY,
              "the ways to wait have the stored numbers");

static int check(const uint32_t *word, int wait) {
    bool is_valid = word && (uintptr_t)word % sizeof *word == 0 && (unsigned)wait < SPIN_WAIT_COUNT;
    return is_valid ? start_library() : ARMSYNC_INVALID;
}

struct spinning {
    spin_taker take;
    uint32_t *word;
    enum spin_wait wait;
    bool has_taken;
    struct waiter waiter;
};

static int attempt(void *context) {
    struct spinning *self = context;
    return self->has_taken || self->take(self->word, self->wait, 0) ? DONE : BLOCKED;
}

/* The routines take the word themselves, so here a pause can succeed. */
static bool spin(void *context) {
    struct spinning *self = context;
    self->has_taken = core.spin.persist(self->take, self->word, self->wait, &self->waiter);
    return true;
}

static int take(bool is_mutex, uint32_t *word, int wait, int64_t timeout) {
    static const struct wait_hooks hooks = {attempt, spin, NULL};
    int result = timeout < 0 ? ARMSYNC_INVALID : check(word, wait);
    if (result)
        return result;
    struct spinning self = {is_mutex ? core.spin.lock : core.spin.down, word, .wait = wait};
    int outcome = attempt(&self);
    if (outcome == BLOCKED && timeout) {
        core.waiter.begin(&self.waiter, timeout, &(struct habits){0});
        outcome = keep_attempting(&self.waiter, &hooks, &self);
    }
    return result_of(outcome);
}

int armsync_spin_lock(uint32_t *word, int wait, int64_t timeout_ns) {
    return take(true, word, wait, timeout_ns);
}

int armsync_spin_acquire(uint32_t *word, int wait, int64_t timeout_ns) {
    return take(false, word, wait, timeout_ns);
}

int armsync_spin_unlock(uint32_t *word, int wait) {
    int result = check(word, wait);
    return result ? result : result_of(core.spin.unlock(word, wait));
}

int armsync_spin_release(uint32_t *word, int wait, uint32_t count) {
    int result = count ? check(word, wait) : ARMSYNC_INVALID;
    return result ? result : result_of(core.spin.up(word, count, wait));
}
