/* Counting one thread's cycles, through the kernel's perf events. */
#pragma once

#include <errno.h>
#include <linux/perf_event.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A descriptor for the calling thread, or -1 with errno set. `source` is a perf event type, whose
 * event 0 is counted. That of PERF_TYPE_HARDWARE is cycles. */
static inline int cycles_open(int source) {
    /* A pinned counter never takes turns with others. It counts all the time, or reads fail. */
    struct perf_event_attr event = {
        .type = (uint32_t)source, .size = sizeof event, .pinned = 1, .exclude_kernel = 1};
    long counter = syscall(SYS_perf_event_open, &event, 0, -1, -1, PERF_FLAG_FD_CLOEXEC);
    if (counter < 0 && errno == EOPNOTSUPP) { /* An ARM1176 cannot leave the kernel out. */
        event.exclude_kernel = 0;
        counter = syscall(SYS_perf_event_open, &event, 0, -1, -1, PERF_FLAG_FD_CLOEXEC);
    }
    return (int)counter;
}

/* 0 if there is no counter, or if it has failed. */
static inline uint64_t cycles_now(int counter) {
    uint64_t count;
    return counter >= 0 && read(counter, &count, sizeof count) == (ssize_t)sizeof count ? count : 0;
}
