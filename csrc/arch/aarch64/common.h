/* What the two AArch64 backends share: barriers, loads, stores and the single exclusive attempt.
 * Orders ride on the accesses themselves (LDAR, STLR and their exclusive and LSE forms). */
#pragma once

#include "arch/types.h"

#define ARCH_DMB(option, v7_option, access) "dmb " #option
#define ARCH_DSB(option, v7_option, access) "dsb " #option
#define ARCH_ISB "isb"
#define ARCH_WFE "wfe"
#define ARCH_WFI "wfi"
#define ARCH_SEV "sev"
#define ARCH_SEVL "sevl"
#define ARCH_YIELD "yield"
#define ARCH_CLREX "clrex"

#define ARCH_RUN_BARRIER(text) __asm__ volatile(text::: "memory")
#define ARCH_RUN_HINT(text) __asm__ volatile(text::: "memory")

/* Every core that Linux runs on is in one inner shareable domain. */
INLINE void arch_fence(enum order order) {
    if (order == ACQUIRE)
        ARCH_RUN_BARRIER("dmb ishld");
    else if (order != RELAXED)
        ARCH_RUN_BARRIER("dmb ish");
}

INLINE void arch_fence_after_update(void) { arch_fence(SEQ_CST); }
INLINE void arch_barrier_take(UNUSED const void *word) { ARCH_RUN_BARRIER("dmb ish"); }
INLINE void arch_barrier_give(UNUSED const void *word) { ARCH_RUN_BARRIER("dmb ish"); }
INLINE void arch_relax(void) { ARCH_RUN_HINT(ARCH_YIELD); }

// clang-format off

/*                        bits  register  suffix  name  its width */
#define EACH_WIDTH(X)   X(8,    uint32_t, "b",    "w",  32)                                    \
                        X(16,   uint32_t, "h",    "w",  32)                                    \
                        X(32,   uint32_t, "",     "w",  32)                                    \
                        X(64,   uint64_t, "",     "x",  64)

/* Runs STATEMENT with the letters that make a mnemonic acquire and release. */
#define WITH_ORDER(order, STATEMENT, ...)                                                      \
    switch (order) {                                                                           \
    case RELAXED: STATEMENT("",  "",  __VA_ARGS__); break;                                     \
    case ACQUIRE: STATEMENT("a", "",  __VA_ARGS__); break;                                     \
    case RELEASE: STATEMENT("",  "l", __VA_ARGS__); break;                                     \
    default:      STATEMENT("a", "l", __VA_ARGS__); break;                                     \
    }

/* `retry` follows the STXR. A mismatch leaves `failed` as it was, if `use` is "+". */
#define COMPARE_AND_STORE(a, l, reg, size, r, retry, use)                                      \
    __asm__ volatile("1: ld" a "xr" size " %" r "[old], %[word]\n"                             \
                     "cmp %" r "[old], %" r "[v]\n"                                            \
                     "b.ne 2f\n"                                                               \
                     "st" l "xr" size " %w[failed], %" r "[desired], %[word]\n"                \
                     retry                                                                     \
                     "2:"                                                                      \
                     : [old] "=&r"(old), [failed] use "&r"(failed), [word] "+Q"(*p)            \
                     : [v] "r"((reg)v), [desired] "r"((reg)desired)                            \
                     : "cc", "memory")

#define ACCESSES(N, reg, size, r, R)                                                           \
    INLINE uint##N##_t arch_load##N(const uint##N##_t *p, enum order order) {                  \
        reg v;                                                                                 \
        if (order == RELAXED)                                                                  \
            __asm__ volatile("ldr" size " %" r "0, %1" : "=r"(v) : "Q"(*p));                   \
        else                                                                                   \
            __asm__ volatile("ldar" size " %" r "0, %1" : "=r"(v) : "Q"(*p) : "memory");       \
        return (uint##N##_t)v;                                                                 \
    }                                                                                          \
    INLINE void arch_store##N(uint##N##_t *p, uint##N##_t v, enum order order) {               \
        if (order == RELAXED)                                                                  \
            __asm__ volatile("str" size " %" r "1, %0" : "=Q"(*p) : "r"((reg)v));              \
        else                                                                                   \
            __asm__ volatile("stlr" size " %" r "1, %0" : "=Q"(*p) : "r"((reg)v) : "memory");  \
        /* Hardware keeps an STLR before a later LDAR. qemu-user does not without this. */     \
        if (order == SEQ_CST)                                                                  \
            arch_fence(SEQ_CST);                                                               \
    }                                                                                          \
    INLINE bool exclusive_attempt##N(uint##N##_t *p, uint##N##_t *expected,                    \
                                     uint##N##_t desired, enum order order) {                  \
        reg old, v = *expected;                                                                \
        uint32_t failed = 1;                                                                   \
        WITH_ORDER(order, COMPARE_AND_STORE, reg, size, r, "", "+")                            \
        *expected = (uint##N##_t)old;                                                          \
        return !failed;                                                                        \
    }                                                                                          \
    INLINE bool arch_exclusive##N(uint##N##_t *p, uint##N##_t *expected,                       \
                                  uint##N##_t desired) {                                       \
        return exclusive_attempt##N(p, expected, desired, RELAXED);                            \
    }

EACH_WIDTH(ACCESSES)

// clang-format on

INLINE uint32_t arch_increment_counting_failures(uint32_t *p) {
    uint32_t value, failed, failures = 0;
    __asm__ volatile("1: ldxr %w[value], %[word]\n"
                     "add %w[value], %w[value], #1\n"
                     "stxr %w[failed], %w[value], %[word]\n"
                     "add %w[failures], %w[failures], %w[failed]\n"
                     "cbnz %w[failed], 1b"
                     : [value] "=&r"(value), [failed] "=&r"(failed), [failures] "+&r"(failures),
                       [word] "+Q"(*p));
    return failures;
}
