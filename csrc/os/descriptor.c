#include "os/descriptor.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#define FIRST_NUMBER 3
/* Any position will do that a program is unlikely to leave a file at. A pipe has none: -1. */
#define POSITION 0x61726d73

static struct kept_fd mark_as_ours(int fd, const struct stat *status) {
    return (struct kept_fd){fd, status->st_dev, status->st_ino, lseek(fd, POSITION, SEEK_SET)};
}

int keep_fd(struct kept_fd *kept, int fd) {
    struct stat status;
    kept->number = -1;
    if (fstat(fd, &status) != 0)
        return errno;
    int copy = fcntl(fd, F_DUPFD_CLOEXEC, FIRST_NUMBER);
    if (copy < 0)
        return errno == EINVAL ? EMFILE : errno; /* The limit is below FIRST_NUMBER. */
    *kept = mark_as_ours(copy, &status);
    return 0;
}

int take_fd(struct kept_fd *kept, int fd) {
    struct stat status;
    if (fd >= FIRST_NUMBER && fstat(fd, &status) == 0) {
        *kept = mark_as_ours(fd, &status);
        return 0;
    }
    int error = keep_fd(kept, fd);
    close(fd);
    return error;
}

int keep_pipe(struct kept_fd *reader, struct kept_fd *writer) {
    int ends[2];
    reader->number = writer->number = -1;
    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0)
        return errno;
    int error = take_fd(reader, ends[0]);
    if (!error)
        return take_fd(writer, ends[1]);
    close(ends[1]);
    return error;
}

bool is_same_file(const struct kept_fd *kept, int fd) {
    struct stat status;
    return fd >= 0 && fstat(fd, &status) == 0 && status.st_dev == kept->device &&
           status.st_ino == kept->inode;
}

int checked_fd(const struct kept_fd *kept) {
    int fd = kept->number;
    bool ours =
        is_same_file(kept, fd) && (kept->position < 0 || lseek(fd, 0, SEEK_CUR) == kept->position);
    return ours ? fd : -1;
}

int replace_fd(struct kept_fd *kept, int fd) {
    int number = checked_fd(kept);
    if (number < 0 || number == fd)
        return keep_fd(kept, fd);
    lseek(fd, kept->position, SEEK_SET);
    return dup3(fd, number, O_CLOEXEC) < 0 ? errno : 0;
}

void drop_fd(struct kept_fd *kept) {
    int fd = checked_fd(kept);
    if (fd >= 0)
        close(fd);
    kept->number = -1;
}

void close_quietly(int fd) {
    int error = errno;
    close(fd);
    errno = error;
}

int above_stdio(int fd) {
    if (fd < 0 || fd >= FIRST_NUMBER)
        return fd;
    int copy = fcntl(fd, F_DUPFD_CLOEXEC, FIRST_NUMBER);
    if (copy < 0 && errno == EINVAL)
        errno = EMFILE;
    close_quietly(fd);
    return copy;
}
