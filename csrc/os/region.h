/* The part of a segment's file that lies beyond its fixed size, and that grows and shrinks.
 *
 * It is mapped a part at a time, as parts are needed, so a 32-bit process spends address space
 * only on what it uses. All of it works without the file's descriptor too, within the file's
 * present length. One thread at a time may use a region.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Offsets are multiples of this, the largest page size. */
#define REGION_GRAIN 65536

static inline uint64_t in_whole_grains(uint64_t size) {
    return (size + REGION_GRAIN - 1) / REGION_GRAIN * REGION_GRAIN;
}

struct mapping {
    char *base;     /* NULL unless it is mapped. */
    uint32_t size;  /* A slab is smaller than 2 GiB. */
    uint32_t loans; /* While there are any, it is not unmapped. */
    /* The caller's own record of what is in it. Zeros unless it is mapped. */
    char *payloads;
    uint32_t cells, cell_size;
    char padding[16 - 2 * sizeof(char *)]; /* To 32 bytes, so that a shift finds one. */
};

struct region {
    struct mapping *mappings; /* By number. A call of region_map may move the table. */
    uint32_t mapping_count;
    size_t in_use; /* Pointers into mappings that outlast a call. While there are any, none is
                      unmapped, unless its cell_size is 0. */
    size_t mapped; /* Bytes, in all the mappings. */
    int error;     /* Why the last call that failed did, */
    uint64_t lack; /* and the bytes that it wanted. */

    struct segment *segment;
    void *seed; /* A page to grow mappings from, when there is no descriptor. */
};

/* Returns 0 or an errno. Opening it again does nothing. */
int region_open(struct region *, struct segment *);
void region_close(struct region *);

/* Whether a commit of that range is likely to succeed. */
bool region_has_room(struct region *, uint64_t offset, uint64_t size);

/* The file's pages: taking them, so that no access can raise SIGBUS, and giving them back. A commit
 * that fails may leave some. A release may start anywhere, and keeps a page that it starts inside.
 */
bool region_commit(struct region *, uint64_t offset, uint64_t size);
void region_release(struct region *, uint64_t offset, uint64_t size);

/* About how many bytes have pages; 0 if that cannot be told. */
uint64_t region_resident(struct region *);

/* NULL on failure, with an `error` of 0 if the file is shorter than that. */
struct mapping *region_map(struct region *, uint32_t number, uint64_t offset, uint64_t size);
void region_unmap(struct region *, uint32_t number);
void region_unmap_all(struct region *);

/* Copies from the file, for a caller that cannot map all of a range. */
bool region_read(struct region *, uint64_t offset, void *to, size_t size);

/* For a mapping that has its pages, and is about to be filled. */
void region_prefault(const struct mapping *);
