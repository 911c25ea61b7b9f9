/* ARMv8.0 read-modify-write operations: exclusive loops, each in one asm statement, which keeps
 * the compiler from putting a memory access between LDXR and STXR. */
#pragma once

#include "arch/aarch64/common.h"

// clang-format off

#define EXCLUSIVE_LOOP(a, l, reg, size, r, compute, result)                                    \
    __asm__ volatile("1: ld" a "xr" size " %" r "[old], %[word]\n"                             \
                     compute "\n"                                                              \
                     "st" l "xr" size " %w[failed], %" r "[" result "], %[word]\n"             \
                     "cbnz %w[failed], 1b"                                                     \
                     : [old] "=&r"(old), [next] "=&r"(next), [failed] "=&r"(failed),           \
                       [word] "+Q"(*p)                                                         \
                     : [v] "r"((reg)v)                                                         \
                     : "cc", "memory")

#define UPDATE(name, N, reg, size, r, compute, result)                                         \
    INLINE uint##N##_t arch_##name##N(uint##N##_t *p, uint##N##_t v, enum order order) {       \
        reg old, next;                                                                         \
        uint32_t failed;                                                                       \
        WITH_ORDER(order, EXCLUSIVE_LOOP, reg, size, r, compute, result)                       \
        return (uint##N##_t)old;                                                               \
    }

#define APPLY(mnemonic, r) mnemonic " %" r "[next], %" r "[old], %" r "[v]"

/* Shifting both values to the top of the register lets one compare serve every width. */
#define PICK(keep_old, N, r, R)                                                                \
    "lsl %" r "[next], %" r "[old], #(" #R " - " #N ")\n"                                      \
    "cmp %" r "[next], %" r "[v], lsl #(" #R " - " #N ")\n"                                    \
    APPLY("csel", r) ", " keep_old

#define UPDATES(N, reg, size, r, R)                                                            \
    UPDATE(exchange, N, reg, size, r, "",                  "v")                                \
    UPDATE(add,      N, reg, size, r, APPLY("add", r),     "next")                             \
    UPDATE(and,      N, reg, size, r, APPLY("and", r),     "next")                             \
    UPDATE(or,       N, reg, size, r, APPLY("orr", r),     "next")                             \
    UPDATE(xor,      N, reg, size, r, APPLY("eor", r),     "next")                             \
    UPDATE(smin,     N, reg, size, r, PICK("lt", N, r, R), "next")                             \
    UPDATE(smax,     N, reg, size, r, PICK("ge", N, r, R), "next")                             \
    UPDATE(umin,     N, reg, size, r, PICK("lo", N, r, R), "next")                             \
    UPDATE(umax,     N, reg, size, r, PICK("hs", N, r, R), "next")                             \
    INLINE uint##N##_t arch_cas##N(uint##N##_t *p, uint##N##_t v, uint##N##_t desired,         \
                                   enum order order) {                                         \
        reg old;                                                                               \
        uint32_t failed;                                                                       \
        WITH_ORDER(order, COMPARE_AND_STORE, reg, size, r, "cbnz %w[failed], 1b\n", "=")       \
        return (uint##N##_t)old;                                                               \
    }                                                                                          \
    INLINE bool arch_cas_once##N(uint##N##_t *p, uint##N##_t *expected, uint##N##_t desired,   \
                                 enum order order) {                                           \
        return exclusive_attempt##N(p, expected, desired, order);                              \
    }

EACH_WIDTH(UPDATES)

// clang-format on
