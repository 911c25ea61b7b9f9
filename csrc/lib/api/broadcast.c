/* Broadcast, Subscription and Latest. Each handle is a channel. */
#include "lib/api/channel.h"

#define CHANNEL ((struct channel *)self)
#define DEFAULT_MAXSIZE 16

/* Broadcast. */

int armsync_broadcast_open(armsync_broadcast **out, const char *name,
                           const armsync_options *options) {
    options = or_defaults(options);
    struct wanted wanted = {
        KIND_Broadcast, WRITER_SIZE,
        .shape = {{options->maxsize, options->maxsize ? options->maxsize : DEFAULT_MAXSIZE},
                  {options->overflow, options->overflow == ARMSYNC_BLOCK},
                  {options->raw, options->raw}}};
    return set_channel_up(out, open_handle(out, name, options, &wanted), true);
}

int armsync_broadcast_put(armsync_broadcast *self, const void *data, size_t size,
                          int64_t timeout_ns) {
    return channel_put(CHANNEL, data, size, timeout_ns);
}

int armsync_broadcast_reserve(armsync_broadcast *self, size_t size, armsync_loan *loan,
                              int64_t timeout_ns) {
    return lend_room(CHANNEL, size, loan, timeout_ns);
}

int armsync_broadcast_shutdown(armsync_broadcast *self) { return shut_channel_down(CHANNEL); }
void armsync_broadcast_cancel(armsync_broadcast *self) { cancel_handle((struct handle *)self); }
void armsync_broadcast_close(armsync_broadcast *self) { close_channel(CHANNEL); }

/* Subscription. */

int armsync_subscription_open(armsync_subscription **out, armsync_broadcast *broadcast,
                              size_t history) {
    if (!out || !broadcast)
        return refuse(out, "`out` and `broadcast` must not be NULL");
    struct handle *source = (struct handle *)broadcast;
    int result = set_channel_up(
        out, open_beside(out, source, sizeof(struct channel), source->memory), false);
    if (result)
        return result;
    struct channel *self = (struct channel *)*out;
    enter(self);
    enum outcome outcome = core.subscribers.subscribe(
        &self->queue, history < INT32_MAX ? (uint32_t)history : INT32_MAX);
    if (!(result = leave_with(self, outcome)))
        return ARMSYNC_OK;
    close_channel(self);
    *out = NULL;
    return fail(result, "%s", armsync_strerror(result));
}

int armsync_subscription_get(armsync_subscription *self, void *buffer, size_t capacity,
                             size_t *size, int64_t timeout_ns) {
    return channel_get(CHANNEL, buffer, capacity, size, NULL, timeout_ns);
}

int armsync_subscription_receive(armsync_subscription *self, armsync_loan *loan,
                                 int64_t timeout_ns) {
    return lend_item(CHANNEL, loan, NULL, timeout_ns);
}

int armsync_subscription_missed(armsync_subscription *self, uint64_t *items) {
    if (!self || !items)
        return ARMSYNC_INVALID;
    enter(CHANNEL);
    *items = core.subscribers.missed(&CHANNEL->queue);
    return leave_with(CHANNEL, DONE);
}

void armsync_subscription_cancel(armsync_subscription *self) {
    cancel_handle((struct handle *)self);
}
void armsync_subscription_close(armsync_subscription *self) { close_channel(CHANNEL); }

/* Latest. */

int armsync_latest_open(armsync_latest **out, const char *name, const armsync_options *options) {
    int raw = or_defaults(options)->raw;
    struct wanted wanted = {KIND_Latest, WRITER_SIZE, .shape = {{raw, raw}}};
    return set_channel_up(out, open_handle(out, name, options, &wanted), true);
}

int armsync_latest_set(armsync_latest *self, const void *data, size_t size) {
    return channel_put(CHANNEL, data, size, FOREVER);
}

int armsync_latest_reserve(armsync_latest *self, size_t size, armsync_loan *loan) {
    return lend_room(CHANNEL, size, loan, FOREVER);
}

int armsync_latest_get(armsync_latest *self, void *buffer, size_t capacity, size_t *size,
                       uint64_t *version, int64_t timeout_ns) {
    return channel_get(CHANNEL, buffer, capacity, size, version, timeout_ns);
}

int armsync_latest_receive(armsync_latest *self, armsync_loan *loan, uint64_t *version,
                           int64_t timeout_ns) {
    return lend_item(CHANNEL, loan, version, timeout_ns);
}

int armsync_latest_age(armsync_latest *self, uint64_t *version, int64_t *age_ns) {
    if (!self || !version || !age_ns)
        return ARMSYNC_INVALID;
    enter(CHANNEL);
    return leave_with(CHANNEL, core.subscribers.age(&CHANNEL->queue, version, age_ns));
}

void armsync_latest_cancel(armsync_latest *self) { cancel_handle((struct handle *)self); }
void armsync_latest_close(armsync_latest *self) { close_channel(CHANNEL); }
