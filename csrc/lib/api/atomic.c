/* AtomicInt. */
#include "lib/api/handle.h"

struct armsync_atomic {
    struct handle handle;
};

static unsigned bits_of(const struct object *object) { return (unsigned)object->header.shape[0]; }

static const struct atomic_width *width_of(const struct object *object) {
    return core.atomic.widths[__builtin_ctz(bits_of(object) / 8)];
}

static int report(const armsync_atomic *atomic, uint64_t seen, int64_t *to) {
    const struct object *object = atomic->handle.object;
    unsigned shift = object->header.shape[1] ? 64 - bits_of(object) : 0;
    if (to)
        *to = (int64_t)(seen << shift) >> shift;
    return ARMSYNC_OK;
}

static uint64_t cut(const armsync_atomic *atomic, int64_t value) {
    return (uint64_t)value & UINT64_MAX >> (64 - bits_of(atomic->handle.object));
}

static int store_first(struct object *object, void *value) {
    width_of(object)->store[SEQ_CST](memory_of(object), (uint64_t)*(int64_t *)value);
    return ARMSYNC_OK;
}

int armsync_atomic_open(armsync_atomic **out, const char *name, int64_t value,
                        const armsync_options *options) {
    int bits = or_defaults(options)->bits, sign = or_defaults(options)->sign;
    struct wanted wanted = {
        KIND_AtomicInt,
        sizeof **out,
        {{bits, bits ? (uint64_t)bits : 64}, {sign, sign != ARMSYNC_UNSIGNED}, {true, 1}},
        store_first,
        &value};
    return open_handle(out, name, options, &wanted);
}

int armsync_atomic_load(armsync_atomic *atomic, int64_t *value) {
    if (!atomic || !value)
        return ARMSYNC_INVALID;
    return report(atomic, width_of(atomic->handle.object)->load[SEQ_CST](atomic->handle.memory),
                  value);
}

int armsync_atomic_store(armsync_atomic *atomic, int64_t value) {
    return atomic ? store_first(atomic->handle.object, &value) : ARMSYNC_INVALID;
}

static int update(armsync_atomic *atomic, enum atomic_update how, int64_t operand,
                  int64_t *before) {
    if (!atomic)
        return ARMSYNC_INVALID;
    const struct atomic_width *width = width_of(atomic->handle.object);
    return report(atomic, width->update[how][SEQ_CST](atomic->handle.memory, (uint64_t)operand),
                  before);
}

#define UPDATE(name, how)                                                                          \
    int armsync_atomic_##name(armsync_atomic *atomic, int64_t operand, int64_t *before) {          \
        return update(atomic, how, operand, before);                                               \
    }

UPDATE(exchange, ATOMIC_EXCHANGE)
UPDATE(fetch_add, ATOMIC_ADD)
UPDATE(fetch_and, ATOMIC_AND)
UPDATE(fetch_or, ATOMIC_OR)
UPDATE(fetch_xor, ATOMIC_XOR)

int armsync_atomic_compare_exchange(armsync_atomic *atomic, int64_t expected, int64_t desired,
                                    int64_t *before) {
    if (!atomic)
        return ARMSYNC_INVALID;
    uint64_t seen = cut(atomic, expected);
    width_of(atomic->handle.object)->cas[SEQ_CST](atomic->handle.memory, &seen, (uint64_t)desired);
    return report(atomic, seen, before);
}

/* Waiting. */

static bool can_wait(const armsync_atomic *atomic) {
    return atomic && bits_of(atomic->handle.object) >= 32;
}

static enum outcome attempt_change(void *atomic, void *old, struct waiter *waiter) {
    struct handle *handle = atomic;
    return core.atomic.changed(handle->memory, bits_of(handle->object) / 8, *(uint64_t *)old,
                               waiter);
}

int armsync_atomic_wait(armsync_atomic *atomic, int64_t old, int64_t timeout_ns) {
    if (!can_wait(atomic))
        return ARMSYNC_INVALID;
    return perform(&atomic->handle, attempt_change, &(uint64_t){cut(atomic, old)}, timeout_ns);
}

static int notify(armsync_atomic *atomic, int waiters) {
    if (!can_wait(atomic))
        return ARMSYNC_INVALID;
    futex_wake(atomic->handle.memory, waiters, FUTEX_ANYONE);
    return ARMSYNC_OK;
}

int armsync_atomic_notify_one(armsync_atomic *atomic) { return notify(atomic, 1); }
int armsync_atomic_notify_all(armsync_atomic *atomic) { return notify(atomic, FUTEX_ALL); }
void armsync_atomic_cancel(armsync_atomic *atomic) { cancel_handle((struct handle *)atomic); }
void armsync_atomic_close(armsync_atomic *atomic) { free_handle((struct handle *)atomic); }
