#include "lib/api/channel.h"

#include <errno.h>
#include <string.h>

/* Items up to this size are copied under the lock, which saves taking it again. */
#define BRIEF_COPY FAST_SIZE

/* Opening, forks and closing. */

static pthread_mutex_t channels_lock = PTHREAD_MUTEX_INITIALIZER;
static struct link channels = {&channels, &channels};

static void for_each_lock(int (*action)(pthread_mutex_t *)) {
    FOR_EACH_LINK(link, &channels) { action(&MEMBER_OF(struct channel, handle.link, link)->lock); }
}

static void before_fork(void) {
    pthread_mutex_lock(&channels_lock);
    for_each_lock(pthread_mutex_lock);
}

static void after_fork(void) {
    for_each_lock(pthread_mutex_unlock);
    pthread_mutex_unlock(&channels_lock);
}

/* It comes after start_library, so a fork takes these locks before those that an attempt takes. */
static void follow_forks_too(void) { pthread_atfork(before_fork, after_fork, after_fork); }

int set_channel_up(void *out, int result, bool is_writer) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (result)
        return result;
    struct channel *self = *(void **)out;
    struct object *object = self->handle.object;
    const struct header *header = &object->header;
    if (is_elastic(header->kind, header->shape)) {
        int error = region_open(self->queue.region = &self->region, &object->segment);
        if (error) {
            free_handle(&self->handle);
            *(void **)out = NULL;
            return fail_with_errno(error);
        }
    }
    self->queue.me = self->handle.me;
    self->queue.share.pinned = is_writer ? self->pinned : NULL;
    self->parts = attach_queue(&self->queue, header->kind, header->shape, self->handle.memory);
    self->holders = 1;
    pthread_mutex_init(&self->lock, NULL);
    pthread_once(&once, follow_forks_too);
    pthread_mutex_lock(&channels_lock);
    link_before(&channels, &self->handle.link);
    pthread_mutex_unlock(&channels_lock);
    return ARMSYNC_OK;
}

int leave_with(struct channel *self, enum outcome outcome) {
    if (outcome == NO_MEMORY)
        errno = self->region.error;
    pthread_mutex_unlock(&self->lock);
    return result_of(outcome);
}

int let_go_of_channel(struct channel *self, enum outcome outcome) {
    if (self->is_closed && self->parts.ops->detach)
        self->parts.ops->detach(&self->queue);
    bool is_last = --self->holders == 0;
    int result = leave_with(self, outcome);
    if (is_last) {
        pthread_mutex_lock(&channels_lock);
        link_remove(&self->handle.link);
        pthread_mutex_unlock(&channels_lock);
        pthread_mutex_destroy(&self->lock);
        region_close(&self->region);
        free_handle(&self->handle);
    }
    return result;
}

void close_channel(struct channel *self) {
    if (!self)
        return;
    enter(self);
    self->is_closed = true;
    let_go_of_channel(self, DONE);
}

int shut_channel_down(struct channel *self) {
    if (!self)
        return ARMSYNC_INVALID;
    enter(self);
    return leave_with(self, self->parts.ops->shut_down(&self->queue, false));
}

/* Attempts. One that is DONE keeps the lock, and any other gives it up. */

struct moving {
    struct slot slot;
    uint32_t limit;   /* For a take, */
    uint64_t version; /* and for a Latest's. */
};

void unmap_own(struct queue *queue) { region_unmap_all(queue->region); }

INLINE enum outcome keep_if_done(struct channel *self, enum outcome outcome) {
    if (outcome == DONE)
        self->uses++;
    else
        leave_with(self, outcome);
    return outcome;
}

INLINE enum outcome reserve(struct channel *self, struct moving *moving, struct waiter *waiter) {
    return keep_if_done(
        self, try_to_reserve(self->parts.ops, &self->queue, &moving->slot, waiter, unmap_own));
}

INLINE enum outcome take(struct channel *self, struct moving *moving, struct waiter *waiter) {
    struct queue *queue = &self->queue;
    if (self->parts.ops == &core.latest)
        queue->share.taken = moving->version;
    queue->take_limit = moving->limit;
    enum outcome outcome = try_to_take(self->parts.ops, queue, &moving->slot, waiter, unmap_own);
    if (outcome == TOO_MANY)
        leave_item(self->parts.ops, queue, waiter);
    if (outcome == DONE)
        moving->version = queue->share.number;
    return keep_if_done(self, outcome);
}

static enum outcome attempt_reserve(void *self, void *moving, struct waiter *waiter) {
    enter(self);
    return reserve(self, moving, waiter);
}

static enum outcome attempt_take(void *self, void *moving, struct waiter *waiter) {
    enter(self);
    return take(self, moving, waiter);
}

/* The caller has the lock, and still has it after DONE. */
INLINE int insist(struct channel *self, bool puts, struct moving *moving, int64_t timeout) {
    struct waiter waiter;
    uint32_t uses = self->uses;
    reset_waiter(&waiter, timeout ? 0 : LAST_TRY);
    int outcome = puts ? reserve(self, moving, &waiter) : take(self, moving, &waiter);
    if (outcome != BLOCKED || !timeout)
        return outcome;
    outcome = wait_for(&self->handle, puts ? attempt_reserve : attempt_take, moving, timeout,
                       &waiter, uses);
    if (outcome == DONE)
        self->uses = 0;
    return outcome;
}

void copy_item(struct channel *self, void *to, const void *from, size_t size) {
    if (size > BRIEF_COPY)
        pthread_mutex_unlock(&self->lock);
    if (size)
        memmove(to, from, size);
    if (size > BRIEF_COPY)
        pthread_mutex_lock(&self->lock);
}

/* Putting and getting. */

INLINE int check_put(const struct channel *self, size_t size, int64_t timeout) {
    return !self || timeout < 0               ? ARMSYNC_INVALID
           : size > self->queue.max_item_size ? ARMSYNC_TOO_LARGE
                                              : ARMSYNC_OK;
}

NOINLINE int put_slowly(struct channel *self, const void *data, uint32_t size, int64_t timeout) {
    int64_t started = timeout && timeout != FOREVER ? clock_now() : 0, left = timeout;
    for (;;) {
        struct moving moving = {.slot = {.size = size, .encoding = AS_BYTES}};
        int outcome = insist(self, true, &moving, left);
        if (outcome != DONE)
            return result_of(outcome);
        copy_item(self, moving.slot.payload, data, size);
        if ((outcome = publish_and_trim(self->parts.ops, &self->queue, &moving.slot)) != BLOCKED)
            return leave_with(self, outcome);
        left = time_left(timeout, started); /* Another was quicker. */
    }
}

int channel_put(struct channel *self, const void *data, size_t size, int64_t timeout) {
    int result = !data && size ? ARMSYNC_INVALID : check_put(self, size, timeout);
    if (result)
        return result;
    enter(self);
    const struct fast_ops *fast = self->parts.fast;
    if (!fast || size - 1 >= FAST_SIZE ||
        !fast->put_one(&self->queue, data, (uint32_t)size, AS_BYTES))
        return put_slowly(self, data, (uint32_t)size, timeout);
    self->uses++;
    trim_if_wanted(self->parts.ops, &self->queue);
    pthread_mutex_unlock(&self->lock);
    return ARMSYNC_OK;
}

int put_request(struct channel *self, const void *data, size_t size, struct slot *slot,
                int64_t timeout) {
    int result = !data && size ? ARMSYNC_INVALID : check_put(self, size, timeout);
    if (result)
        return result;
    struct moving moving = {.slot = {.size = (uint32_t)size, .encoding = AS_BYTES}};
    enter(self);
    self->uses = 0; /* Calls and their replies are no stream. */
    int outcome = insist(self, true, &moving, timeout);
    if (outcome != DONE)
        return result_of(outcome);
    *slot = moving.slot;
    copy_item(self, moving.slot.payload, data, size);
    return leave_with(self, publish_and_trim(self->parts.ops, &self->queue, &moving.slot));
}

static bool copy_at_once(void *context, const char *data, uint32_t size, uint32_t encoding) {
    struct slot *to = context;
    if ((to->size = size))
        memcpy(to->payload, data, size);
    to->encoding = encoding;
    return false;
}

int channel_get(struct channel *self, void *buffer, size_t capacity, size_t *size,
                uint64_t *version, int64_t timeout) {
    if (!self || !size || (!buffer && capacity) || timeout < 0)
        return ARMSYNC_INVALID;
    struct moving moving;
    moving.limit = !capacity ? ONLY_EMPTY_ITEMS : capacity < INT32_MAX ? (uint32_t)capacity : 0;
    moving.version = version ? *version : 0;
    moving.slot.payload = buffer;
    enter(self);
    self->queue.take_limit = moving.limit;
    if (self->parts.fast &&
        self->parts.fast->get_several(&self->queue, copy_at_once, &moving.slot, 1)) {
        self->uses++;
        pthread_mutex_unlock(&self->lock);
        *size = moving.slot.size;
        return result_for_item(self, moving.slot.encoding);
    }
    int outcome = insist(self, false, &moving, timeout);
    *size = outcome == DONE || outcome == TOO_MANY ? moving.slot.size : 0;
    if (outcome != DONE)
        return outcome == TOO_MANY ? ARMSYNC_TOO_SMALL : result_of(outcome);
    copy_item(self, buffer, moving.slot.payload, moving.slot.size);
    self->parts.ops->finish(&self->queue, &moving.slot);
    pthread_mutex_unlock(&self->lock);
    if (version)
        *version = moving.version;
    return result_for_item(self, moving.slot.encoding);
}

/* Loans. */

static_assert(sizeof(struct lent) <= sizeof((armsync_loan *)0)->internal, "armsync_loan has room");

struct lent lent_in(const armsync_loan *loan) {
    struct lent lent = {0};
    if (loan)
        memcpy(&lent, loan->internal, sizeof lent);
    return lent;
}

void start_loan(struct channel *self, const struct slot *slot, enum role role, armsync_loan *loan) {
    self->holders++;
    loan->data = slot->payload;
    loan->size = slot->size;
    memcpy(loan->internal, &(struct lent){self, *slot, (uint32_t)generation, role},
           sizeof(struct lent));
    leave_with(self, DONE);
}

static int lend(struct channel *self, bool puts, struct moving *moving, armsync_loan *loan,
                int64_t timeout) {
    enter(self);
    int outcome = insist(self, puts, moving, timeout);
    if (outcome != DONE)
        return result_of(outcome);
    moving->slot.lent = puts;
    start_loan(self, &moving->slot, self->queue.is_service ? A_REQUEST : AN_ITEM, loan);
    return ARMSYNC_OK;
}

int lend_room(struct channel *self, size_t size, armsync_loan *loan, int64_t timeout) {
    if (!loan)
        return ARMSYNC_INVALID;
    *loan = (armsync_loan){0};
    struct moving moving = {.slot = {.size = (uint32_t)size, .encoding = AS_BYTES, .lent = true}};
    int result = check_put(self, size, timeout);
    return result ? result : lend(self, true, &moving, loan, timeout);
}

int lend_item(struct channel *self, armsync_loan *loan, uint64_t *version, int64_t timeout) {
    if (loan)
        *loan = (armsync_loan){0};
    if (!loan || !self || timeout < 0)
        return ARMSYNC_INVALID;
    struct moving moving = {.version = version ? *version : 0};
    int result = lend(self, false, &moving, loan, timeout);
    if (!result && version)
        *version = moving.version;
    return result ? result : result_for_item(self, moving.slot.encoding);
}

static int end_loan(armsync_loan *loan, bool publishes) {
    struct lent lent = lent_in(loan);
    struct channel *self = lent.channel;
    bool is_inherited = lent.generation != (uint32_t)generation;
    if (!self || (publishes && (!lent.slot.lent || is_inherited)))
        return ARMSYNC_INVALID;
    *loan = (armsync_loan){0};
    enum outcome outcome = DONE;
    enter(self);
    if (is_inherited)
        self->region.in_use--;
    else if (publishes)
        outcome = publish_and_trim(self->parts.ops, &self->queue, &lent.slot);
    else
        (lent.slot.lent ? self->parts.ops->cancel : self->parts.ops->finish)(&self->queue,
                                                                             &lent.slot);
    if (lent.role == A_REQUEST && !is_inherited)
        core.calls.drop(&self->queue, call_in(&lent.slot));
    if (lent.role == A_REPLY && !is_inherited)
        core.calls.leave(&self->queue, call_in(&lent.slot));
    return let_go_of_channel(self, outcome);
}

int armsync_publish(armsync_loan *loan) { return end_loan(loan, true); }
int armsync_release(armsync_loan *loan) { return end_loan(loan, false); }
