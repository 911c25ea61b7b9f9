/* The selector. setup.py compiles the core once for each backend that the target can run, with
 * BACKEND set to the backend's name and BACKEND_<name> defined. Every backend provides this:
 *
 * Atomics, for N in 8, 16, 32 and 64. The word must be aligned to its size.
 *   arch_loadN(p, order)   arch_storeN(p, v, order)
 *   arch_{exchange,add,and,or,xor,smin,smax,umin,umax}N(p, v, order)   return the old value
 *   arch_casN(p, expected, desired, order)                             returns the value seen
 *   arch_cas_onceN(p, &expected, desired, order)   may fail spuriously; stores the value seen
 *   arch_exclusiveN(p, &expected, desired)         the same, unordered, by exclusives even with LSE
 *   arch_increment_counting_failures(p)   an exclusive loop that says how many stores failed
 *
 * Meanings.
 *   arch_fence(order)
 *   arch_fence_after_update()   a SEQ_CST fence, given that an atomic update has just stored
 *   arch_barrier_take(p)   between taking the resource that *p guards and touching it
 *   arch_barrier_give(p)   before the store to *p that makes the resource available
 *   arch_relax()           one step of a busy wait
 * On ARM, take and give are each a full DMB, as "ARM Synchronization Primitives" (1.2.3) places it.
 *
 * Instructions, as assembly text: ARCH_DMB, ARCH_DSB, ARCH_ISB, ARCH_WFE, ARCH_WFI, ARCH_SEV,
 * ARCH_SEVL, ARCH_YIELD and ARCH_CLREX, run by ARCH_RUN_BARRIER and ARCH_RUN_HINT. The arguments of
 * the first two are the option, the nearest ARMv7 option, and ALL, STORES or LOADS.
 *   arch_device_readN(p), arch_device_writeN(p, v)   one access between full-system barriers
 *   arch_cache_type()                                CTR_EL0, or 0 where it cannot be read
 *   arch_sync_code(start, end)                       false if only the kernel can do it
 *
 * The article's routines, on one 32-bit word. Each taker tries, then waits and retries up to
 * `waits` times. SPIN_YIELD needs a system call, so its wait is left to the caller.
 *   arch_spin_lock(p, wait, waits)   arch_spin_unlock(p, wait)
 *   arch_spin_down(p, wait, waits)   arch_spin_up(p, n, wait), false if the count would wrap
 */
#pragma once

#include "arch/types.h"

// clang-format off
#if defined(BACKEND_armv6)
#  include "arch/arm32/barriers_v6.h"
#  include "arch/arm32/atomics.h"
#  include "arch/arm32/device.h"
#  include "arch/arm32/spin.h"
#elif defined(BACKEND_armv7)
#  include "arch/arm32/barriers_v7.h"
#  include "arch/arm32/atomics.h"
#  include "arch/arm32/device.h"
#  include "arch/arm32/spin.h"
#elif defined(BACKEND_armv8_a32)
#  include "arch/arm32/barriers_v8.h"
#  include "arch/arm32/atomics.h"
#  include "arch/arm32/device.h"
#  include "arch/arm32/spin.h"
#elif defined(BACKEND_armv8)
#  include "arch/aarch64/llsc.h"
#  include "arch/aarch64/device.h"
#  include "arch/aarch64/spin.h"
#elif defined(BACKEND_armv8_lse)
#  include "arch/aarch64/lse.h"
#  include "arch/aarch64/device.h"
#  include "arch/aarch64/spin.h"
#elif defined(BACKEND_x86_64)
#  include "arch/x86_64/atomics.h"
#  include "arch/x86_64/barriers.h"
#  include "arch/c11/spin.h"
#elif defined(BACKEND_c11)
#  include "arch/c11/atomics.h"
#  include "arch/c11/barriers.h"
#  include "arch/c11/spin.h"
#else
#  error "compile this file once per backend, as setup.py does"
#endif
// clang-format on

/* Gives a symbol the backend's prefix, so that one binary holds every backend's copy. */
#define PER_BACKEND(name) JOIN(BACKEND, name)
#define JOIN(prefix, name) JOIN_EXPANDED(prefix, name)
#define JOIN_EXPANDED(prefix, name) prefix##_##name

/* Says in the symbol table whose copy this file's static functions are. verify/ reads it. */
static const char PER_BACKEND(translation_unit) __attribute__((used)) = 0;
