/* What ARMv6K and ARMv7 do in place of ARMv8's instructions. No access carries an order, so a
 * releasing one has a DMB before it and an acquiring one a DMB after it. */
#pragma once

#define ARCH_SEVL "sev" /* SEV sets this core's event too. */

#define WITH_ORDER(order, STATEMENT, ...)                                                          \
    if (order_releases(order))                                                                     \
        ARCH_RUN_BARRIER(DMB_ISH);                                                                 \
    STATEMENT("r", "r", FLAGS_ALONE, __VA_ARGS__);                                                 \
    if (order_acquires(order))                                                                     \
        ARCH_RUN_BARRIER(DMB_ISH);
