#include "core/core.h"
#include "core/eventcount.h"

INLINE uint32_t *state_at(struct condition *condition, uint32_t index) {
    return &condition->slots[index].state;
}

INLINE uint32_t slots_used(const struct condition *condition) {
    uint32_t used = arch_load32(&condition->slots_used, RELAXED);
    return used < WAITER_SLOTS ? used : WAITER_SLOTS;
}

static uint32_t claim_slot(struct condition *condition, const struct peer *me, bool from_the_dead) {
    uint32_t index = 0;
    for (; index < WAITER_SLOTS; index++) {
        uint32_t seen = arch_load32(state_at(condition, index), RELAXED);
        if ((!seen || (from_the_dead && peer_is_dead(me, seen & TOKEN_MASK))) &&
            arch_cas32(state_at(condition, index), seen, me->token, RELAXED) == seen)
            break;
    }
    return index;
}

static void enroll(struct condition *condition, const struct peer *me, struct waiter_slot *slot) {
    slot->notifies = arch_load32(&condition->notifies, RELAXED);
    if ((slot->index = claim_slot(condition, me, false)) == WAITER_SLOTS &&
        (slot->index = claim_slot(condition, me, true)) == WAITER_SLOTS)
        return;
    arch_store32(&condition->slots[slot->index].ticket, arch_add32(&condition->tickets, 1, RELAXED),
                 RELAXED);
    uint32_t used = slots_used(condition);
    while (used && !arch_load32(state_at(condition, used - 1), RELAXED))
        used--;
    arch_store32(&condition->slots_used, used > slot->index ? used : slot->index + 1, RELAXED);
}

static enum outcome wait_in_slot(struct condition *condition, const struct waiter_slot *slot,
                                 struct waiter *waiter) {
    bool stands = slot->index == WAITER_SLOTS, sleeps = waiter->flags & WILL_SLEEP;
    uint32_t *word = stands ? &condition->notifies : state_at(condition, slot->index);
    uint32_t rung = sleeps && stands ? eventcount_mark(&condition->standing) : 0;
    uint32_t seen = sleeps && !rung
                        ? arch_or32(word, WAITER_SLOT_SLEEPING, RELAXED) | WAITER_SLOT_SLEEPING
                        : arch_load32(word, RELAXED);
    if (stands ? seen != slot->notifies : (seen & WAITER_SLOT_NOTIFIED) != 0)
        return DONE;
    return rung ? blocked_on(waiter, &condition->standing, rung) : blocked_on(waiter, word, seen);
}

static bool leave_slot(struct condition *condition, const struct waiter_slot *slot) {
    if (slot->index == WAITER_SLOTS)
        return arch_load32(&condition->notifies, RELAXED) != slot->notifies;
    return arch_exchange32(state_at(condition, slot->index), 0, RELAXED) & WAITER_SLOT_NOTIFIED;
}

INLINE bool is_waiting(uint32_t state) { return state && !(state & WAITER_SLOT_NOTIFIED); }

/* Whether a live waiter got the notification. */
static bool notify_slot(uint32_t *state, const struct peer *me) {
    uint32_t seen;
    do
        if (!is_waiting(seen = arch_load32(state, RELAXED)))
            return false;
    while (arch_cas32(state, seen, seen | WAITER_SLOT_NOTIFIED, RELAXED) != seen);
    /* Waking it proves that it lives, and saves asking. */
    if (((seen & WAITER_SLOT_SLEEPING) && futex_wake(state, 1, FUTEX_ANYONE)) ||
        !peer_is_dead(me, seen & TOKEN_MASK))
        return true;
    arch_cas32(state, seen | WAITER_SLOT_NOTIFIED, 0, RELAXED);
    return false;
}

static uint32_t *longest_waiting(struct condition *condition) {
    uint32_t *oldest = NULL, most = 0, now = arch_load32(&condition->tickets, RELAXED);
    for (uint32_t index = 0, used = slots_used(condition); index < used; index++) {
        if (!is_waiting(arch_load32(state_at(condition, index), RELAXED)))
            continue;
        uint32_t age = now - arch_load32(&condition->slots[index].ticket, RELAXED);
        if (age >= most) {
            oldest = state_at(condition, index);
            most = age;
        }
    }
    return oldest;
}

static void notify(struct condition *condition, const struct peer *me, uint32_t count) {
    uint32_t *state, used = slots_used(condition);
    if (count >= used) {
        for (uint32_t index = 0; index < used; index++)
            notify_slot(state_at(condition, index), me);
    } else {
        while (count && (state = longest_waiting(condition)))
            count -= notify_slot(state, me);
    }
    arch_add32(&condition->notifies, 1, RELAXED);
    eventcount_signal(&condition->standing, FUTEX_ALL);
}

const struct condition_ops PER_BACKEND(condition) = {enroll, wait_in_slot, leave_slot, notify};
