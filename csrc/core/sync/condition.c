#include "core/core.h"
#include "core/gate.h"

INLINE uint32_t *state_at(struct condition *condition, uint32_t index) {
    return &condition->seats[index].state;
}

INLINE uint32_t seats_used(const struct condition *condition) {
    uint32_t used = arch_load32(&condition->seats_used, RELAXED);
    return used < SEATS ? used : SEATS;
}

static uint32_t claim_seat(struct condition *condition, const struct peer *me, bool from_the_dead) {
    uint32_t index = 0;
    for (; index < SEATS; index++) {
        uint32_t seen = arch_load32(state_at(condition, index), RELAXED);
        if ((!seen || (from_the_dead && peer_is_dead(me, seen & TOKEN_MASK))) &&
            arch_cas32(state_at(condition, index), seen, me->token, RELAXED) == seen)
            break;
    }
    return index;
}

static void sit(struct condition *condition, const struct peer *me, struct seat *seat) {
    seat->notifies = arch_load32(&condition->notifies, RELAXED);
    if ((seat->index = claim_seat(condition, me, false)) == SEATS &&
        (seat->index = claim_seat(condition, me, true)) == SEATS)
        return;
    arch_store32(&condition->seats[seat->index].ticket, arch_add32(&condition->tickets, 1, RELAXED),
                 RELAXED);
    uint32_t used = seats_used(condition);
    while (used && !arch_load32(state_at(condition, used - 1), RELAXED))
        used--;
    arch_store32(&condition->seats_used, used > seat->index ? used : seat->index + 1, RELAXED);
}

static enum outcome wait_in_seat(struct condition *condition, const struct seat *seat,
                                 struct waiter *waiter) {
    bool stands = seat->index == SEATS, sleeps = waiter->flags & WILL_SLEEP;
    uint32_t *word = stands ? &condition->notifies : state_at(condition, seat->index);
    uint32_t rung = sleeps && stands ? gate_mark(&condition->bell) : 0;
    uint32_t seen = sleeps && !rung ? arch_or32(word, SEAT_SLEEPING, RELAXED) | SEAT_SLEEPING
                                    : arch_load32(word, RELAXED);
    if (stands ? seen != seat->notifies : (seen & SEAT_NOTIFIED) != 0)
        return DONE;
    return rung ? blocked_on(waiter, &condition->bell, rung) : blocked_on(waiter, word, seen);
}

static bool leave_seat(struct condition *condition, const struct seat *seat) {
    if (seat->index == SEATS)
        return arch_load32(&condition->notifies, RELAXED) != seat->notifies;
    return arch_exchange32(state_at(condition, seat->index), 0, RELAXED) & SEAT_NOTIFIED;
}

INLINE bool is_waiting(uint32_t state) { return state && !(state & SEAT_NOTIFIED); }

/* Whether a live waiter got the notification. */
static bool notify_seat(uint32_t *state, const struct peer *me) {
    uint32_t seen;
    do
        if (!is_waiting(seen = arch_load32(state, RELAXED)))
            return false;
    while (arch_cas32(state, seen, seen | SEAT_NOTIFIED, RELAXED) != seen);
    /* Waking it proves that it lives, and saves asking. */
    if (((seen & SEAT_SLEEPING) && futex_wake(state, 1, FUTEX_ANYONE)) ||
        !peer_is_dead(me, seen & TOKEN_MASK))
        return true;
    arch_cas32(state, seen | SEAT_NOTIFIED, 0, RELAXED);
    return false;
}

static uint32_t *longest_waiting(struct condition *condition) {
    uint32_t *oldest = NULL, most = 0, now = arch_load32(&condition->tickets, RELAXED);
    for (uint32_t index = 0, used = seats_used(condition); index < used; index++) {
        if (!is_waiting(arch_load32(state_at(condition, index), RELAXED)))
            continue;
        uint32_t age = now - arch_load32(&condition->seats[index].ticket, RELAXED);
        if (age >= most) {
            oldest = state_at(condition, index);
            most = age;
        }
    }
    return oldest;
}

static void notify(struct condition *condition, const struct peer *me, uint32_t count) {
    uint32_t *state, used = seats_used(condition);
    if (count >= used) {
        for (uint32_t index = 0; index < used; index++)
            notify_seat(state_at(condition, index), me);
    } else {
        while (count && (state = longest_waiting(condition)))
            count -= notify_seat(state, me);
    }
    arch_add32(&condition->notifies, 1, RELAXED);
    gate_signal(&condition->bell, FUTEX_ALL);
}

const struct condition_ops PER_BACKEND(condition) = {sit, wait_in_seat, leave_seat, notify};
