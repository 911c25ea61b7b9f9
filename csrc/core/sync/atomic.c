#include "arch/arch.h"
#include "core/core.h"

// clang-format off

#define EVERY_ORDER(X, ...) X(RELAXED, __VA_ARGS__) X(ACQUIRE, __VA_ARGS__)                    \
                            X(RELEASE, __VA_ARGS__) X(ACQ_REL, __VA_ARGS__) X(SEQ_CST, __VA_ARGS__)
#define LOAD_ORDERS(X, ...) X(RELAXED, __VA_ARGS__) X(ACQUIRE, __VA_ARGS__) X(SEQ_CST, __VA_ARGS__)
#define STORE_ORDERS(X, ...) X(RELAXED, __VA_ARGS__) X(RELEASE, __VA_ARGS__) X(SEQ_CST, __VA_ARGS__)

/* In the order of enum atomic_update. */
#define EVERY_UPDATE(X, N) X(exchange, N) X(add, N) X(and, N) X(or, N) X(xor, N)               \
                           X(smin, N) X(smax, N) X(umin, N) X(umax, N)

#define LOAD(order, N)                                                                         \
    static uint64_t load##N##_##order(const void *p) { return arch_load##N(p, order); }

#define STORE(order, N)                                                                        \
    static void store##N##_##order(void *p, uint64_t v) {                                      \
        arch_store##N(p, (uint##N##_t)v, order);                                               \
    }

#define UPDATE_IN_ORDER(order, name, N)                                                        \
    static uint64_t name##N##_##order(void *p, uint64_t v) {                                   \
        return arch_##name##N(p, (uint##N##_t)v, order);                                       \
    }

#define COMPARE_EXCHANGES(order, N)                                                            \
    static bool cas##N##_##order(void *p, uint64_t *expected, uint64_t desired) {              \
        uint##N##_t wanted = (uint##N##_t)*expected;                                           \
        *expected = arch_cas##N(p, wanted, (uint##N##_t)desired, order);                       \
        return *expected == wanted;                                                            \
    }                                                                                          \
    static bool cas_once##N##_##order(void *p, uint64_t *expected, uint64_t desired) {         \
        uint##N##_t seen = (uint##N##_t)*expected;                                             \
        bool stored = arch_cas_once##N(p, &seen, (uint##N##_t)desired, order);                 \
        *expected = seen;                                                                      \
        return stored;                                                                         \
    }

#define ENTRY(order, name) [order] = name##_##order,
#define UPDATE_FUNCTIONS(name, N) EVERY_ORDER(UPDATE_IN_ORDER, name, N)
#define UPDATE_ROW(name, N) {EVERY_ORDER(ENTRY, name##N)},

#define WIDTH(N)                                                                               \
    LOAD_ORDERS(LOAD, N)                                                                       \
    STORE_ORDERS(STORE, N)                                                                     \
    EVERY_UPDATE(UPDATE_FUNCTIONS, N)                                                          \
    EVERY_ORDER(COMPARE_EXCHANGES, N)                                                          \
    static const struct atomic_width width##N = {                                              \
        .load     = {LOAD_ORDERS(ENTRY, load##N)},                                             \
        .store    = {STORE_ORDERS(ENTRY, store##N)},                                           \
        .update   = {EVERY_UPDATE(UPDATE_ROW, N)},                                             \
        .cas      = {EVERY_ORDER(ENTRY, cas##N)},                                              \
        .cas_once = {EVERY_ORDER(ENTRY, cas_once##N)},                                         \
    };

WIDTH(8)
WIDTH(16)
WIDTH(32)
WIDTH(64)

#define FENCE(order, name) static void name##_##order(void) { arch_fence(order); }
EVERY_ORDER(FENCE, fence)

// clang-format on

static enum outcome changed(const void *word, size_t size, uint64_t old, struct waiter *waiter) {
    uint64_t seen = size == 4 ? arch_load32(word, SEQ_CST) : arch_load64(word, SEQ_CST);
    if (seen != old) {
        if (waiter->flags & LEAVING) /* It may have used up a notify_one. */
            futex_wake(word, 1, FUTEX_ANYONE);
        return DONE;
    }
    blocked_for(FOR_THE_WORD, waiter, word, (uint32_t)old);
    /* A futex compares 32 bits. Where the sleep does not watch both halves, a change to the upper
     * one alone, made just before the sleep, is noticed after a slice. */
    if (size == 8)
        waiter->watches[1] =
            (struct futex_watch){(const uint32_t *)word + 1, (uint32_t)(old >> 32)};
    return BLOCKED;
}

const struct atomic_ops PER_BACKEND(atomic) = {
    {&width8, &width16, &width32, &width64}, {EVERY_ORDER(ENTRY, fence)}, changed};
