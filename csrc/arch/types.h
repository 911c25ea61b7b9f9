/* The vocabulary that every backend shares. Safe to include without choosing one. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* C11's orders, less consume. The values are those of armsync.Order. */
enum order { RELAXED, ACQUIRE, RELEASE, ACQ_REL, SEQ_CST, ORDER_COUNT };

/* For an access whose acquire is done by a fence after it, or whose release by one before it. That
 * saves a DMB before ARMv8. ThreadSanitizer ignores fences, so there the access keeps its order. */
#ifdef __SANITIZE_THREAD__
#define BEFORE_FENCE ACQUIRE
#define AFTER_FENCE RELEASE
#else
#define BEFORE_FENCE RELAXED
#define AFTER_FENCE RELAXED
#endif

/* What a spin routine does while the word is taken. The values are stored in segments. */
enum spin_wait { SPIN_WFE, SPIN_WFI, SPIN_YIELD, SPIN_BUSY, SPIN_WAIT_COUNT };

/* Forced, so that a constant order folds to one instruction sequence. */
#define INLINE static inline __attribute__((always_inline))
#define NOINLINE static __attribute__((noinline))
/* Saves a load of its address, for a variable that another file defines. */
#define HIDDEN __attribute__((visibility("hidden")))
/* For what a caller has promised. The sanitizers check it. */
#define ASSUME(condition) ((condition) ? (void)0 : __builtin_unreachable())
#define UNUSED __attribute__((unused))

/* A hint that never faults. x86-64 compilers would emit the form for reading. */
INLINE void prefetch_to_write(const void *address) {
#ifdef __x86_64__
    __asm__("prefetchw (%0)" ::"r"(address));
#else
    __builtin_prefetch(address, 1);
#endif
}

INLINE bool order_acquires(enum order order) { return order == ACQUIRE || order >= ACQ_REL; }
INLINE bool order_releases(enum order order) { return order >= RELEASE; }
