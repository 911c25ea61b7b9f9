/* Queue, JoinableQueue and SpscQueue. A handle is a channel. */
#include "lib/api/channel.h"

#define CHANNEL ((struct channel *)queue)

static int open_queue(armsync_queue **out, const char *name, const armsync_options *options,
                      uint32_t kind) {
    options = or_defaults(options);
    size_t maxsize = options->maxsize < INT32_MAX ? options->maxsize : INT32_MAX;
    struct wanted wanted = {kind, sizeof(struct channel),
                            .shape = {{options->buffer_size, options->buffer_size},
                                      {maxsize, maxsize},
                                      {options->raw, options->raw}}};
    return set_channel_up(out, open_handle(out, name, options, &wanted), false);
}

int armsync_queue_open(armsync_queue **out, const char *name, const armsync_options *options) {
    return open_queue(out, name, options, KIND_Queue);
}

int armsync_joinable_queue_open(armsync_queue **out, const char *name,
                                const armsync_options *options) {
    return open_queue(out, name, options, KIND_JoinableQueue);
}

int armsync_spsc_queue_open(armsync_queue **out, const char *name, const armsync_options *options) {
    return open_queue(out, name, options, KIND_SpscQueue);
}

int armsync_queue_put(armsync_queue *queue, const void *data, size_t size, int64_t timeout_ns) {
    return channel_put(CHANNEL, data, size, timeout_ns);
}

int armsync_queue_get(armsync_queue *queue, void *buffer, size_t capacity, size_t *size,
                      int64_t timeout_ns) {
    return channel_get(CHANNEL, buffer, capacity, size, NULL, timeout_ns);
}

int armsync_queue_reserve(armsync_queue *queue, size_t size, armsync_loan *loan,
                          int64_t timeout_ns) {
    return lend_room(CHANNEL, size, loan, timeout_ns);
}

int armsync_queue_receive(armsync_queue *queue, armsync_loan *loan, int64_t timeout_ns) {
    return lend_item(CHANNEL, loan, NULL, timeout_ns);
}

int armsync_queue_count(armsync_queue *queue, size_t *items) {
    if (!queue || !items)
        return ARMSYNC_INVALID;
    enter(CHANNEL);
    *items = CHANNEL->parts.ops->count(&CHANNEL->queue);
    return leave_with(CHANNEL, DONE);
}

int armsync_queue_task_done(armsync_queue *queue) {
    if (!queue || !CHANNEL->parts.tasks)
        return ARMSYNC_INVALID;
    enter(CHANNEL);
    return leave_with(CHANNEL, CHANNEL->parts.tasks->done(&CHANNEL->queue));
}

static enum outcome attempt_join(void *queue, UNUSED void *context, struct waiter *waiter) {
    enter(CHANNEL);
    enum outcome outcome = CHANNEL->parts.tasks->join(&CHANNEL->queue, waiter);
    leave_with(CHANNEL, outcome);
    return outcome;
}

int armsync_queue_join(armsync_queue *queue, int64_t timeout_ns) {
    if (!queue || !CHANNEL->parts.tasks)
        return ARMSYNC_INVALID;
    return perform(&CHANNEL->handle, attempt_join, NULL, timeout_ns);
}

int armsync_queue_shutdown(armsync_queue *queue) { return shut_channel_down(CHANNEL); }
void armsync_queue_cancel(armsync_queue *queue) { cancel_handle((struct handle *)queue); }
void armsync_queue_close(armsync_queue *queue) { close_channel(CHANNEL); }
