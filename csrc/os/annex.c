#include "os/annex.h"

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

static uint64_t start_of(const struct annex *annex) {
    return in_whole_grains(annex->segment->roll.size);
}

static void *fail(struct annex *annex, int error, uint64_t size) {
    annex->error = error;
    annex->lack = size;
    return NULL;
}

int annex_open(struct annex *annex, struct segment *segment) {
    if (annex->segment)
        return 0;
    void *seed = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED, segment_fd(segment), 0);
    if (seed == MAP_FAILED)
        return errno;
    *annex = (struct annex){.segment = segment, .seed = seed};
    return 0;
}

void annex_close(struct annex *annex) {
    annex->in_use = 0;
    annex_unmap_all(annex);
    free(annex->pieces);
    if (annex->seed)
        munmap(annex->seed, 1);
}

/* Stretches the seed over the file as far as the range, and cuts out what lies between. */
static char *map_from_seed(struct annex *annex, uint64_t from, uint64_t size) {
    size_t page = (size_t)getpagesize();
    char *whole = from + size > PTRDIFF_MAX
                      ? MAP_FAILED
                      : mremap(annex->seed, page, (size_t)(from + size), MREMAP_MAYMOVE);
    if (whole == MAP_FAILED)
        return fail(annex, ENOMEM, size);
    annex->seed = whole;
    munmap(whole + page, (size_t)from - page);
    return whole + from;
}

static char *map_range(struct annex *annex, uint64_t offset, uint64_t size) {
    uint64_t from = start_of(annex) + offset;
    int fd = segment_fd(annex->segment);
    struct stat status;
    if (fd < 0)
        return map_from_seed(annex, from, size);
    if (fstat(fd, &status) != 0 || (uint64_t)status.st_size < from + size)
        return fail(annex, 0, size);
    void *base = size > PTRDIFF_MAX ? MAP_FAILED
                                    : mmap(NULL, (size_t)size, PROT_READ | PROT_WRITE, MAP_SHARED,
                                           fd, (off_t)from);
    return base == MAP_FAILED ? fail(annex, ENOMEM, size) : base;
}

/* A futex call takes its word's page, and returns an error where an access would raise SIGBUS. */
static int commit_by_touching(struct annex *annex, uint64_t offset, uint64_t size) {
    char *base = map_range(annex, offset, size);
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

bool annex_has_room(struct annex *annex, uint64_t offset, uint64_t size) {
    int fd = segment_fd(annex->segment);
    int error = fd < 0 ? commit_by_touching(annex, page_of(offset + size - 1), 1)
                       : obstacle_to(fd, start_of(annex) + offset, size);
    return !error || fail(annex, error, size);
}

bool annex_commit(struct annex *annex, uint64_t offset, uint64_t size) {
    uint64_t from = start_of(annex) + offset;
    int fd = segment_fd(annex->segment);
    int error = fd < 0 ? commit_by_touching(annex, offset, size) : obstacle_to(fd, from, size);
    if (!error && fd >= 0)
        error = reserve_pages(fd, (int64_t)from, (int64_t)size);
    return !error || fail(annex, error, size);
}

void annex_release(struct annex *annex, uint64_t offset, uint64_t size) {
    uint64_t end = in_whole_grains(offset + size); /* Or its last page would stay. */
    offset = page_of(offset + (uint64_t)getpagesize() - 1);
    size = end - offset;
    int fd = segment_fd(annex->segment);
    char *base;
    if (fd >= 0) {
        fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)(start_of(annex) + offset),
                  (off_t)size);
    } else if (size && (base = map_range(annex, offset, size))) {
        madvise(base, (size_t)size, MADV_REMOVE);
        munmap(base, (size_t)size);
    }
}

uint64_t annex_resident(struct annex *annex) {
    struct stat status;
    int fd = checked_fd(&annex->segment->roll.file);
    uint64_t all = fd >= 0 && fstat(fd, &status) == 0 ? (uint64_t)status.st_blocks * 512 : 0;
    return all > start_of(annex) ? all - start_of(annex) : 0;
}

struct piece *annex_map(struct annex *annex, uint32_t number, uint64_t offset, uint64_t size) {
    if (number >= annex->piece_count) {
        uint32_t count = 2 * number + 2;
        struct piece *pieces = realloc(annex->pieces, count * sizeof *pieces);
        if (!pieces)
            return fail(annex, ENOMEM, size);
        memset(pieces + annex->piece_count, 0, (count - annex->piece_count) * sizeof *pieces);
        annex->pieces = pieces;
        annex->piece_count = count;
    }
    struct piece *piece = &annex->pieces[number];
    if (!(piece->base = map_range(annex, offset, size)))
        return NULL;
    annex->mapped += piece->size = (size_t)size;
    return piece;
}

bool annex_read(struct annex *annex, uint64_t offset, void *to, size_t size) {
    off_t from = (off_t)(start_of(annex) + offset);
    return pread(segment_fd(annex->segment), to, size, from) == (ssize_t)size;
}

void annex_prefault(const struct piece *piece) { prefault(piece->base, piece->size); }

void annex_unmap(struct annex *annex, uint32_t number) {
    struct piece *piece = &annex->pieces[number];
    if (piece->base && (!annex->in_use || !piece->cell_size)) {
        munmap(piece->base, piece->size);
        annex->mapped -= piece->size;
        *piece = (struct piece){0};
    }
}

void annex_unmap_all(struct annex *annex) {
    for (uint32_t number = 0; number < annex->piece_count; number++)
        annex_unmap(annex, number);
}
