/* Semaphore and Event. */
#include "lib/api/handle.h"

struct armsync_semaphore {
    struct handle handle;
};

struct armsync_event {
    struct handle handle;
};

/* Semaphore. */

static int add_first_permits(struct object *object, void *value) {
    if (*(uint32_t *)value && !object->header.shape[1])
        core.semaphore.up(memory_of(object), *(uint32_t *)value, SEMAPHORE_MAX);
    return ARMSYNC_OK;
}

static int open_semaphore(armsync_semaphore **out, const char *name, uint32_t value,
                          const armsync_options *options, bool is_bounded) {
    if (value > SEMAPHORE_MAX)
        return refuse(out, "a semaphore holds at most INT32_MAX permits");
    int recover = or_defaults(options)->recover;
    if (recover && !is_bounded)
        return refuse(out, "only a bounded semaphore can recover");
    struct wanted wanted = {is_bounded ? KIND_BoundedSemaphore : KIND_Semaphore,
                            sizeof **out,
                            {{is_bounded, is_bounded ? value + 1 : 0}, {recover, recover}},
                            add_first_permits,
                            &value};
    return open_handle(out, name, options, &wanted);
}

int armsync_semaphore_open(armsync_semaphore **out, const char *name, uint32_t value,
                           const armsync_options *options) {
    return open_semaphore(out, name, value, options, false);
}

int armsync_bounded_semaphore_open(armsync_semaphore **out, const char *name, uint32_t value,
                                   const armsync_options *options) {
    return open_semaphore(out, name, value, options, true);
}

INLINE bool recovers(const struct handle *handle) {
    return handle->object->header.kind == KIND_BoundedSemaphore && handle->object->header.shape[1];
}

INLINE uint32_t bound_of(const struct handle *handle) {
    const struct header *header = &handle->object->header;
    return header->kind == KIND_Semaphore ? SEMAPHORE_MAX : (uint32_t)header->shape[0] - 1;
}

static uint32_t count_permits(const struct handle *handle, bool mine) {
    return core.permits.count(handle->memory, bound_of(handle), handle->me, mine);
}

static inline enum outcome attempt_down(void *self, UNUSED void *context, struct waiter *waiter) {
    struct handle *handle = self;
    return recovers(handle)
               ? core.permits.down(handle->memory, bound_of(handle), handle->me, waiter)
               : core.semaphore.down(handle->memory, waiter);
}

int armsync_semaphore_acquire(armsync_semaphore *semaphore, int64_t timeout_ns) {
    return perform((struct handle *)semaphore, attempt_down, NULL, timeout_ns);
}

int armsync_semaphore_release(armsync_semaphore *semaphore, uint32_t count) {
    if (!semaphore || !count || count > SEMAPHORE_MAX)
        return ARMSYNC_INVALID;
    struct handle *handle = &semaphore->handle;
    if (!recovers(handle))
        return result_of(core.semaphore.up(handle->memory, count, bound_of(handle)));
    stay_joined(handle);
    enum outcome outcome = count > 1 && count_permits(handle, true) < count ? NOT_HELD : DONE;
    while (count-- && outcome == DONE)
        outcome = core.permits.up(handle->memory, bound_of(handle), handle->me, 0);
    return result_of(outcome);
}

int armsync_semaphore_value(armsync_semaphore *semaphore, uint32_t *value) {
    if (!semaphore || !value)
        return ARMSYNC_INVALID;
    stay_joined(&semaphore->handle);
    *value = recovers(&semaphore->handle) ? count_permits(&semaphore->handle, false)
                                          : load_word(semaphore->handle.memory) & SEMAPHORE_MAX;
    return ARMSYNC_OK;
}

void armsync_semaphore_cancel(armsync_semaphore *semaphore) {
    cancel_handle((struct handle *)semaphore);
}

static bool is_held(const struct handle *handle) {
    return recovers(handle) && count_permits(handle, true);
}

void armsync_semaphore_close(armsync_semaphore *semaphore) {
    close_unless_held((struct handle *)semaphore, is_held);
}

/* Event. */

int armsync_event_open(armsync_event **out, const char *name, const armsync_options *options) {
    return open_handle(out, name, options,
                       &(struct wanted){KIND_Event, .handle_size = sizeof **out});
}

static int change(armsync_event *event, void (*operation)(uint32_t *)) {
    if (!event)
        return ARMSYNC_INVALID;
    operation(event->handle.memory);
    return ARMSYNC_OK;
}

int armsync_event_set(armsync_event *event) { return change(event, core.event.set); }
int armsync_event_clear(armsync_event *event) { return change(event, core.event.clear); }

static inline enum outcome attempt_wait(void *handle, UNUSED void *context, struct waiter *waiter) {
    return core.event.wait(((struct handle *)handle)->memory, waiter);
}

int armsync_event_wait(armsync_event *event, int64_t timeout_ns) {
    return perform((struct handle *)event, attempt_wait, NULL, timeout_ns);
}

void armsync_event_cancel(armsync_event *event) { cancel_handle((struct handle *)event); }
void armsync_event_close(armsync_event *event) { free_handle((struct handle *)event); }
