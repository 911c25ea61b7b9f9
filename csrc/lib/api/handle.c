#include "lib/api/handle.h"

#include "lib/ending.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* Opening. */

static const armsync_options no_options;

const armsync_options *or_defaults(const armsync_options *options) {
    return options ? options : &no_options;
}

static void give(void *out, struct handle *handle) {
    if (out)
        memcpy(out, &handle, sizeof handle);
}

int refuse(void *out, const char *reason) {
    give(out, NULL);
    return fail(ARMSYNC_INVALID, "%s", reason);
}

/* Takes over the reference. */
static int make_handle(void *out, struct object *object, size_t size, void *memory) {
    struct handle *handle = calloc(1, size);
    give(out, handle);
    if (!handle) {
        release_object(object);
        return fail_with_errno(ENOMEM);
    }
    segment_join(&object->segment);
    *handle = (struct handle){object, memory, &object->segment.me, .opened_in = generation};
    for (int i = 0; i < SLEEPERS; i++)
        sleeper_init(&handle->sleepers[i]);
    return ARMSYNC_OK;
}

static bool are_valid(const armsync_options *options) {
    unsigned choices[] = {(unsigned)options->create, (unsigned)options->overflow,
                          (unsigned)options->sign};
    return choices[0] <= 3 && (unsigned)options->recover <= 1 && options->wait_ns >= 0 &&
           (!options->wait_ns || !options->create || options->create == ARMSYNC_ATTACH) &&
           choices[1] <= 2 && choices[2] <= 2 && (unsigned)options->raw <= 1 &&
           options->mode <= 0777 &&
           !memcmp(options->reserved, no_options.reserved, sizeof options->reserved);
}

static int64_t id_in(uint32_t option) {
    return option == ARMSYNC_ROOT ? 0 : option ? (int64_t)option : NOBODY;
}

/* Nothing tells of a new name but inotify, whose instances a user has few of. */
#define LOOKING_PAUSE (&(struct timespec){.tv_nsec = 20 * MILLISECOND})

static int open_in_time(const struct opening *opening, int64_t timeout, struct object **out) {
    for (int64_t started = clock_now();;) {
        int result = open_named(opening, out);
        if (!result && timeout && object_is_finished(*out)) {
            release_object(*out);
            result = ARMSYNC_NOT_FOUND;
        }
        if (result != ARMSYNC_IN_USE && (result != ARMSYNC_NOT_FOUND || !timeout))
            return result;
        if (timeout && !time_left(timeout, started))
            return fail(ARMSYNC_TIMEOUT,
                        "did not appear in time; start the program that creates it");
        nanosleep(timeout ? LOOKING_PAUSE : REPLACING_PAUSE, NULL);
    }
}

int open_handle(void *out, const char *name, const armsync_options *options,
                const struct wanted *wanted) {
    if (!out || !name)
        return refuse(out, "`out` and `name` must not be NULL");
    if (!are_valid(options = or_defaults(options)))
        return refuse(out, "an option is out of range, or `reserved` is not zeros");
    give(out, NULL);
    if (options->create == ARMSYNC_REPLACE && !can_shut_down(wanted->kind))
        return refuse(out, "ARMSYNC_REPLACE is for queues, broadcasts and services");
    struct opening opening = {name,
                              options->wait_ns ? ARMSYNC_ATTACH : options->create,
                              options->mode    ? options->mode
                              : options->group ? 0660
                                               : 0600,
                              {id_in(options->owner), id_in(options->group)},
                              wanted->kind,
                              .fill = wanted->fill,
                              .context = wanted->context};
    for (int i = 0; i < SHAPE_SIZE; i++) {
        opening.shape[i] = wanted->shape[i].value;
        opening.given |= (unsigned)wanted->shape[i].is_given << i;
    }
    struct object *object;
    int result = start_library();
    if (!result && !size_of_file(opening.kind, opening.shape))
        return refuse(out, "a size among the options is out of range");
    if (result || (result = open_in_time(&opening, options->wait_ns, &object)))
        return result;
    if (has_the_shape(&opening, &object->header))
        return make_handle(out, object, wanted->handle_size, memory_of(object));
    release_object(object);
    return fail(ARMSYNC_MISMATCH,
                "was created with other options, which `armsync inspect` shows; %s"
                "remove it with `armsync rm %s`",
                can_shut_down(wanted->kind) ? "pass ARMSYNC_REPLACE, or " : "", name);
}

int open_beside(void *out, const struct handle *other, size_t handle_size, void *memory) {
    retain_object(other->object);
    return make_handle(out, other->object, handle_size, memory);
}

void free_handle(struct handle *handle) {
    if (handle)
        release_object(handle->object);
    free(handle);
}

static void store_word(uint32_t *word, uint32_t value) {
    core.atomic.widths[2]->store[SEQ_CST](word, value);
}

void join_after_fork(struct handle *handle) {
    if (load_word(&handle->joined_in) != (uint32_t)generation) {
        segment_join(&handle->object->segment);
        store_word(&handle->joined_in, (uint32_t)generation);
    }
}

/* Waiting. */

void cancel_handle(struct handle *handle) {
    if (!handle)
        return;
    int error = errno;
    store_word(&handle->is_cancelled, true);
    for (int i = 0; i < SLEEPERS; i++)
        futex_interrupt(&handle->sleepers[i]);
    errno = error;
}

struct waiting {
    struct handle *handle;
    attempt_fn attempt;
    void *context;
    struct waiter *waiter;
    int sleeper; /* SLEEPERS while it has none. */
};

static int attempt_again(void *context) {
    struct waiting *self = context;
    stay_joined(self->handle);
    return self->attempt(self->handle, self->context, self->waiter);
}

static int take_sleeper(struct handle *handle) {
    int i = 0;
    while (i < SLEEPERS &&
           core.atomic.widths[2]->update[ATOMIC_EXCHANGE][SEQ_CST](&handle->is_taken[i], true))
        i++;
    return i;
}

static bool pause_once(void *context) {
    struct waiting *self = context;
    struct handle *handle = self->handle;
    struct waiter *waiter = self->waiter;
    if ((waiter->flags & WILL_SLEEP) && self->sleeper == SLEEPERS &&
        (self->sleeper = take_sleeper(handle)) == SLEEPERS)
        waiter->flags &= ~(unsigned)IDLE;
    if (waiter->watches[1].word) /* A sleep on two words would outlast a handler that cancels. */
        waiter->flags |= HEEDS_SIGNALS;
    if (load_word(&handle->is_cancelled))
        return false;
    sleep_as(self->sleeper < SLEEPERS ? &handle->sleepers[self->sleeper] : NULL);
    core.waiter.pause(waiter);
    sleep_as(NULL);
    return true;
}

static void leave(void *context) {
    struct waiting *self = context;
    self->waiter->flags = flags_for_leaving(self->waiter);
    attempt_again(self);
}

int wait_for(struct handle *handle, attempt_fn attempt, void *context, int64_t timeout,
             struct waiter *waiter, uint32_t uses) {
    static const struct wait_hooks hooks = {attempt_again, pause_once, leave};
    static __thread struct habits habits;
    struct waiting self = {handle, attempt, context, waiter, SLEEPERS};
    habits.uses = uses;
    core.waiter.begin(waiter, timeout, &habits);
    int outcome = keep_attempting(waiter, &hooks, &self);
    core.waiter.end(waiter, &habits);
    if (self.sleeper < SLEEPERS)
        store_word(&handle->is_taken[self.sleeper], false);
    return outcome;
}

int result_of(int outcome) {
    static const int results[] = {
        [DONE] = ARMSYNC_OK,
        [BLOCKED] = ARMSYNC_TIMEOUT,
        [RECOVERED] = ARMSYNC_OWNER_DIED,
        [NOT_HELD] = ARMSYNC_NOT_HELD,
        [HELD_ELSEWHERE] = ARMSYNC_IN_USE,
        [TOO_MANY] = ARMSYNC_TOO_MANY,
        [SHUT_DOWN] = ARMSYNC_SHUT_DOWN,
        [NO_MEMORY] = ARMSYNC_NO_MEMORY,
        [NO_READER_SLOT] = ARMSYNC_TOO_MANY,
        [NO_PIN] = ARMSYNC_TOO_MANY,
        [DAMAGED] = ARMSYNC_DAMAGED,
    };
    return outcome == INTERRUPTED ? ARMSYNC_CANCELLED : results[outcome];
}
