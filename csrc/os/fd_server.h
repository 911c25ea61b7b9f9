/* Handing a segment's descriptor to a process that cannot open it for itself.
 *
 * The kernel closes /proc/PID/fd even to a process of the same user, if their groups or their
 * capabilities differ, and a sender cannot tell who will load its pickle. So it runs one thread,
 * which needs no GIL and sleeps on a datagram socket.
 *
 * A request is a segment's password. The reply is the same bytes, with the descriptor if the
 * segment is still on offer. All of one process's passwords start with the same secret, so that a
 * stranger cannot fill the socket's buffer with replies that it never reads. An ordinary process
 * serves only its own user and root. One that is root, or that /proc hides because it has changed
 * its privileges, serves whoever has the password, since its workers may be other users.
 */
#pragma once

#include "os/datagram.h"
#include "os/list.h"

#define PASSWORD_SIZE (2 * SECRET_SIZE)

struct offer {
    const struct kept_fd *file; /* NULL unless it is on offer. */
    char password[PASSWORD_SIZE];
    struct link link;
};

struct address {
    struct sockaddr_un bytes;
    socklen_t size;
};

/* Those that return an int give 0 or an errno. */
int fd_servers_start(void);

/* Starts the thread if there is none. One that is on offer already keeps its password. */
int fd_server_offer(struct offer *, const struct kept_fd *file, const char password[PASSWORD_SIZE],
                    struct address *);
void fd_server_withdraw(struct offer *);

/* Sets `fd` to a new descriptor, or to -1 if the sender has ended or has let the segment go. After
 * EINTR or EAGAIN, ask again: that is how a sender's death in the meantime is found. */
int fd_server_fetch(const struct address *, const char password[PASSWORD_SIZE], int *fd);
