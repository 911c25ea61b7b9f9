#include "os/region.h"

#include "os/segment.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <unistd.h>

static uint64_t start_of(const struct region *region) {
    return in_whole_grains(region->segment->registry.size);
}

static void *fail(struct region *region, int error, uint64_t size) {
    region->error = error;
    region->lack = size;
    return NULL;
}

int region_open(struct region *region, struct segment *segment) {
    if (region->segment)
        return 0;
    void *seed = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED, segment_fd(segment), 0);
    if (seed == MAP_FAILED)
        return errno;
    *region = (struct region){.segment = segment, .seed = seed};
    return 0;
}

void region_close(struct region *region) {
    for (uint32_t number = 0; number < region->mapping_count; number++)
        if (region->mappings[number].base)
            munmap(region->mappings[number].base, region->mappings[number].size);
    free(region->mappings);
    if (region->seed)
        munmap(region->seed, 1);
}

/* Stretches the seed over the file as far as the range, and cuts out what lies between. */
static char *map_from_seed(struct region *region, uint64_t from, uint64_t size) {
    size_t page = (size_t)getpagesize();
    char *whole = from + size > PTRDIFF_MAX
                      ? MAP_FAILED
                      : mremap(region->seed, page, (size_t)(from + size), MREMAP_MAYMOVE);
    if (whole == MAP_FAILED)
        return fail(region, ENOMEM, size);
    region->seed = whole;
    munmap(whole + page, (size_t)from - page);
    return whole + from;
}

static char *map_range(struct region *region, uint64_t offset, uint64_t size) {
    uint64_t from = start_of(region) + offset;
    int fd = segment_fd(region->segment);
    struct stat status;
    if (fd < 0)
        return map_from_seed(region, from, size);
    if (fstat(fd, &status) != 0 || (uint64_t)status.st_size < from + size)
        return fail(region, 0, size);
    void *base = size > PTRDIFF_MAX ? MAP_FAILED
                                    : mmap(NULL, (size_t)size, PROT_READ | PROT_WRITE, MAP_SHARED,
                                           fd, (off_t)from);
    return base == MAP_FAILED ? fail(region, ENOMEM, size) : base;
}

/* A futex call takes its word's page, and returns an error where an access would raise SIGBUS. */
static int commit_by_touching(struct region *region, uint64_t offset, uint64_t size) {
    char *base = map_range(region, offset, size);
    if (!base)
        return ENOMEM;
    int error = 0;
    for (size_t at = 0; !error && at < size; at += (size_t)getpagesize())
        if (syscall(SYS_futex, base + at, FUTEX_WAKE, 0, NULL, NULL, 0) < 0)
            error = ENOSPC;
    munmap(base, (size_t)size);
    return error;
}

/* A hopeless commit would briefly fill the file system, at others' expense, or raise SIGXFSZ. */
static int obstacle_to(int fd, uint64_t from, uint64_t size) {
    struct stat status;
    struct rlimit limit;
    struct statvfs space;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < from + size &&
        fstat(fd, &status) == 0 && (uint64_t)status.st_size < from + size)
        return EFBIG;
    bool is_short = fstatvfs(fd, &space) == 0 && space.f_blocks &&
                    (uint64_t)space.f_bavail * space.f_frsize < size;
    return is_short ? ENOSPC : 0;
}

static uint64_t page_of(uint64_t offset) { return offset & -(uint64_t)getpagesize(); }

bool region_has_room(struct region *region, uint64_t offset, uint64_t size) {
    int fd = segment_fd(region->segment);
    int error = fd < 0 ? commit_by_touching(region, page_of(offset + size - 1), 1)
                       : obstacle_to(fd, start_of(region) + offset, size);
    return !error || fail(region, error, size);
}

bool region_commit(struct region *region, uint64_t offset, uint64_t size) {
    uint64_t from = start_of(region) + offset;
    int fd = segment_fd(region->segment);
    int error = fd < 0 ? commit_by_touching(region, offset, size) : obstacle_to(fd, from, size);
    if (!error && fd >= 0)
        error = reserve_pages(fd, (int64_t)from, (int64_t)size);
    return !error || fail(region, error, size);
}

void region_release(struct region *region, uint64_t offset, uint64_t size) {
    uint64_t end = in_whole_grains(offset + size); /* Or its last page would stay. */
    offset = page_of(offset + (uint64_t)getpagesize() - 1);
    size = end - offset;
    int fd = segment_fd(region->segment);
    char *base;
    if (fd >= 0) {
        fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                  (off_t)(start_of(region) + offset), (off_t)size);
    } else if (size && (base = map_range(region, offset, size))) {
        madvise(base, (size_t)size, MADV_REMOVE);
        munmap(base, (size_t)size);
    }
}

uint64_t region_resident(struct region *region) {
    struct stat status;
    int fd = checked_fd(&region->segment->registry.file);
    uint64_t all = fd >= 0 && fstat(fd, &status) == 0 ? (uint64_t)status.st_blocks * 512 : 0;
    return all > start_of(region) ? all - start_of(region) : 0;
}

struct mapping *region_map(struct region *region, uint32_t number, uint64_t offset, uint64_t size) {
    if (number >= region->mapping_count) {
        uint32_t count = 2 * number + 2;
        struct mapping *mappings = realloc(region->mappings, count * sizeof *mappings);
        if (!mappings)
            return fail(region, ENOMEM, size);
        memset(mappings + region->mapping_count, 0,
               (count - region->mapping_count) * sizeof *mappings);
        region->mappings = mappings;
        region->mapping_count = count;
    }
    struct mapping *mapping = &region->mappings[number];
    if (!(mapping->base = map_range(region, offset, size)))
        return NULL;
    region->mapped += mapping->size = (uint32_t)size;
    return mapping;
}

bool region_read(struct region *region, uint64_t offset, void *to, size_t size) {
    off_t from = (off_t)(start_of(region) + offset);
    return pread(segment_fd(region->segment), to, size, from) == (ssize_t)size;
}

void region_prefault(const struct mapping *mapping) { prefault(mapping->base, mapping->size); }

void region_unmap(struct region *region, uint32_t number) {
    struct mapping *mapping = &region->mappings[number];
    if (mapping->base && !mapping->loans && (!region->in_use || !mapping->cell_size)) {
        munmap(mapping->base, mapping->size);
        region->mapped -= mapping->size;
        *mapping = (struct mapping){0};
    }
}

void region_unmap_all(struct region *region) {
    for (uint32_t number = 0; number < region->mapping_count; number++)
        region_unmap(region, number);
}
