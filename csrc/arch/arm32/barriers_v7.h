/* ARMv7 barriers. The load-only options came with ARMv8, so each becomes the full barrier of the
 * same domain. */
#pragma once

#include "arch/arm32/before_v8.h"
#include "arch/types.h"

#define ARCH_DMB(option, v7_option, access) "dmb " #v7_option
#define ARCH_DSB(option, v7_option, access) "dsb " #v7_option
#define ARCH_ISB "isb"

#define BARRIER_SETUP ""
#define BARRIER_CLOBBERS "memory"

/* qemu-user honours DMB; see barriers_v6.h. */
INLINE void order_store_then_load_under_qemu(void) {}
