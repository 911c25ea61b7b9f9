#include "python/waiting/wait.h"

void begin_wait(struct wait *wait, void (*rouse)(struct visitor *)) {
    Attachment *at = wait->step.at;
    pin(at);
    wait->visitor.rouse = rouse;
    wait->visitor.generation = generation;
    link_before(&at->visitors, &wait->visitor.link);
    at->habits.uses += LOAD_SHARED(at->unlocked_uses);
    STORE_SHARED(at->unlocked_uses, 0);
    core.waiter.begin(&wait->waiter, wait->step.timeout, &at->habits);
}

void end_wait(struct wait *wait) {
    link_remove(&wait->visitor.link);
    unpin(wait->step.at);
}

int try_again(struct wait *wait) {
    if (!admit(&wait->step))
        return RAISED;
    if (is_inherited(wait)) { /* A signal handler has forked. */
        wait->visitor.generation = generation;
        wait->waiter.claim = 0;
    }
    return (int)wait->step.attempt(wait->step.at, wait->step.context, &wait->waiter);
}

void step_aside(const struct step *step, struct waiter *waiter) {
    unsigned flags = waiter->flags;
    waiter->flags = flags_for_leaving(waiter);
    step->attempt(step->at, step->context, waiter);
    waiter->flags = flags;
}

/* With a long slice, this makes up a second. */
#define BETWEEN_NAME_CHECKS (200 * MILLISECOND)

bool is_newly_replaced(const struct wait *wait) {
    const Attachment *at = wait->step.at;
    return at->segment && LOAD_SHARED(at->name_checked_at) != FOREVER &&
           !(wait->step.manners & INSISTENT) && segment_is_replaced(at->segment);
}

bool warn_if_replaced(struct wait *wait) {
    Attachment *at = wait->step.at;
    if (!at->segment || !at->segment->registry.path ||
        clock_now() - at->name_checked_at < BETWEEN_NAME_CHECKS)
        return true;
    bool is_replaced = is_newly_replaced(wait);
    STORE_SHARED(at->name_checked_at, is_replaced ? FOREVER : clock_now());
    return !is_replaced ||
           PyErr_WarnFormat(PyExc_RuntimeWarning, 1,
                            "%s now holds another object, and this %s is waiting on the old one; "
                            "open it again",
                            at->segment->registry.path, at->kind->name) == 0;
}
