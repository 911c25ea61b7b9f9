/* ARMv8 in 32-bit mode. As on AArch64, an order rides on the access itself: LDA and LDAEX acquire,
 * and STL and STLEX release. The barriers have load-only options. */
#pragma once

#include "arch/types.h"

#define ARCH_DMB(option, v7_option, access) "dmb " #option
#define ARCH_DSB(option, v7_option, access) "dsb " #option
#define ARCH_ISB "isb"
#define ARCH_SEVL "sevl"

#define BARRIER_SETUP ""
#define BARRIER_CLOBBERS "memory"

/* qemu-user honours DMB; see barriers_v6.h. */
INLINE void order_store_then_load_under_qemu(void) {}

#define FLAGS_AND_MEMORY() "cc", "memory"

// clang-format off
#define WITH_ORDER(order, STATEMENT, ...)                                                      \
    switch (order) {                                                                           \
    case RELAXED: STATEMENT("r", "r", FLAGS_ALONE,      __VA_ARGS__); break;                   \
    case ACQUIRE: STATEMENT("a", "r", FLAGS_AND_MEMORY, __VA_ARGS__); break;                   \
    case RELEASE: STATEMENT("r", "l", FLAGS_AND_MEMORY, __VA_ARGS__); break;                   \
    default:      STATEMENT("a", "l", FLAGS_AND_MEMORY, __VA_ARGS__); break;                   \
    }
// clang-format on
