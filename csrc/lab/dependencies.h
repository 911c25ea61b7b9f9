/* A load, and a second access that depends on it. Each pair is one asm statement, because a
 * compiler removes a dependency that changes nothing, and none of these changes anything.
 *
 *   addr      the second address is offset by a zero that is worked out from the loaded value
 *   ctrl      a branch on the loaded value comes between them, and leads to the second either way
 *   ctrl_isb  the same, with an ISB after the branch
 *
 * C11 has no way to say this, so that backend lacks HAS_DEPENDENCIES.
 */
#pragma once

#include "arch/arch.h"

// clang-format off
#if defined(BACKEND_c11)
#elif defined(__aarch64__)
#  define HAS_DEPENDENCIES
#  define LOAD_FIRST     "ldr %w[loaded], [%[first]]\n"
#  define OFFSET_BY_IT   "eor %w[offset], %w[loaded], %w[loaded]\n"
#  define BRANCH_ON_IT   "cbnz %w[loaded], 1f\n 1:\n"
#  define FETCH_AFRESH   ARCH_ISB "\n"
#  define LOAD_SECOND    "ldr %w[value], [%[second], %w[offset], uxtw]"
#  define STORE_SECOND   "str %w[value], [%[second], %w[offset], uxtw]"
#  define PAIR_CLOBBERS  "memory"
#elif defined(__arm__)
#  define HAS_DEPENDENCIES
#  define LOAD_FIRST     "ldr %[loaded], [%[first]]\n"
#  define OFFSET_BY_IT   "eor %[offset], %[loaded], %[loaded]\n"
#  define BRANCH_ON_IT   "cmp %[loaded], #0\n bne 1f\n 1:\n"
#  define FETCH_AFRESH   BARRIER_SETUP ARCH_ISB "\n"
#  define LOAD_SECOND    "ldr %[value], [%[second], %[offset]]"
#  define STORE_SECOND   "str %[value], [%[second], %[offset]]"
#  define PAIR_CLOBBERS  "cc", BARRIER_CLOBBERS
#elif defined(__x86_64__)
/* These CPUs know that XOR of a register with itself is zero, and would not wait for the load. */
#  define HAS_DEPENDENCIES
#  define LOAD_FIRST     "movl (%[first]), %[loaded]\n"
#  define OFFSET_BY_IT   "andl %[loaded], %k[offset]\n"
#  define BRANCH_ON_IT   "testl %[loaded], %[loaded]\n jne 1f\n 1:\n"
#  define FETCH_AFRESH   ARCH_ISB "\n"
#  define LOAD_SECOND    "movl (%[second], %[offset]), %[value]"
#  define STORE_SECOND   "movl %[value], (%[second], %[offset])"
#  define PAIR_CLOBBERS  "cc", "memory"
#endif

#define DEPENDENCY_addr     OFFSET_BY_IT
#define DEPENDENCY_ctrl     BRANCH_ON_IT
#define DEPENDENCY_ctrl_isb BRANCH_ON_IT FETCH_AFRESH

/* Loads `into` from `from`. Then `access`, LOAD_SECOND or STORE_SECOND, moves `datum` from or to
 * `at`. */
#define DEPENDENT_PAIR(into, from, dependency, access, datum, at)                              \
    do {                                                                                       \
        uintptr_t zero = 0;                                                                    \
        __asm__ volatile(LOAD_FIRST DEPENDENCY_##dependency access                             \
                         : [loaded] "=&r"(into), [offset] "+&r"(zero), [value] "+&r"(datum)    \
                         : [first] "r"(from), [second] "r"(at)                                 \
                         : PAIR_CLOBBERS);                                                     \
    } while (0)
// clang-format on
