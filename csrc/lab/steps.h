/* Keeping a trial's threads in step, and timing them. */
#pragma once

#include "arch/arch.h"
#include "lab/lab.h"
#include "os/cpu.h"
#include "os/threads.h"

/* A partner that takes this many looks to arrive has lost its core. */
#define LOOKS_BEFORE_YIELD 20000

/* Returns once all threads have called it equally often. False if time has run out. */
INLINE bool meet(struct trial *trial, int role) {
    if (trial->threads == 1)
        return true;
    uint32_t step = arch_load32(&trial->steps[role].word, RELAXED) + 1;
    arch_store32(&trial->steps[role].word, step, RELEASE);
    for (int other = 0; other < trial->threads; other++) {
        if (other == role)
            continue;
        for (int looks = 1; arch_load32(&trial->steps[other].word, ACQUIRE) < step; looks++)
            if (looks % LOOKS_BEFORE_YIELD == 0) {
                if (clock_now() > trial->deadline)
                    return false;
                cpu_yield();
            }
    }
    return true;
}

/* Times `rounds` runs of the body, each of which is `each` operations. */
#define TIMED(trial, role, each, body)                                                             \
    do {                                                                                           \
        struct tally *tally = &(trial)->tallies[role];                                             \
        if (!meet(trial, role))                                                                    \
            break;                                                                                 \
        int64_t started = clock_now(), cpu_started = thread_cpu_time();                            \
        int64_t loop_started = clock_now();                                                        \
        for (uint32_t left = (trial)->rounds; left; left--) {                                      \
            body;                                                                                  \
        }                                                                                          \
        tally->ns = clock_now() - loop_started;                                                    \
        tally->cpu_ns = thread_cpu_time() - cpu_started;                                           \
        tally->wall_ns = clock_now() - started;                                                    \
        tally->operations = (uint64_t)(trial)->rounds * (each);                                    \
    } while (0)
