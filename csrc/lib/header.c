#include "lib/header.h"

#include "lib/failure.h"
#include "os/segment.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define MAGIC "ARMSYNC"
#define NEWEST_VERSION 3
#define STORED_BYTES (offsetof(struct header, trailer) + sizeof(uint32_t))

/* The oldest that can describe the object, so that older releases open all they can. */
static uint32_t version_for(const struct header *header) {
    bool recovers = header->kind == KIND_BoundedSemaphore && header->shape[1];
    return recovers ? 3 : is_elastic(header->kind, header->shape) ? 2 : 1;
}

bool has_magic(int fd) {
    struct stat status;
    char start[sizeof MAGIC];
    return fstat(fd, &status) == 0 && S_ISREG(status.st_mode) &&
           pread(fd, start, sizeof start, 0) == sizeof start && !memcmp(start, MAGIC, sizeof start);
}

int read_header(int fd, struct header *header) {
    struct stat status;
    if (fstat(fd, &status) != 0)
        return fail_with_errno(errno);
    uint64_t size = (uint64_t)status.st_size;
    if (!has_magic(fd))
        return fail(ARMSYNC_DAMAGED, "is not an armsync object; remove it or choose another name");
    if (size < SEGMENT_HEADER_SIZE || pread(fd, header, STORED_BYTES, 0) != STORED_BYTES)
        return fail(ARMSYNC_DAMAGED, "is damaged: it is shorter than a header");
    if (header->version < 1 || header->version > NEWEST_VERSION)
        return fail(ARMSYNC_DAMAGED, "has format version %" PRIu32 "; this armsync reads 1 to %d",
                    header->version, NEWEST_VERSION);
    if (header->kind == NO_KIND || header->kind >= KIND_COUNT)
        return fail(ARMSYNC_DAMAGED, "holds kind %" PRIu32 ", which this armsync does not know",
                    header->kind);
    if (header->version != version_for(header))
        return fail(ARMSYNC_DAMAGED, "is damaged: no such %s has format version %" PRIu32,
                    name_of_kind(header->kind), header->version);
    bool has_grown = is_elastic(header->kind, header->shape) &&
                     header->size >= SEGMENT_HEADER_SIZE && header->size < size;
    if (header->size != size && !has_grown)
        return fail(ARMSYNC_DAMAGED,
                    "is damaged: it has %" PRIu64 " bytes and its header says %" PRIu64, size,
                    header->size);
    return ARMSYNC_OK;
}

/* It asks first, since passing the limit raises SIGXFSZ. */
static bool lengthen(int fd, uint64_t size) {
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) != 0 || size <= limit.rlim_cur)
        return ftruncate(fd, (off_t)size) == 0;
    errno = EFBIG;
    return false;
}

int write_header(int fd, struct header *header, uint64_t hole) {
    memcpy(header->magic, MAGIC, sizeof MAGIC);
    header->version = version_for(header);
    while (syscall(SYS_getrandom, header->identity, IDENTITY_SIZE, 0) != IDENTITY_SIZE)
        if (errno != EINTR)
            return fail_with_errno(errno);
    bool has_hole = is_elastic(header->kind, header->shape) && lengthen(fd, header->size + hole);
    if ((!has_hole && !lengthen(fd, header->size)) || pwrite(fd, header, STORED_BYTES, 0) < 0)
        return fail_with_errno(errno);
    return ARMSYNC_OK;
}
