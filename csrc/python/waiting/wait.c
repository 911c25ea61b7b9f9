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
