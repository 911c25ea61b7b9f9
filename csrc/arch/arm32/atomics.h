/* A32 atomics for ARMv6K and ARMv7, which differ only in how a barrier is spelt.
 *
 * No A32 access before ARMv8 carries an order, so a releasing operation has a DMB before it and an
 * acquiring one a DMB after it. A SEQ_CST store has both. Each exclusive loop is one asm statement,
 * which keeps the compiler from putting a memory access between LDREX and STREX.
 */
#pragma once

#include "arch/types.h"

#define ARCH_WFE "wfe"
#define ARCH_WFI "wfi"
#define ARCH_SEV "sev"
#define ARCH_SEVL "sev" /* SEVL is ARMv8's; SEV sets this core's event too. */
#define ARCH_YIELD "yield"
#define ARCH_CLREX "clrex"

#define ARCH_RUN_BARRIER(text) __asm__ volatile(BARRIER_SETUP text::: BARRIER_CLOBBERS)
#define ARCH_RUN_HINT(text) __asm__ volatile(text::: "memory")

/* Every core that Linux runs on is in one inner shareable domain. */
#define DMB_ISH ARCH_DMB(ish, ish, ALL)

INLINE void dmb_if(bool needed) {
    if (needed)
        ARCH_RUN_BARRIER(DMB_ISH);
}

INLINE void arch_fence(enum order order) {
    dmb_if(order != RELAXED);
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

#define UPDATE(name, N, reg, size, PAIR, compute)                                              \
    INLINE uint##N##_t arch_##name##N(uint##N##_t *p, uint##N##_t v, enum order order) {       \
        reg old, next;                                                                         \
        uint32_t failed;                                                                       \
        dmb_if(order_releases(order));                                                         \
        __asm__ volatile("1: ldrex" size " " PAIR(old) ", %[word]\n"                           \
                         compute "\n"                                                          \
                         "strex" size " %[failed], " PAIR(next) ", %[word]\n"                  \
                         "cmp %[failed], #0\n"                                                 \
                         "bne 1b"                                                              \
                         : [old] "=&r"(old), [next] "=&r"(next), [failed] "=&r"(failed),       \
                           [word] "+Q"(*p)                                                     \
                         : [v] "r"((reg)v)                                                     \
                         : "cc");                                                              \
        dmb_if(order_acquires(order));                                                         \
        return (uint##N##_t)old;                                                               \
    }

#define EXCHANGE(N, reg, size, PAIR)                                                           \
    INLINE uint##N##_t arch_exchange##N(uint##N##_t *p, uint##N##_t v, enum order order) {     \
        reg old;                                                                               \
        uint32_t failed;                                                                       \
        dmb_if(order_releases(order));                                                         \
        __asm__ volatile("1: ldrex" size " " PAIR(old) ", %[word]\n"                           \
                         "strex" size " %[failed], " PAIR(v) ", %[word]\n"                     \
                         "cmp %[failed], #0\n"                                                 \
                         "bne 1b"                                                              \
                         : [old] "=&r"(old), [failed] "=&r"(failed), [word] "+Q"(*p)           \
                         : [v] "r"((reg)v)                                                     \
                         : "cc");                                                              \
        dmb_if(order_acquires(order));                                                         \
        return (uint##N##_t)old;                                                               \
    }

/* `retry` follows the STREX. A mismatch leaves `failed` as it was, if `use` is "+". */
#define COMPARE_AND_STORE(reg, size, PAIR, compare, retry, use)                                \
    __asm__ volatile("1: ldrex" size " " PAIR(old) ", %[word]\n"                               \
                     compare "\n"                                                              \
                     "bne 2f\n"                                                                \
                     "strex" size " %[failed], " PAIR(desired) ", %[word]\n"                   \
                     retry                                                                     \
                     "2:"                                                                      \
                     : [old] "=&r"(old), [failed] use "&r"(failed), [word] "+Q"(*p)            \
                     : [v] "r"((reg)v), [desired] "r"((reg)desired)                            \
                     : "cc")

#define CAS(N, reg, size, PAIR, compare)                                                       \
    INLINE uint##N##_t arch_cas##N(uint##N##_t *p, uint##N##_t v, uint##N##_t desired,         \
                                   enum order order) {                                         \
        reg old;                                                                               \
        uint32_t failed;                                                                       \
        dmb_if(order_releases(order));                                                         \
        COMPARE_AND_STORE(reg, size, PAIR, compare, "cmp %[failed], #0\n bne 1b\n", "=");      \
        dmb_if(order_acquires(order));                                                         \
        return (uint##N##_t)old;                                                               \
    }                                                                                          \
    INLINE bool arch_cas_once##N(uint##N##_t *p, uint##N##_t *expected, uint##N##_t desired,   \
                                 enum order order) {                                           \
        reg old, v = *expected;                                                                \
        uint32_t failed = 1;                                                                   \
        dmb_if(order_releases(order));                                                         \
        COMPARE_AND_STORE(reg, size, PAIR, compare, "", "+");                                  \
        dmb_if(order_acquires(order));                                                         \
        *expected = (uint##N##_t)old;                                                          \
        return !failed;                                                                        \
    }                                                                                          \
    INLINE bool arch_exclusive##N(uint##N##_t *p, uint##N##_t *expected,                       \
                                  uint##N##_t desired) {                                       \
        return arch_cas_once##N(p, expected, desired, RELAXED);                                \
    }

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
        __asm__ volatile("ldr" size " %0, %1" : "=r"(v) : "Q"(*p));                            \
        dmb_if(order_acquires(order));                                                         \
        return (uint##N##_t)v;                                                                 \
    }                                                                                          \
    INLINE void arch_store##N(uint##N##_t *p, uint##N##_t v, enum order order) {               \
        dmb_if(order_releases(order));                                                         \
        __asm__ volatile("str" size " %1, %0" : "=Q"(*p) : "r"((uint32_t)v));                  \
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

/* LDRD and STRD may tear on a core without LPAE; only the exclusive forms are one access. */
INLINE uint64_t arch_load64(const uint64_t *p, enum order order) {
    uint64_t v;
    __asm__ volatile("ldrexd %0, %H0, %1" : "=&r"(v) : "Q"(*p));
    dmb_if(order_acquires(order));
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
