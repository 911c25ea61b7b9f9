/* Local datagram sockets. Their addresses are abstract, so they leave no file. */
#pragma once

#include "os/descriptor.h"

#include <sys/socket.h>
#include <sys/un.h>

#define SECRET_SIZE 8

/* Returns 0 or an errno. `flags` is 0 or SOCK_NONBLOCK. */
int open_datagram_socket(struct kept_fd *, int flags);

/* Any process can send to an abstract address. From now on the kernel drops, and wakes nobody for,
 * a datagram that does not start with the secret. A sandbox that has no filters lets all in. */
void admit_only(int fd, const char secret[SECRET_SIZE]);
