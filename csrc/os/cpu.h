/* What the kernel says of the CPU. Features come from the auxiliary vector: uname names the
 * kernel's architecture, and /proc/cpuinfo calls a Pi Zero an ARMv7. */
#pragma once

#include <stdbool.h>

/* 5 to 8 in a 32-bit ARM process, where 6 means ARMv6K; 0 elsewhere. It is the kernel's name for
 * the CPU, and a 32-bit kernel calls an ARMv8 a 7. */
int cpu_arm32_version(void);
bool cpu_has_armv8_a32(void);
bool cpu_has_lse(void);
/* Whether SWP runs, natively or by the kernel's emulation, which root can switch at any time. */
bool cpu_has_swp(void);
/* A 64-bit kernel traps WFI. It skips it in a 64-bit process, but sends SIGILL to a 32-bit one. */
bool cpu_wfi_is_fatal(void);

/* Whether a peer could be running while this thread does. A system call. */
bool cpu_has_company(void);
/* For a thread that is pinned, and knows that its peer is pinned elsewhere. */
void cpu_assume_company(void);
void cpu_yield(void);

/* Has the kernel or the compiler's runtime make written code runnable. */
void cpu_sync_code(char *start, char *end);
