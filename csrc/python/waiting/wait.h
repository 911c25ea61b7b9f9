/* A step that is blocked: what a waiting thread and a waiting task have in common. */
#pragma once

#include "python/waiting/call.h"

struct wait {
    struct visitor visitor;
    struct step step;
    struct waiter waiter;
};

/* Whether the step may make an attempt now. Raises if not. */
INLINE bool admit(const struct step *step) {
    if (!(step->manners & INSISTENT))
        return usable(step->at);
    join_segment(step->at);
    return true;
}

/* The step and the waiter are as the first attempt left them. `rouse` hears of a close(). */
void begin_wait(struct wait *, void (*rouse)(struct visitor *));
void end_wait(struct wait *);

/* The next attempt, or RAISED. */
int try_again(struct wait *);

/* Gives up the waiter's claims, and passes on any wake that it has used. It may try again later. */
void step_aside(const struct step *, struct waiter *);

/* A forked child inherits its parent's waits, but none of their marks and claims. */
INLINE bool is_inherited(const struct wait *wait) { return wait->visitor.generation != generation; }

/* Whether the handle's name now holds another object, and no wait has said so yet. */
bool is_newly_replaced(const struct wait *);

/* Before a sleep. Warns of that, and returns false if the warning raises. */
bool warn_if_replaced(struct wait *);
