#include "core/parts.h"

INLINE uint64_t bit(unsigned watcher) { return UINT64_C(1) << watcher; }

INLINE uint64_t waiting(struct readiness *readiness) {
    return arch_load64(&readiness->waiting, RELAXED);
}

/* Such a waiter goes through the lock whatever it finds, to pass on its wake or its turn. */
INLINE bool has_waited(const struct waiter *waiter) { return waiter->flags & (SLEPT | HUNGRY); }

/* Only the lock's holder may clear a bit, or the watcher could drop the datagram in between. */
static void ring_each(struct readiness *readiness, struct wiring *wiring, uint64_t watchers,
                      bool has_lock) {
    for (; watchers && wiring->has_items(wiring); watchers &= watchers - 1) {
        unsigned watcher = (unsigned)__builtin_ctzll(watchers);
        if (wiring->ring(wiring, watcher) && has_lock)
            arch_and64(&readiness->waiting, ~bit(watcher), RELAXED);
    }
}

static enum outcome announce(struct readiness *readiness, const struct peer *me,
                             struct wiring *wiring, struct waiter *waiter) {
    if (!arch_or64(&readiness->waiting, 0, RELEASE) /* (A) */ && !has_waited(waiter))
        return DONE;
    bool has_lock = PER_BACKEND(mutex).lock(&readiness->lock, me, waiter) != BLOCKED;
    if (has_lock || (waiter->flags & LEAVING))
        ring_each(readiness, wiring, waiting(readiness), has_lock);
    return has_lock ? PER_BACKEND(mutex).unlock(&readiness->lock, me, 0) : BLOCKED;
}

static enum outcome agree(struct readiness *readiness, const struct peer *me, struct wiring *wiring,
                          struct waiter *waiter) {
    uint64_t mine = bit(wiring->watcher);
    if (!wiring->is_new && !(waiting(readiness) & mine) && wiring->has_items(wiring) &&
        !has_waited(waiter))
        return DONE;
    if (PER_BACKEND(mutex).lock(&readiness->lock, me, waiter) == BLOCKED)
        return BLOCKED;
    if (wiring->is_new || !wiring->has_items(wiring)) {
        arch_or64(&readiness->waiting, mine, ACQUIRE); /* (B) */
        wiring->is_new = false;
        wiring->drain(wiring);
    }
    ring_each(readiness, wiring, waiting(readiness) & mine, true);
    return PER_BACKEND(mutex).unlock(&readiness->lock, me, 0);
}

const struct readiness_ops PER_BACKEND(readiness) = {announce, agree};
