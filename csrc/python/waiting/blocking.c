#include "python/waiting/blocking.h"

#include "python/waiting/wait.h"

PER_THREAD struct waiter first_try;

/* On the heap, because others reach it through the attachment, and a thread's stack can go without
 * notice: at a fork, and when Python exits. */
struct thread_wait {
    struct wait wait;
    unsigned long thread;
    struct sleeper sleeper;
    struct thread_wait *leader; /* IN_TURN: the one that this sleeps behind. */
    uint32_t turn;              /* Grows when the leader leaves. */
};

static void rouse(struct visitor *visitor) {
    futex_interrupt(&((struct thread_wait *)visitor)->sleeper);
}

static struct thread_wait *thread_at(struct link *link) {
    struct visitor *visitor = MEMBER_OF(struct visitor, link, link);
    bool is_one = visitor->rouse == rouse && visitor->generation == generation;
    return is_one ? (struct thread_wait *)visitor : NULL;
}

/* The thread at this link, if it waits for the same as `self` and wants no more of it. */
static struct thread_wait *rival_at(struct link *link, const struct thread_wait *self) {
    struct thread_wait *other = thread_at(link);
    bool is_one = other && other->wait.step.attempt == self->wait.step.attempt &&
                  other->wait.step.size <= self->wait.step.size && other->thread != self->thread;
    return is_one ? other : NULL;
}

/* Has the next sleep be on a word of its own, if another thread would be served first anyway. That
 * one came earlier or wants less, so no line is a circle. The oldest follows nobody, or it could
 * starve. */
static void line_up(struct thread_wait *self) {
    const struct step *step = &self->wait.step;
    struct link *mine = &self->wait.visitor.link, *end = &step->at->visitors;
    struct thread_wait *leader = NULL, *other;
    for (struct link *link = mine->previous; link != end && !leader; link = link->previous)
        leader = rival_at(link, self);
    if (!leader && mine->previous != end) /* The closest in size, so that few follow each. */
        for (struct link *link = mine->next; link != end; link = link->next)
            if ((other = rival_at(link, self)) && other->wait.step.size < step->size &&
                (!leader || other->wait.step.size > leader->wait.step.size))
                leader = other;
    if ((self->leader = leader))
        blocked_on(&self->wait.waiter, &self->turn, self->turn);
}

static void call_followers(struct thread_wait *self) {
    FOR_EACH_LINK(link, &self->wait.step.at->visitors) {
        struct thread_wait *other = thread_at(link);
        if (other && other->leader == self) {
            other->leader = NULL;
            ADD_SHARED(other->turn, 1);
            futex_wake(&other->turn, 1, FUTEX_ANYONE);
        }
    }
}

static void pause_without_gil(struct thread_wait *self) {
    const struct step *step = &self->wait.step;
    PyThreadState *thread = PyEval_SaveThread();
    sleep_as(&self->sleeper);
    if (step->at->kind->pause)
        step->at->kind->pause(step->at, step->context, &self->wait.waiter);
    else
        core.waiter.pause(&self->wait.waiter);
    sleep_as(NULL);
    PyEval_RestoreThread(thread);
}

/* Handlers run before the next attempt, so that an interrupted call has taken nothing. */
static bool pause_once(void *context) {
    struct thread_wait *self = context;
    struct waiter *waiter = &self->wait.waiter;
    if ((waiter->flags & WILL_SLEEP) && !warn_if_replaced(&self->wait))
        return false;
    if ((self->wait.step.manners & IN_TURN) && (waiter->flags & WILL_SLEEP))
        line_up(self);
    if (sleeps_long(waiter) && is_main_thread())
        waiter->flags |= HEEDS_SIGNALS;
    OUTSIDE_SECTIONS;
    pause_without_gil(self);
    return PyErr_CheckSignals() == 0;
}

static int attempt_again(void *wait) { return try_again(wait); }

static void leave(void *context) {
    struct wait *wait = context;
    if (!is_inherited(wait))
        step_aside(&wait->step, &wait->waiter);
}

static int wait_in_thread(struct thread_wait *self) {
    static const struct wait_hooks hooks = {attempt_again, pause_once, leave};
    struct wait *wait = &self->wait;
    struct waiter *waiter = &wait->waiter;
    begin_wait(wait, rouse);
    int outcome = keep_attempting(waiter, &hooks, self);
    if (wait->step.manners & IN_TURN)
        call_followers(self);
    core.waiter.end(waiter, &wait->step.at->habits);
    end_wait(wait);
    return outcome;
}

int keep_trying(Attachment *at, attempt_fn attempt, void *context, int64_t timeout,
                unsigned manners, uint32_t size) {
    struct step step = {at, attempt, context, timeout, manners, .size = size};
    struct thread_wait *self = timeout == TIMEOUT_TOO_LARGE ? NULL : PyMem_Malloc(sizeof *self);
    if (!self) {
        step_aside(&step, &first_try);
        if (timeout == TIMEOUT_TOO_LARGE)
            PyErr_SetString(PyExc_OverflowError, "timeout value is too large; None waits for ever");
        else
            PyErr_NoMemory();
        return RAISED;
    }
    *self = (struct thread_wait){.wait = {.step = step, .waiter = first_try},
                                 .thread = PyThread_get_thread_ident()};
    sleeper_init(&self->sleeper);
    int outcome = wait_in_thread(self);
    PyMem_Free(self);
    return outcome;
}

static int perform_next(const struct step *step) {
    CRITICAL(step->at);
    return admit(step) ? perform_unchecked(*step) : RAISED;
}

int perform_all(struct call *call) {
    int outcome;
    do
        outcome = call->step.attempt ? perform_next(&call->step) : DONE;
    while (next_step(call, &outcome));
    return outcome;
}
