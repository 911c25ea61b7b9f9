/* Forced into each file of the model. It is the C11 backend, with every atomic and barrier turned
 * into a call to the driver that says where in the source it stands. */
#pragma once

#include "arch/types.h"

#undef INLINE
#define INLINE static inline __attribute__((always_inline, no_instrument_function))

#include "arch/c11/barriers.h"
#include "model.h"

/* -finstrument-functions calls these. Each file has its own pair, which knows the file's name. */
#define HOOK static __attribute__((used, no_instrument_function))
HOOK void on_enter(void *function, void *caller) __asm__("__cyg_profile_func_enter");
HOOK void on_leave(void *function, void *caller) __asm__("__cyg_profile_func_exit");
HOOK void on_enter(void *function, UNUSED void *caller) { record_enter(function, __BASE_FILE__); }
HOOK void on_leave(UNUSED void *function, UNUSED void *caller) { record_leave(); }

INLINE bool model_cas_once(struct site *site, void *p, void *expected, uint64_t desired,
                           enum order order) {
    uint64_t wanted = 0, seen;
    __builtin_memcpy(&wanted, expected, site->bits / 8);
    seen = model_cas(site, p, wanted, desired, order);
    __builtin_memcpy(expected, &seen, site->bits / 8);
    return seen == wanted;
}

// clang-format off

#define SITE(name, N, its_order)                                                               \
    __extension__({                                                                            \
        static struct site site_ __attribute__((section("model_sites"))) = {                   \
            .file = __FILE__, .operation = name, .line = __LINE__,      \
            .bits = N, .order = __builtin_constant_p(its_order) ? (int)(its_order) : -1};      \
        &site_;                                                                                \
    })

#define MODEL_LOAD(N, p, order) ((uint##N##_t)model_load(SITE("load", N, order), p, order))
#define MODEL_STORE(N, p, v, order) model_store(SITE("store", N, order), p, (uint##N##_t)(v), order)
#define MODEL_UPDATE(name, N, p, v, order)                                                     \
    ((uint##N##_t)model_update(SITE(#name, N, order), p, MODEL_##name, (uint##N##_t)(v), order))
#define MODEL_CAS(N, p, expected, desired, order)                                              \
    ((uint##N##_t)model_cas(SITE("cas", N, order), p, (uint##N##_t)(expected),                 \
                            (uint##N##_t)(desired), order))
#define MODEL_CAS_ONCE(N, p, expected, desired, order)                                         \
    model_cas_once(SITE("cas_once", N, order), p, expected, (uint##N##_t)(desired), order)

/* A macro cannot define macros, so drivers.py writes arch_load8 and the rest in terms of those. */
#include "every_width.h"

/* A DMB is stronger than the first two, but the algorithms may count on no more. */
#define arch_barrier_take(p)      ((void)(p), model_fence(SITE("barrier_take", 0, ACQUIRE), ACQUIRE))
#define arch_barrier_give(p)      ((void)(p), model_fence(SITE("barrier_give", 0, RELEASE), RELEASE))
#define arch_fence_after_update() model_fence_after_update(SITE("fence_after_update", 0, SEQ_CST))
#define arch_fence(order)         model_fence(SITE("fence", 0, order), order)
#define arch_relax()              model_relax()
#define clock_gettime             model_clock
#define memcpy                    model_copy

// clang-format on

#include "arch/arch.h"
