#include "lib/named.h"

#include "lib/ending.h"
#include "lib/failure.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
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

static int advise_removal(int result, const char *path, uid_t owner) {
    return advise(result, "remove it with `sudo rm %s`%s", path,
                  owner ? "" : ", if a run under sudo left it");
}

/* Trust would be no use to a caller that the file's mode keeps out. */
static int judge(int handle, const char *path, struct trust trust, int flags) {
    struct stat status;
    char link[LINK_SIZE];
    if (fstat(handle, &status) != 0)
        return fail_with_errno(errno);
    if (S_ISLNK(status.st_mode))
        return fail(result_for_errno(ELOOP),
                    "armsync does not follow symbolic links; use its target's name");
    bool is_mine = status.st_uid == geteuid();
    if (!is_mine &&
        faccessat(AT_FDCWD, link_to(handle, link), flags ? R_OK | W_OK : R_OK, AT_EACCESS) &&
        errno == EACCES) {
        fail(result_for_errno(EACCES),
             "owned by user %u, with mode %04o; have its creator pass group=, or ", status.st_uid,
             status.st_mode & 0777);
        return advise_removal(ARMSYNC_DENIED, path, status.st_uid);
    }
    if (!is_mine && status.st_uid != trust.owner && status.st_gid != trust.group) {
        fail(result_for_errno(EACCES), "owned by user %u; pass owner=%u to trust that user%s, or ",
             status.st_uid, status.st_uid, status.st_uid ? "" : " (in C, ARMSYNC_ROOT)");
        return advise_removal(ARMSYNC_DENIED, path, status.st_uid);
    }
    if (!S_ISREG(status.st_mode))
        return fail(ARMSYNC_DAMAGED,
                    "is not an armsync object: it is not a regular file; choose another name");
    return ARMSYNC_OK;
}

int open_file(const char *path, struct trust trust, int flags, int *fd) {
    /* O_PATH lets the file be judged before it is opened, and the same file be opened
     * afterwards. */
    int handle = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (handle < 0)
        return fail_with_errno(errno);
    char link[LINK_SIZE];
    int result = judge(handle, path, trust, flags);
    if (!result && (*fd = above_stdio(open(link_to(handle, link), flags | O_CLOEXEC))) < 0)
        result = errno == EACCES ? fail(result_for_errno(EACCES),
                                        "its mode keeps its owner out; change that with chmod")
                                 : fail_through_link(errno);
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

bool has_the_shape(const struct opening *opening, const struct header *header) {
    for (int i = 0; i < SHAPE_SIZE; i++)
        if ((opening->given >> i & 1) &&
            !shape_agrees(header->kind, header->shape, i, opening->shape[i]))
            return false;
    return true;
}

static int attach(const struct opening *opening, const char *path, struct object **out) {
    int fd, result = open_file(path, opening->trust, O_RDWR, &fd);
    if (result)
        return result;
    if (!(result = open_object(fd, path, out)) && (result = check(&(*out)->header, opening->kind)))
        release_object(*out);
    if ((result == ARMSYNC_DAMAGED || result == ARMSYNC_WRONG_KIND) && has_magic(fd))
        advise(result, "; choose another name, or remove it with `armsync rm %s`",
               path + sizeof NAMED_FOLDER);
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

/* systemd's SystemCallFilter=~@privileged kills a caller of fchown, so it is called only if
 * needed. */
static int give_to_group(int fd, int64_t group) {
    struct stat status;
    if (group == NOBODY || (fstat(fd, &status) == 0 && status.st_gid == group) ||
        fchown(fd, (uid_t)-1, (gid_t)group) == 0)
        return ARMSYNC_OK;
    return errno != EPERM ? fail_with_errno(errno)
                          : fail(result_for_errno(EPERM),
                                 "this process is not in group %" PRId64 "; add its user to that "
                                 "group and log in again, or name it in the unit's Group=",
                                 group);
}

/* Builds the object in a file with no name, and then links that as `first_path`: nobody sees it
 * half made. */
static int create(const struct opening *opening, const char *path, const char *first_path,
                  struct object **out) {
    struct stat status;
    if (lstat(first_path, &status) == 0) /* It says so even if there is no room for a second one. */
        return fail_with_errno(EEXIST);
    int fd = above_stdio(open(NAMED_FOLDER, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
    if (fd < 0)
        return fail_with_errno(errno);
    char link[LINK_SIZE];
    *out = NULL;
    int result = fchmod(fd, opening->mode | 0600) /* Unlike open, this ignores the umask. */
                     ? fail_with_errno(errno)
                     : give_to_group(fd, opening->trust.group);
    if (!result)
        result = map_and_reserve(opening, fd, path, out);
    if (!result && opening->fill)
        result = opening->fill(*out, opening->context);
    if (!result && (fchmod(fd, opening->mode) ||
                    linkat(AT_FDCWD, link_to(fd, link), AT_FDCWD, first_path, AT_SYMLINK_FOLLOW)))
        result = fail_through_link(errno);
    int error = errno;
    if (result && *out)
        release_object(*out);
    close(fd);
    errno = error;
    return result;
}

/* Replacing. */

static bool is_as_asked(const struct opening *opening, struct object *object,
                        const struct stat *status) {
    int64_t group = opening->trust.group;
    return !check(&object->header, opening->kind) && has_the_shape(opening, &object->header) &&
           (group == NOBODY || status->st_gid == group) && !object_is_shut_down(object);
}

/* Under the old file's lock. ARMSYNC_EXISTS if another has been quicker. A kill may leave the name
 * that is used on the way, so that is one which the next to try will find. */
static int swap_in(const struct opening *opening, const char *path, const struct stat *old,
                   struct object **out) {
    char on_the_way[PATH_SIZE];
    struct stat now;
    if (lstat(path, &now) != 0 || now.st_ino != old->st_ino)
        return ARMSYNC_EXISTS;
    snprintf(on_the_way, sizeof on_the_way, NAMED_FOLDER "/.armsync-replacing-%" PRIu64,
             (uint64_t)old->st_ino);
    if (unlink(on_the_way) != 0 && errno != ENOENT)
        return fail(result_for_errno(errno), "%s is in the way; remove it", on_the_way);
    int result = create(opening, path, on_the_way, out);
    if (!result && rename(on_the_way, path) != 0) {
        result = fail_with_errno(errno);
        unlink(on_the_way);
        release_object(*out);
    }
    return result;
}

static int replace_file(const struct opening *opening, const char *path, int fd,
                        const struct stat *status, struct object **out) {
    if (status->st_uid != geteuid()) {
        fail(result_for_errno(EACCES),
             "is shut down or has other settings, and only user %u can replace it; or ",
             status->st_uid);
        return advise_removal(ARMSYNC_DENIED, path, status->st_uid);
    }
    if (flock(fd, LOCK_EX | LOCK_NB) != 0)
        return errno == EWOULDBLOCK ? ARMSYNC_IN_USE : fail_with_errno(errno);
    int result = swap_in(opening, path, status, out), error = errno;
    flock(fd, LOCK_UN);
    errno = error;
    return result;
}

/* A file that is damaged or of a later format is replaced too, but not one that is not
 * armsync's. */
static int attach_or_replace(const struct opening *opening, const char *path, struct object **out) {
    struct object *old = NULL;
    struct stat status;
    int fd, result = open_file(path, opening->trust, O_RDWR, &fd);
    if (result)
        return result;
    result = fstat(fd, &status) ? fail_with_errno(errno) : open_object(fd, path, &old);
    if (!result && is_as_asked(opening, old, &status)) {
        *out = old;
    } else if (!result || (result == ARMSYNC_DAMAGED && has_magic(fd))) {
        int error = (result = replace_file(opening, path, fd, &status, out)) ? errno : 0;
        if (old && !result)
            shut_object_down(old);
        if (old)
            release_object(old);
        errno = error;
    }
    close_quietly(fd);
    return result;
}

int open_named(const struct opening *opening, struct object **out) {
    char path[PATH_SIZE];
    int result = path_for(opening->name, path), how = opening->create;
    if (result)
        return result;
    do { /* It goes round when another process creates, replaces or unlinks the name meanwhile. */
        result = how == ARMSYNC_CREATE    ? ARMSYNC_NOT_FOUND
                 : how == ARMSYNC_REPLACE ? attach_or_replace(opening, path, out)
                                          : attach(opening, path, out);
        if (result == ARMSYNC_NOT_FOUND && how != ARMSYNC_ATTACH)
            result = create(opening, path, path, out);
    } while (result == ARMSYNC_EXISTS && how != ARMSYNC_CREATE);
    return result == ARMSYNC_EXISTS
               ? advise(result,
                        "; leave `create` out to attach to it, or remove it with `armsync rm %s`",
                        path + sizeof NAMED_FOLDER)
           : result == ARMSYNC_NOT_FOUND
               ? advise(result, "; start the program that creates it, or wait for that with open()")
               : result;
}
