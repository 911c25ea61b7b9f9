/* ARMv6K barriers: writes of zero to CP15. They take no options, so each is the strongest form. */
#pragma once

#include "arch/arm32/before_v8.h"
#include "arch/types.h"

#define ARCH_DMB(option, v7_option, access) "mcr p15, 0, r12, c7, c10, 5"
#define ARCH_DSB(option, v7_option, access) "mcr p15, 0, r12, c7, c10, 4"
#define ARCH_ISB "mcr p15, 0, r12, c7, c5, 4"

/* Goes before any of the three in an asm statement, which must list r12 as clobbered. */
#define BARRIER_SETUP "mov r12, #0\n"
#define BARRIER_CLOBBERS "r12", "memory"

/* qemu-user ignores CP15 barriers, so a later load could pass an earlier store there. It turns
 * STREX into a locked host instruction, which forbids that. Hardware needs only the DMB. */
INLINE void order_store_then_load_under_qemu(void) {
    uint32_t scratch, value, failed;
    __asm__ volatile("ldrex %[value], %[word]\n"
                     "strex %[failed], %[value], %[word]"
                     : [value] "=&r"(value), [failed] "=&r"(failed), [word] "=Q"(scratch)
                     :
                     : "memory");
}
