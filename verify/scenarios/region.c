/* Stands in for os/region.c. Each slab is one page of `memory`, after the queue's fixed part. */
#include "waiting.h"

#include <errno.h>

#define FIRST_PAGE 4
#define MOST_HANDLES 16

static_assert(sizeof(struct elastic) <= FIRST_PAGE * PAGE, "see small.h");
static_assert(FIRST_PAGE + MOST_SLABS - 1 <= PAGES, "see small.h");

/* A run has fewer handles than this, so each is done with by the time that its turn comes again. */
static struct handle {
    struct region region;
    struct mapping mappings[MOST_SLABS];
    int refusals, error;
} handles[MOST_HANDLES];

/* In the shared memory, which each run starts by zeroing. */
#define has_headers ((bool *)DATA(16))

struct region *new_region(void) {
    static unsigned count;
    struct handle *own = &handles[__atomic_fetch_add(&count, 1, __ATOMIC_RELAXED) % MOST_HANDLES];
    *own = (struct handle){{.mappings = own->mappings}};
    return &own->region;
}

void refuse(struct region *region, int error, int times) {
    ((struct handle *)region)->error = error;
    ((struct handle *)region)->refusals = times;
}

static bool is_refused(struct region *region, int error) {
    struct handle *own = (struct handle *)region;
    return own->error == error && own->refusals > 0 && choose(2) && own->refusals-- &&
           (region->error = error);
}

static char *page_at(uint64_t offset, uint64_t size) {
    expect(offset % REGION_GRAIN + size <= PAGE && offset / REGION_GRAIN < MOST_SLABS - 1);
    return memory + (FIRST_PAGE + offset / REGION_GRAIN) * PAGE;
}

char *in_region(uint64_t offset) { return page_at(offset, 0) + offset % REGION_GRAIN; }

bool region_has_room(struct region *region, UNUSED uint64_t offset, UNUSED uint64_t size) {
    return !is_refused(region, EFBIG);
}

/* Headers that have stayed are left alone, since a peer may be reading them. */
bool region_commit(struct region *region, uint64_t offset, uint64_t size) {
    char *page = page_at(offset, size);
    if (is_refused(region, ENOSPC))
        return false;
    bool *has = &has_headers[offset / REGION_GRAIN];
    set_pages(__atomic_exchange_n(has, true, __ATOMIC_RELAXED) ? page + HEADERS : page, page + PAGE,
              true);
    return true;
}

void region_release(UNUSED struct region *region, uint64_t offset, uint64_t size) {
    char *page = page_at(offset, size);
    if (offset % REGION_GRAIN == 0)
        __atomic_store_n(&has_headers[offset / REGION_GRAIN], false, __ATOMIC_RELAXED);
    set_pages(page + offset % REGION_GRAIN, page + PAGE, false);
}

uint64_t region_resident(UNUSED struct region *region) {
    uint64_t bytes = 0;
    for (int page = 0; page < MOST_SLABS; page++)
        bytes += __atomic_load_n(&has_headers[page], __ATOMIC_RELAXED) * REGION_GRAIN;
    return bytes;
}

struct mapping *region_map(struct region *region, uint32_t number, uint64_t offset, uint64_t size) {
    if (is_refused(region, ENOMEM))
        return NULL;
    if (number >= region->mapping_count)
        region->mapping_count = number + 1;
    region->mappings[number] = (struct mapping){page_at(offset, size), (uint32_t)size};
    return &region->mappings[number];
}

void region_unmap(struct region *region, uint32_t number) {
    if (!region->in_use || !region->mappings[number].cell_size)
        region->mappings[number] = (struct mapping){0};
}

void region_unmap_all(struct region *region) {
    for (uint32_t number = 0; number < MOST_SLABS; number++)
        region_unmap(region, number);
}

void region_prefault(UNUSED const struct mapping *mapping) {}
