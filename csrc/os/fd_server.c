#include "os/fd_server.h"

#include "os/process.h"
#include "os/threads.h"

#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <sys/time.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* Guards the rest. */
static struct link offers = {&offers, &offers};
static struct kept_fd server = {.number = -1};
static struct address server_address;

static void lock_offers(void) { pthread_mutex_lock(&lock); }
static void unlock_offers(void) { pthread_mutex_unlock(&lock); }

static void after_fork_in_child(void) {
    drop_fd(&server);
    unlock_offers();
}

int fd_servers_start(void) {
    return pthread_atfork(lock_offers, unlock_offers, after_fork_in_child);
}

/* Room for an address. qemu-user takes a zero byte after one for a part of it. */
static struct address blank_address(void) {
    struct address address = {.size = sizeof address.bytes};
    memset(&address.bytes, 0xff, sizeof address.bytes);
    return address;
}

/* A call that has a time limit is never restarted, on whatever file has the number by then. */
static int open_bound(struct kept_fd *kept, const char *secret, struct timeval limit) {
    int error = open_datagram_socket(kept, 0);
    if (error)
        return error;
    admit_only(kept->number, secret);
    struct sockaddr any = {.sa_family = AF_UNIX}; /* The kernel picks an address. */
    if (setsockopt(kept->number, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) == 0 &&
        setsockopt(kept->number, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0 &&
        bind(kept->number, &any, sizeof any.sa_family) == 0)
        return 0;
    error = errno;
    drop_fd(kept);
    return error;
}

union rights {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof(int))];
};

/* The sender's side. */

static int offered_under(const char *password) {
    FOR_EACH_LINK(link, &offers) {
        struct offer *offer = MEMBER_OF(struct offer, link, link);
        if (memcmp(offer->password, password, PASSWORD_SIZE) == 0)
            return checked_fd(offer->file);
    }
    return -1;
}

static bool serves(uid_t user) {
    return user == geteuid() || user == 0 || geteuid() == 0 || !is_dumpable();
}

static void reply(int from, char *password, struct address *to, uid_t user) {
    union rights rights = {{CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS}};
    lock_offers();
    int fd = serves(user) ? offered_under(password) : -1;
    memcpy(CMSG_DATA(&rights.header), &fd, sizeof fd);
    struct msghdr message = {.msg_name = &to->bytes,
                             .msg_namelen = to->size,
                             .msg_iov = &(struct iovec){password, PASSWORD_SIZE},
                             .msg_iovlen = 1,
                             .msg_control = fd < 0 ? NULL : &rights,
                             .msg_controllen = fd < 0 ? 0 : sizeof rights};
    sendmsg(from, &message, MSG_DONTWAIT); /* A receiver that gets nothing asks again. */
    unlock_offers();
}

/* False if the socket can serve no more. */
static bool answer_one(const struct kept_fd *socket) {
    char password[PASSWORD_SIZE];
    struct address asker = blank_address();
    union { /* There is no room for descriptors, so the kernel drops any that come. */
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(struct ucred))];
    } control = {0};
    struct msghdr message = {.msg_name = &asker.bytes,
                             .msg_namelen = asker.size,
                             .msg_iov = &(struct iovec){password, sizeof password},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    ssize_t size = recvmsg(socket->number, &message, 0);
    if (size < 0)
        return errno == EINTR || errno == EAGAIN;
    struct ucred sender = {.uid = (uid_t)-1};
    if (control.header.cmsg_type == SCM_CREDENTIALS)
        memcpy(&sender, CMSG_DATA(&control.header), sizeof sender);
    asker.size = message.msg_namelen;
    if (size == PASSWORD_SIZE && checked_fd(socket) >= 0)
        reply(socket->number, password, &asker, sender.uid);
    return true;
}

/* Until the program closes the socket. The next offer then starts another thread. */
static void *serve(void *unused) {
    lock_offers();
    struct kept_fd mine = server;
    unlock_offers();
    pthread_setname_np(pthread_self(), "armsync fds");
    while (checked_fd(&mine) >= 0 && answer_one(&mine)) {
    }
    drop_fd(&mine);
    return unused;
}

static int start_serving(const char *secret) {
    int error = open_bound(&server, secret, (struct timeval){.tv_sec = 86400});
    if (error)
        return error;
    setsockopt(server.number, SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int));
    server_address = blank_address();
    error = getsockname(server.number, (struct sockaddr *)&server_address.bytes,
                        &server_address.size) == 0
                ? start_helper(serve, NULL)
                : errno;
    if (error)
        drop_fd(&server);
    return error;
}

int fd_server_offer(struct offer *offer, const struct kept_fd *file,
                    const char password[PASSWORD_SIZE], struct address *address) {
    lock_offers();
    if (!offer->file) {
        offer->file = file;
        memcpy(offer->password, password, PASSWORD_SIZE);
        link_before(&offers, &offer->link);
    }
    int error = checked_fd(&server) < 0 ? start_serving(password) : 0;
    *address = server_address;
    unlock_offers();
    return error;
}

void fd_server_withdraw(struct offer *offer) {
    if (!offer->file)
        return;
    lock_offers();
    link_remove(&offer->link);
    unlock_offers();
}

/* The receiver's side. */

static int ask(int from, const struct address *sender, const char *password, int *fd) {
    struct address padded = blank_address();
    memcpy(&padded.bytes, &sender->bytes, sender->size);
    union rights rights = {0};
    char echo[PASSWORD_SIZE];
    struct msghdr message = {.msg_iov = &(struct iovec){echo, sizeof echo},
                             .msg_iovlen = 1,
                             .msg_control = &rights,
                             .msg_controllen = CMSG_LEN(sizeof(int))};
    if (connect(from, (struct sockaddr *)&padded.bytes, sender->size) != 0 ||
        send(from, password, PASSWORD_SIZE, 0) < 0 || recvmsg(from, &message, MSG_CMSG_CLOEXEC) < 0)
        return errno == ECONNREFUSED ? 0 : errno;
    if (message.msg_controllen && rights.header.cmsg_type == SCM_RIGHTS)
        memcpy(fd, CMSG_DATA(&rights.header), sizeof *fd);
    return *fd < 0 && (message.msg_flags & MSG_CTRUNC) ? EMFILE : 0;
}

int fd_server_fetch(const struct address *sender, const char password[PASSWORD_SIZE], int *fd) {
    struct kept_fd asker = {.number = -1};
    *fd = -1;
    int error = open_bound(&asker, password, (struct timeval){.tv_usec = 200000});
    if (!error)
        error = ask(asker.number, sender, password, fd);
    drop_fd(&asker);
    return error;
}
