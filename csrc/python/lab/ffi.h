/* What cffi wraps. ffi_build.py reads this file as its cdef, less the preprocessor lines, and the
 * generated module includes it. The callers in src/armsync/ check every address and size. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* module.c has the real entry point, which calls cffi's. */
#define PyInit__native armsync_init_cffi

/* A field of row `index` of the instruction table: 0 its name, 1 its option, 2 its text. */
const char *arm_describe(int index, int field);
void arm_run(int index);

bool arm_exclusive(void *address, int bits, uint64_t *expected, uint64_t desired);
/* Why arm_swap must not be called now, or NULL. */
const char *arm_swap_obstacle(void);
uint32_t arm_swap(void *address, int bits, uint32_t value);
void arm_sync_code(char *start, size_t size);
/* NULL, with errno set, if it fails. */
char *arm_device_map(int fd, size_t size, int64_t offset);
void arm_device_unmap(char *start, size_t size);
/* Whether the page would raise SIGBUS. Nothing is read, and true registers are exempt. */
bool arm_device_is_hole(char *page);
uint32_t arm_device_read(const void *address, int bits);
void arm_device_write(void *address, int bits, uint32_t value);

uint64_t lab_cache_type(void);
int lab_arm32_version(void);
bool lab_has_lse(void);

/* One sample of a kernel of csrc/lab/, with a thread on each of `cpus`. Returns 0 or an errno.
 * `found` gets ns, cpu_ns, wall_ns, operations and events: five numbers for each thread.
 * `counter` is the perf event type to count with, or -1. `loop` is a lab_loop, or 0. */
int lab_run(void *memory, const char *kernel, int variant, uint32_t rounds, const int *cpus,
            int threads, int counter, uintptr_t loop, int64_t found[][5]);
/* How much page-aligned `memory` it needs. */
size_t lab_memory_size(void);
/* The errno that opening such a counter gives, or 0. */
int lab_counter_error(int counter);

/* See end_with_parent in team.h. */
int lab_end_with_parent(void);
