/* One more backend, found in place of csrc/arch/arch.h: every access becomes a call into Relacy.
 * Each carries its place in the source, so that the driver can weaken any one of them. */
#pragma once

#include "arch/types.h"

enum model_update { MODEL_EXCHANGE, MODEL_ADD, MODEL_AND, MODEL_OR, MODEL_UMAX };

#define SITE const char *file, int line
uint64_t model_load(const void *, int size, enum order, SITE);
void model_store(void *, int size, uint64_t value, enum order, SITE);
uint64_t model_update(void *, int size, enum model_update, uint64_t operand, enum order, SITE);
uint64_t model_cas(void *, int size, uint64_t expected, uint64_t desired, enum order, SITE);
void model_fence(enum order, SITE);
void model_relax(void);

#ifndef __cplusplus
#define HERE __FILE__, __LINE__

// clang-format off
#define arch_load32(p, order)         ((uint32_t)model_load(p, 4, order, HERE))
#define arch_load64(p, order)         model_load(p, 8, order, HERE)
#define arch_store32(p, v, order)     model_store(p, 4, (uint32_t)(v), order, HERE)
#define arch_store64(p, v, order)     model_store(p, 8, v, order, HERE)
#define arch_cas32(p, e, d, order)    ((uint32_t)model_cas(p, 4, (uint32_t)(e), (uint32_t)(d), order, HERE))
#define arch_cas64(p, e, d, order)    model_cas(p, 8, e, d, order, HERE)
#define arch_exchange32(p, v, order)  ((uint32_t)model_update(p, 4, MODEL_EXCHANGE, v, order, HERE))
#define arch_exchange64(p, v, order)  model_update(p, 8, MODEL_EXCHANGE, v, order, HERE)
#define arch_add32(p, v, order)       ((uint32_t)model_update(p, 4, MODEL_ADD, v, order, HERE))
#define arch_and32(p, v, order)       ((uint32_t)model_update(p, 4, MODEL_AND, v, order, HERE))
#define arch_or32(p, v, order)        ((uint32_t)model_update(p, 4, MODEL_OR, v, order, HERE))
#define arch_or64(p, v, order)        model_update(p, 8, MODEL_OR, v, order, HERE)
#define arch_umax32(p, v, order)      ((uint32_t)model_update(p, 4, MODEL_UMAX, v, order, HERE))

/* A DMB is stronger than the first two, but the algorithms may count on no more. */
#define arch_barrier_take(p)          ((void)(p), model_fence(ACQUIRE, HERE))
#define arch_barrier_give(p)          ((void)(p), model_fence(RELEASE, HERE))
#define arch_fence_after_update()     model_fence(SEQ_CST, HERE)
#define arch_fence(order)             model_fence(order, HERE)
#define arch_relax()                  model_relax()

/* The rest exist only for core/atomic.c to put in its table. The scenarios never call them. */
#define UNMODELLED(name) static inline uint64_t arch_##name(UNUSED const void *p, ...) { __builtin_trap(); }
#define AT_NO_WIDTH(N) UNMODELLED(xor##N) UNMODELLED(smin##N) UNMODELLED(smax##N) UNMODELLED(umin##N) \
                       UNMODELLED(cas_once##N)
#define NARROW(N) AT_NO_WIDTH(N) UNMODELLED(load##N) UNMODELLED(store##N) UNMODELLED(cas##N)   \
                  UNMODELLED(exchange##N) UNMODELLED(add##N) UNMODELLED(and##N) UNMODELLED(or##N) \
                  UNMODELLED(umax##N)
NARROW(8) NARROW(16) AT_NO_WIDTH(32) AT_NO_WIDTH(64) UNMODELLED(add64) UNMODELLED(and64) UNMODELLED(umax64)
// clang-format on

#include "arch/c11/spin.h"

#define PER_BACKEND(name) checked_##name
#endif
