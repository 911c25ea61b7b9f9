/* Service. A handle is a channel, and a request and a reply are each a loan. */
#include "lib/api/channel.h"

#include <errno.h>
#include <string.h>

#define CHANNEL ((struct channel *)service)

int armsync_service_open(armsync_service **out, const char *name, const armsync_options *options) {
    int raw = or_defaults(options)->raw;
    struct wanted wanted = {KIND_Service, sizeof(struct channel), .shape = {{raw, raw}}};
    return set_channel_up(out, open_handle(out, name, options, &wanted), false);
}

/* Calling. */

static enum outcome attempt_collect(void *service, void *slot, struct waiter *waiter) {
    enter(CHANNEL);
    enum outcome outcome = core.replies.take(&CHANNEL->queue, slot, waiter);
    if (outcome != DONE)
        leave_with(CHANNEL, outcome);
    return outcome;
}

static int wait_for_reply(struct channel *self, struct slot *slot, int64_t timeout) {
    struct waiter waiter;
    reset_waiter(&waiter, timeout ? 0 : LAST_TRY);
    int outcome = attempt_collect(self, slot, &waiter);
    return outcome == BLOCKED && timeout
               ? wait_for(&self->handle, attempt_collect, slot, timeout, &waiter, 0)
               : outcome;
}

int armsync_service_call(armsync_service *service, const void *data, size_t size,
                         armsync_loan *reply, int64_t timeout_ns) {
    struct slot slot;
    if (!reply)
        return ARMSYNC_INVALID;
    *reply = (armsync_loan){0};
    int64_t started = timeout_ns > 0 && timeout_ns != FOREVER ? clock_now() : 0;
    int result = put_request(CHANNEL, data, size, &slot, timeout_ns);
    if (result)
        return result;
    uint32_t call = call_in(&slot);
    int outcome = wait_for_reply(CHANNEL, &slot, time_left(timeout_ns, started));
    if (outcome == DONE && slot.payload) {
        bool has_failed = slot.encoding == FAILURE;
        result = has_failed ? ARMSYNC_FAILED : result_for_item(CHANNEL, slot.encoding);
        start_loan(CHANNEL, &slot, A_REPLY, reply);
        if (has_failed) /* A pickle may follow the text. */
            reply->size = strnlen(reply->data, reply->size);
        return result;
    }
    if (outcome == DONE) {
        core.replies.finish(&CHANNEL->queue, &slot);
        outcome = NO_MEMORY;
    } else {
        enter(CHANNEL);
    }
    bool was_accepted = core.calls.leave(&CHANNEL->queue, call);
    result = leave_with(CHANNEL, outcome == INTERRUPTED ? BLOCKED : (enum outcome)outcome);
    return outcome == NOT_HELD                                              ? ARMSYNC_SERVER_DIED
           : was_accepted && (outcome == BLOCKED || outcome == INTERRUPTED) ? ARMSYNC_UNANSWERED
           : outcome == INTERRUPTED                                         ? ARMSYNC_CANCELLED
                                                                            : result;
}

/* Serving. */

int armsync_service_accept(armsync_service *service, armsync_loan *request, int64_t timeout_ns) {
    int result = lend_item(CHANNEL, request, NULL, timeout_ns);
    if (result < 0 || request->data)
        return result;
    armsync_fail(request, "the server has no memory or address space for this request");
    armsync_release(request);
    return result_for_errno(ENOMEM);
}

/* The reply may lie in the request, or be written over it. */
static int answer(armsync_loan *request, const void *data, size_t size, uint32_t encoding) {
    struct lent lent = lent_in(request);
    struct channel *self = lent.channel;
    if (!self || lent.role != A_REQUEST || lent.generation != (uint32_t)generation ||
        (!data && size))
        return ARMSYNC_INVALID;
    if (size > self->queue.max_item_size)
        return ARMSYNC_TOO_LARGE;
    struct slot slot = {.size = (uint32_t)size, .encoding = encoding, .place = lent.slot.place};
    struct waiter waiter = {.flags = LAST_TRY};
    enter(self);
    enum outcome outcome = try_to_reserve(&core.replies, &self->queue, &slot, &waiter, unmap_own);
    if (outcome != DONE)
        return leave_with(self, outcome);
    copy_item(self, slot.payload, data, size);
    core.requests.finish(&self->queue, &lent.slot);
    publish_and_trim(&core.replies, &self->queue, &slot);
    *request = (armsync_loan){0};
    return let_go_of_channel(self, DONE);
}

int armsync_reply(armsync_loan *request, const void *data, size_t size) {
    return answer(request, data, size, AS_BYTES);
}

int armsync_fail(armsync_loan *request, const char *text) {
    return text ? answer(request, text, strlen(text), FAILURE) : ARMSYNC_INVALID;
}

int armsync_service_shutdown(armsync_service *service) { return shut_channel_down(CHANNEL); }
void armsync_service_cancel(armsync_service *service) { cancel_handle((struct handle *)service); }
void armsync_service_close(armsync_service *service) { close_channel(CHANNEL); }
