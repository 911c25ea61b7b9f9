/* A32 atomics for ARMv6K, ARMv7 and ARMv8. Each exclusive loop is one asm statement, which keeps
 * the compiler from putting a memory access between LDREX and STREX.
 *
 * The file of barriers that comes before this one defines WITH_ORDER(order, STATEMENT, ...). That
 * runs STATEMENT with the third letter of a load's mnemonic, that of a store's, and its clobbers.
 */
#pragma once

#include "arch/types.h"

#define ARCH_WFE "wfe"
#define ARCH_WFI "wfi"
#define ARCH_SEV "sev"
#define ARCH_YIELD "yield"
#define ARCH_CLREX "clrex"

#define ARCH_RUN_BARRIER(text) __asm__ volatile(BARRIER_SETUP text::: BARRIER_CLOBBERS)
#define ARCH_RUN_HINT(text) __asm__ volatile(text::: "memory")

/* Every core that Linux runs on is in one inner shareable domain. */
#define DMB_ISH ARCH_DMB(ish, ish, ALL)

INLINE void arch_fence(enum order order) {
    if (order == ACQUIRE)
        ARCH_RUN_BARRIER(ARCH_DMB(ishld, ish, LOADS));
    else if (order != RELAXED)
        ARCH_RUN_BARRIER(DMB_ISH);
    if (order == SEQ_CST)
        order_store_then_load_under_qemu();
}

INLINE void arch_fence_after_update(void) { ARCH_RUN_BARRIER(DMB_ISH); }
INLINE void arch_barrier_take(UNUSED const void *word) { ARCH_RUN_BARRIER(DMB_ISH); }
INLINE void arch_barrier_give(UNUSED const void *word) { ARCH_RUN_BARRIER(DMB_ISH); }
INLINE void arch_relax(void) { ARCH_RUN_HINT(ARCH_YIELD); }

// clang-format off

/* `reg` is the C type of a register or, at 64 bits, of an even-odd pair. `PAIR` spells it. */
#define ONE(name) "%[" #name "]"
#define TWO(name) "%[" #name "], %H[" #name "]"

#define FLAGS_ALONE() "cc"

#define UPDATE_LOOP(a, l, clobbers, reg, size, PAIR, compute)                                  \
    __asm__ volatile("1: ld" a "ex" size " " PAIR(old) ", %[word]\n"                           \
                     compute "\n"                                                              \
                     "st" l "ex" size " %[failed], " PAIR(next) ", %[word]\n"                  \
                     "cmp %[failed], #0\n"                                                     \
                     "bne 1b"                                                                  \
                     : [old] "=&r"(old), [next] "=&r"(next), [failed] "=&r"(failed),           \
                       [word] "+Q"(*p)                                                         \
                     : [v] "r"((reg)v)                                                         \
                     : clobbers())

#define UPDATE(name, N, reg, size, PAIR, compute)                                              \
    INLINE uint##N##_t arch_##name##N(uint##N##_t *p, uint##N##_t v, enum order order) {       \
        reg old, next;                                                                         \
        uint32_t failed;                                                                       \
        WITH_ORDER(order, UPDATE_LOOP, reg, size, PAIR, compute)                               \
        return (uint##N##_t)old;                                                               \
    }

#define EXCHANGE_LOOP(a, l, clobbers, reg, size, PAIR)                                         \
    __asm__ volatile("1: ld" a "ex" size " " PAIR(old) ", %[word]\n"                           \
                     "st" l "ex" size " %[failed], " PAIR(v) ", %[word]\n"                     \
                     "cmp %[failed], #0\n"                                                     \
                     "bne 1b"                                                                  \
                     : [old] "=&r"(old), [failed] "=&r"(failed), [word] "+Q"(*p)               \
                     : [v] "r"((reg)v)                                                         \
                     : clobbers())

#define EXCHANGE(N, reg, size, PAIR)                                                           \
    INLINE uint##N##_t arch_exchange##N(uint##N##_t *p, uint##N##_t v, enum order order) {     \
        reg old;                                                                               \
        uint32_t failed;                                                                       \
        WITH_ORDER(order, EXCHANGE_LOOP, reg, size, PAIR)                                      \
        return (uint##N##_t)old;                                                               \
    }

/* `retry` follows the STREX. A mismatch leaves `failed` as it was, if `use` is "+". */
#define COMPARE_AND_STORE(a, l, clobbers, reg, size, PAIR, compare, retry, use)                \
    __asm__ volatile("1: ld" a "ex" size " " PAIR(old) ", %[word]\n"                           \
                     compare "\n"                                                              \
                     "bne 2f\n"                                                                \
                     "st" l "ex" size " %[failed], " PAIR(desired) ", %[word]\n"               \
                     retry                                                                     \
                     "2:"                                                                      \
                     : [old] "=&r"(old), [failed] use "&r"(failed), [word] "+Q"(*p)            \
                     : [v] "r"((reg)v), [desired] "r"((reg)desired)                            \
                     : clobbers())

#define CAS(N, reg, size, PAIR, compare)                                                       \
    INLINE uint##N##_t arch_cas##N(uint##N##_t *p, uint##N##_t v, uint##N##_t desired,         \
                                   enum order order) {                                         \
        reg old;                                                                               \
        uint32_t failed;                                                                       \
        WITH_ORDER(order, COMPARE_AND_STORE, reg, size, PAIR, compare,                         \
                   "cmp %[failed], #0\n bne 1b\n", "=")                                        \
        return (uint##N##_t)old;                                                               \
    }                                                                                          \
    INLINE bool arch_cas_once##N(uint##N##_t *p, uint##N##_t *expected, uint##N##_t desired,   \
                                 enum order order) {                                           \
        reg old, v = *expected;                                                                \
        uint32_t failed = 1;                                                                   \
        WITH_ORDER(order, COMPARE_AND_STORE, reg, size, PAIR, compare, "", "+")                \
        *expected = (uint##N##_t)old;                                                          \
        return !failed;                                                                        \
    }                                                                                          \
    INLINE bool arch_exclusive##N(uint##N##_t *p, uint##N##_t *expected,                       \
                                  uint##N##_t desired) {                                       \
        return arch_cas_once##N(p, expected, desired, RELAXED);                                \
    }

#define LOAD_ONE(a, l, clobbers, size)                                                         \
    __asm__ volatile("ld" a size " %0, %1" : "=r"(v) : "Q"(*p) : clobbers())
#define LOAD_PAIR(a, l, clobbers, size)                                                        \
    __asm__ volatile("ld" a "ex" size " %0, %H0, %1" : "=&r"(v) : "Q"(*p) : clobbers())
#define STORE_ONE(a, l, clobbers, size)                                                        \
    __asm__ volatile("st" l size " %1, %0" : "=Q"(*p) : "r"((uint32_t)v) : clobbers())

/* Shifting both values to the top of the register lets one compare serve every width. */
#define PICK(N, keep_old)                                                                      \
    "lsl %[next], %[old], #(32 - " #N ")\n"                                                    \
    "cmp %[next], %[v], lsl #(32 - " #N ")\n"                                                  \
    "mov %[next], %[v]\n"                                                                      \
    "mov" keep_old " %[next], %[old]"

#define NARROW(N, size)                                                                        \
    EXCHANGE(N, uint32_t, size, ONE)                                                           \
    UPDATE(add,      N, uint32_t, size, ONE, "add %[next], %[old], %[v]")                      \
    UPDATE(and,      N, uint32_t, size, ONE, "and %[next], %[old], %[v]")                      \
    UPDATE(or,       N, uint32_t, size, ONE, "orr %[next], %[old], %[v]")                      \
    UPDATE(xor,      N, uint32_t, size, ONE, "eor %[next], %[old], %[v]")                      \
    UPDATE(smin,     N, uint32_t, size, ONE, PICK(N, "lt"))                                    \
    UPDATE(smax,     N, uint32_t, size, ONE, PICK(N, "ge"))                                    \
    UPDATE(umin,     N, uint32_t, size, ONE, PICK(N, "lo"))                                    \
    UPDATE(umax,     N, uint32_t, size, ONE, PICK(N, "hs"))                                    \
    CAS(N, uint32_t, size, ONE, "cmp %[old], %[v]")                                            \
    INLINE uint##N##_t arch_load##N(const uint##N##_t *p, enum order order) {                  \
        uint32_t v;                                                                            \
        WITH_ORDER(order == RELAXED ? RELAXED : ACQUIRE, LOAD_ONE, size)                       \
        return (uint##N##_t)v;                                                                 \
    }                                                                                          \
    INLINE void arch_store##N(uint##N##_t *p, uint##N##_t v, enum order order) {               \
        WITH_ORDER(order == RELAXED ? RELAXED : RELEASE, STORE_ONE, size)                      \
        /* On ARMv8 this is for qemu-user alone, which lets an LDA pass an earlier STL. */     \
        if (order == SEQ_CST)                                                                  \
            arch_fence(SEQ_CST);                                                               \
    }

NARROW(8, "b")
NARROW(16, "h")
NARROW(32, "")

#define HALVES(low, high)                                                                      \
    low " %Q[next], %Q[old], %Q[v]\n" high " %R[next], %R[old], %R[v]"
#define COPY_PAIR(condition, from)                                                             \
    "mov" condition " %Q[next], %Q[" #from "]\n mov" condition " %R[next], %R[" #from "]\n"
#define PICK_PAIR(keep_old) HALVES("subs", "sbcs") "\n" COPY_PAIR("", v) COPY_PAIR(keep_old, old)

EXCHANGE(64, uint64_t, "d", TWO)
UPDATE(add,      64, uint64_t, "d", TWO, HALVES("adds", "adc"))
UPDATE(and,      64, uint64_t, "d", TWO, HALVES("and", "and"))
UPDATE(or,       64, uint64_t, "d", TWO, HALVES("orr", "orr"))
UPDATE(xor,      64, uint64_t, "d", TWO, HALVES("eor", "eor"))
UPDATE(smin,     64, uint64_t, "d", TWO, PICK_PAIR("lt"))
UPDATE(smax,     64, uint64_t, "d", TWO, PICK_PAIR("ge"))
UPDATE(umin,     64, uint64_t, "d", TWO, PICK_PAIR("lo"))
UPDATE(umax,     64, uint64_t, "d", TWO, PICK_PAIR("hs"))
CAS(64, uint64_t, "d", TWO, "cmp %Q[old], %Q[v]\n cmpeq %R[old], %R[v]")

// clang-format on

/* LDRD and STRD may be two accesses; only the exclusive forms are sure to be one. */
INLINE uint64_t arch_load64(const uint64_t *p, enum order order) {
    uint64_t v;
    WITH_ORDER(order == RELAXED ? RELAXED : ACQUIRE, LOAD_PAIR, "d")
    return v;
}

INLINE void arch_store64(uint64_t *p, uint64_t v, enum order order) {
    arch_exchange64(p, v, order);
}

INLINE uint32_t arch_increment_counting_failures(uint32_t *p) {
    uint32_t value, failed, failures = 0;
    __asm__ volatile(
        "1: ldrex %[value], %[word]\n"
        "add %[value], %[value], #1\n"
        "strex %[failed], %[value], %[word]\n"
        "add %[failures], %[failures], %[failed]\n"
        "cmp %[failed], #0\n"
        "bne 1b"
        : [value] "=&r"(value), [failed] "=&r"(failed), [failures] "+&r"(failures), [word] "+Q"(*p)
        :
        : "cc");
    return failures;
}
