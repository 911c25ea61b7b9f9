#include "lib/named.h"

#include "lib/failure.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define LINK_SIZE 32

int path_for(const char *name, char path[PATH_SIZE]) {
    name += *name == '/';
    if (strchr(name, '/'))
        return fail(ARMSYNC_INVALID, "may have a '/' only at its start");
    if (!*name || !strcmp(name, ".") || !strcmp(name, "..") || strlen(name) > LONGEST_NAME)
        return fail(ARMSYNC_INVALID, "must be a file name of 1 to %d bytes", LONGEST_NAME);
    snprintf(path, PATH_SIZE, NAMED_FOLDER "/%s", name);
    return ARMSYNC_OK;
}

static const char *link_to(int fd, char link[LINK_SIZE]) {
    snprintf(link, LINK_SIZE, "/proc/self/fd/%d", fd);
    return link;
}

static int fail_through_link(int error) {
    return error == ENOENT ? fail(ARMSYNC_UNSUPPORTED, "armsync needs /proc to be mounted")
                           : fail_with_errno(error);
}

/* Attaching. */

static int judge(int handle, int64_t owner) {
    struct stat status;
    if (fstat(handle, &status) != 0)
        return fail_with_errno(errno);
    if (S_ISLNK(status.st_mode))
        return fail(result_for_errno(ELOOP), "armsync does not follow symbolic links");
    if (status.st_uid != geteuid() && status.st_uid != owner)
        return fail(result_for_errno(EACCES),
                    "owned by user %u; pass owner=%u to trust that user%s", status.st_uid,
                    status.st_uid, status.st_uid ? "" : " (in C, ARMSYNC_ROOT)");
    if (!S_ISREG(status.st_mode))
        return fail(ARMSYNC_DAMAGED, "is not an armsync object: it is not a regular file");
    return ARMSYNC_OK;
}

int open_file(const char *path, int64_t owner, int flags, int *fd) {
    /* O_PATH lets the file be judged before it is opened, and the same file be opened afterwards. */
    int handle = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (handle < 0)
        return fail_with_errno(errno);
    char link[LINK_SIZE];
    int result = judge(handle, owner);
    if (!result && (*fd = above_stdio(open(link_to(handle, link), flags | O_CLOEXEC))) < 0)
        result = fail_through_link(errno);
    close_quietly(handle);
    return result;
}

static int check(const struct header *header, uint32_t kind) {
    if (kind != NO_KIND && header->kind != kind)
        return fail(ARMSYNC_WRONG_KIND, "holds a %s, not a %s", name_of_kind(header->kind),
                    name_of_kind(kind));
    if (header->size != size_of_file(header->kind, header->shape))
        return fail(ARMSYNC_DAMAGED, "is damaged: the sizes in its header do not fit the file");
    return ARMSYNC_OK;
}

static int attach(const struct opening *opening, const char *path, struct object **out) {
    int fd, result = open_file(path, opening->owner, O_RDWR, &fd);
    if (result)
        return result;
    if (!(result = open_object(fd, path, out)) && (result = check(&(*out)->header, opening->kind)))
        release_object(*out);
    close_quietly(fd);
    return result;
}

/* Creating. */

static int reserve_at_once(int fd, uint64_t size) {
    int error = reserve_pages(fd, 0, (int64_t)size);
    return error ? fail_with_errno(error) : ARMSYNC_OK;
}

/* Takes the pages now, since a sparse file would raise SIGBUS when they ran out. That is slow, so
 * whatever can refuse the object at once comes first. */
static int map_and_reserve(const struct opening *opening, int fd, const char *path,
                           struct object **out) {
    struct header header = {.kind = opening->kind};
    memcpy(header.shape, opening->shape, sizeof header.shape);
    if (!(header.size = size_of_file(header.kind, header.shape)))
        return fail(ARMSYNC_INVALID, "cannot be a %s of those sizes", name_of_kind(header.kind));
    struct statvfs space = {0}; /* No blocks means no limit. */
    fstatvfs(fd, &space);
    uint64_t available = (uint64_t)space.f_bavail * space.f_frsize;
    int result = space.f_blocks && header.size > available ? result_for_errno(ENOSPC)
                                                           : format_object(fd, path, &header, out);
    if (!result)
        result = (opening->reserve ? opening->reserve : reserve_at_once)(fd, header.size);
    if (result == ARMSYNC_NO_MEMORY && errno == ENOSPC)
        fail(result, "%" PRIu64 " bytes are needed and " NAMED_FOLDER " has %" PRIu64 " free",
             header.size, available);
    return result;
}

/* Builds the object in a file with no name, and then links that: nobody sees it half made. */
static int create(const struct opening *opening, const char *path, struct object **out) {
    struct stat status;
    if (lstat(path, &status) == 0) /* It says so even if there is no room for a second one. */
        return fail_with_errno(EEXIST);
    int fd = above_stdio(open(NAMED_FOLDER, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
    if (fd < 0)
        return fail_with_errno(errno);
    char link[LINK_SIZE];
    *out = NULL;
    int result = fchmod(fd, opening->mode | 0600) /* Unlike open, this ignores the umask. */
                     ? fail_with_errno(errno)
                     : map_and_reserve(opening, fd, path, out);
    if (!result && opening->fill)
        result = opening->fill(*out, opening->context);
    if (!result && (fchmod(fd, opening->mode) ||
                    linkat(AT_FDCWD, link_to(fd, link), AT_FDCWD, path, AT_SYMLINK_FOLLOW)))
        result = fail_through_link(errno);
    int error = errno;
    if (result && *out)
        release_object(*out);
    close(fd);
    errno = error;
    return result;
}

int open_named(const struct opening *opening, struct object **out) {
    char path[PATH_SIZE];
    int result = path_for(opening->name, path);
    if (result || opening->create == ARMSYNC_CREATE)
        return result ? result : create(opening, path, out);
    /* It goes round when another process creates or unlinks the name meanwhile. */
    while ((result = attach(opening, path, out)) == ARMSYNC_NOT_FOUND && !opening->create &&
           (result = create(opening, path, out)) == ARMSYNC_EXISTS) {
    }
    return result;
}
