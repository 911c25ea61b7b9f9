/* A descriptor that the library keeps, in a process that may close it behind our back.
 *
 * A daemon closes every descriptor, and the number then goes to some file of its own. So a kept
 * descriptor is checked before every use, and one that is no longer ours is neither used nor
 * closed. The check goes by the inode, which all eventfds and epolls share, so we keep none.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct kept_fd {
    int number; /* -1 for none. */
    uint64_t device, inode;
    int64_t position; /* Tells our description from the program's own of the same file. */
};

/* Keeps a copy of `fd`, never as number 0, 1 or 2, where a stray print would reach it. The file
 * position is ours from then on. Returns 0 or an errno. */
int keep_fd(struct kept_fd *, int fd);

/* The same, but it takes over `fd`, which is close-on-exec, and so needs no second number. */
int take_fd(struct kept_fd *, int fd);

/* A pipe whose ends never block. */
int keep_pipe(struct kept_fd *reader, struct kept_fd *writer);

/* The number, or -1 if it is no longer ours. */
int checked_fd(const struct kept_fd *);

/* Whether `fd` is open on the file that was kept. */
bool is_same_file(const struct kept_fd *, int fd);

/* Keeps a copy of `fd`, of the same file, instead: under the same number if that is still ours. */
int replace_fd(struct kept_fd *, int fd);

void drop_fd(struct kept_fd *);

/* Moves a new descriptor off 0, 1 and 2, where a daemon's stray print would reach the file. It
 * passes a failure on: -1, with errno set. */
int above_stdio(int fd);

/* Closes, and leaves errno alone. */
void close_quietly(int fd);
