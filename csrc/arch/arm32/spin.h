/* The mutex and semaphore of "ARM Synchronization Primitives" (1.3.2, 1.3.3) for A32.
 * Each routine is one asm statement. docs/memory-ordering.md lists the departures from the article.
 */
#pragma once

#include "arch/arm32/atomics.h"

/* Some kernels kill a 32-bit process for a WFI, so callers must not pass SPIN_WFI there. */
#define ARCH_WFI_MAY_BE_FATAL 1

// clang-format off

/* `change` sets the flags from `seen`, branches to 2 if it must wait, and computes `next`. */
#define SPIN_TAKE(change, wait)                                                                \
    __asm__ volatile("1: ldrex %[seen], %[word]\n"                                             \
                     change                                                                    \
                     "strex %[failed], %[next], %[word]\n"                                     \
                     "cmp %[failed], #0\n"                                                     \
                     "bne 1b\n"                                                                \
                     BARRIER_SETUP DMB_ISH "\n" /* Taken: the resource is touched only now. */ \
                     "b 3f\n"                                                                  \
                     "2: subs %[waits], %[waits], #1\n"                                        \
                     "blo 3f\n"                                                                \
                     wait "\n"                                                                 \
                     "b 1b\n"                                                                  \
                     "3:"                                                                      \
                     : [seen] "=&r"(seen), [next] "=&r"(next), [failed] "+&r"(failed),         \
                       [waits] "+&r"(waits), [word] "+Q"(*p)                                   \
                     :                                                                         \
                     : "cc", BARRIER_CLOBBERS)

#define SPIN_LOCK "cmp %[seen], #0\n bne 2f\n mov %[next], #1\n"
#define SPIN_DOWN "subs %[next], %[seen], #1\n blo 2f\n"

/* The DSB completes the store first; otherwise a core could wake, miss it and sleep again. */
#define SPIN_SIGNAL ARCH_DSB(ish, ish, ALL) "\n" ARCH_SEV "\n"

#define SPIN_UNLOCK(signal)                                                                    \
    __asm__ volatile(BARRIER_SETUP DMB_ISH "\n" /* Finish with the resource first. */          \
                     "str %[zero], %[word]\n"                                                  \
                     signal                                                                    \
                     : [word] "=Q"(*p)                                                         \
                     : [zero] "r"(0)                                                           \
                     : BARRIER_CLOBBERS)

#define SPIN_UP(signal)                                                                        \
    __asm__ volatile(BARRIER_SETUP DMB_ISH "\n" /* Missing from the article's listing. */      \
                     "1: ldrex %[seen], %[word]\n"                                             \
                     "adds %[next], %[seen], %[n]\n"                                           \
                     "bcs 2f\n"                                                                \
                     "strex %[failed], %[next], %[word]\n"                                     \
                     "cmp %[failed], #0\n"                                                     \
                     "bne 1b\n"                                                                \
                     DMB_ISH "\n"               /* The listing's own. */                       \
                     "cmp %[seen], #0\n"        /* Only an empty semaphore has waiters. */     \
                     "bne 2f\n"                                                                \
                     signal                                                                    \
                     "2:"                                                                      \
                     : [seen] "=&r"(seen), [next] "=&r"(next), [failed] "+&r"(failed),         \
                       [word] "+Q"(*p)                                                         \
                     : [n] "r"(n)                                                              \
                     : "cc", BARRIER_CLOBBERS)

// clang-format on

#include "arch/spin_routines.h"
