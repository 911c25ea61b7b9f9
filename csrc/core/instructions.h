/* Single instructions of the chosen backend, for armsync.arm and armsync.mmio. */
#pragma once

#include "arch/types.h"

struct instruction {
    const char *name;   /* NULL ends the table. */
    const char *option; /* Empty if it takes none. */
    const char *text;   /* What `run` assembles. */
    void (*run)(void);
};

/* Set with the backend, from cpu_wfi_is_fatal. Whatever would issue a WFI must look here first. */
extern bool avoids_wfi;

/* Addresses must be aligned to `bits`. */
struct instruction_ops {
    const struct instruction *table;
    bool (*exclusive)(void *, int bits, uint64_t *expected, uint64_t desired);
    uint32_t (*swap)(void *, int bits, uint32_t value); /* NULL outside 32-bit ARM. */
    uint32_t (*device_read)(const void *, int bits);
    void (*device_write)(void *, int bits, uint32_t value);
    void (*sync_code)(char *start, size_t size);
    uint64_t (*cache_type)(void);
};

// clang-format off
/* The options of DMB and DSB, as the arguments of ARCH_DMB and ARCH_DSB. */
#define EVERY_BARRIER_OPTION(X)                                                                \
    X(sy,  sy,  ALL) X(st,    st,    STORES) X(ld,    sy,  LOADS)                              \
    X(ish, ish, ALL) X(ishst, ishst, STORES) X(ishld, ish, LOADS)                              \
    X(osh, osh, ALL) X(oshst, oshst, STORES) X(oshld, osh, LOADS)                              \
    X(nsh, nsh, ALL) X(nshst, nshst, STORES) X(nshld, nsh, LOADS)
// clang-format on
