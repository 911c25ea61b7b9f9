#include "os/peer.h"

#include "os/process.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

/* A token's lock starts at token << 23. Its length is the process id, which is at most 2^22: the
 * kernel names no owner for this kind of lock, and the gap keeps neighbours from merging. */
#define RANGE_BITS 23
#define FAMILY_SIZE (UINT32_C(1) << FAMILY_BITS)
#define NAMELESS (FAMILY_SIZE / 2)

_Static_assert(sizeof(off_t) == 8, "build with _FILE_OFFSET_BITS=64");

static uint32_t (*exchange_shared)(uint32_t *, uint32_t, uint32_t);

void peers_start(uint32_t (*exchange)(uint32_t *, uint32_t, uint32_t)) {
    exchange_shared = exchange;
}

static uint32_t load_shared(uint32_t *word) { return exchange_shared(word, 0, 0); }

static uint32_t next_number(const struct registry *registry) {
    uint32_t *counter = (uint32_t *)(registry->base + HEADER_NEXT_TOKEN), seen = 0, was;
    while ((was = exchange_shared(counter, seen, seen + 1)) != seen)
        seen = was;
    return seen + 1;
}

static struct flock range(short type, uint32_t first, uint32_t tokens) {
    return (struct flock){.l_type = type,
                          .l_whence = SEEK_SET,
                          .l_start = (off_t)first << RANGE_BITS,
                          .l_len = (off_t)tokens << RANGE_BITS};
}

static int take(int fd, struct flock lock) { return fcntl(fd, F_OFD_SETLK, &lock) ? errno : 0; }

/* F_GETLK reports every description's locks; F_OFD_GETLK leaves out those of the one that asks. */
static bool is_free(int fd, int command, struct flock lock) {
    return fcntl(fd, command, &lock) == 0 && lock.l_type == F_UNLCK;
}

static int open_if_same(const struct registry *registry, const char *path, int flags) {
    int fd = open(path, O_RDWR | O_CLOEXEC | O_NOCTTY | O_NONBLOCK | flags);
    if (fd < 0 || is_same_file(&registry->file, fd))
        return fd;
    close(fd);
    return -1;
}

int registry_reopen(const struct registry *registry) {
    char path[64];
    int kept = checked_fd(&registry->file);
    if (kept >= 0) {
        snprintf(path, sizeof path, "/proc/self/fd/%d", kept);
    } else { /* This way takes a privilege. */
        unsigned long start = (unsigned long)registry->base, page = (unsigned long)getpagesize();
        snprintf(path, sizeof path, "/proc/self/map_files/%lx-%lx", start,
                 start + (registry->size + page - 1) / page * page);
    }
    int fd = open_if_same(registry, path, 0);
    return fd < 0 && registry->path ? open_if_same(registry, registry->path, O_NOFOLLOW) : fd;
}

/* Families. */

static uint32_t first_of(uint32_t family) { return FIRST_FAMILY_TOKEN + family * FAMILY_SIZE; }

static struct flock family_range(short type, uint32_t family) {
    return range(type, first_of(family), FAMILY_SIZE);
}

int registry_lock_family(const struct registry *registry, int fd) {
    return take(fd, family_range(F_RDLCK, registry->family));
}

/* A range changes its namespace only under an exclusive lock, so the shared one keeps it as it
 * is. */
static bool join(struct registry *registry, int fd, uint32_t *entry, uint32_t space) {
    return load_shared(entry) == space && registry_lock_family(registry, fd) == 0 &&
           load_shared(entry) == space;
}

/* A description may be shared, and its own locks never stop it: hence the look and the exchange. */
static bool found(struct registry *registry, int fd, uint32_t *entry, uint32_t space) {
    uint32_t old = load_shared(entry);
    struct flock whole = family_range(F_WRLCK, registry->family);
    if (!is_free(fd, F_GETLK, whole) || take(fd, whole) != 0)
        return false;
    bool named = exchange_shared(entry, old, space) == old;
    return registry_lock_family(registry, fd) == 0 && named;
}

int registry_join_family(struct registry *registry, int fd) {
    uint32_t *entries = (uint32_t *)(registry->base + HEADER_FAMILIES);
    uint32_t space = registry->family_namespace = pid_namespace();
    for (int founding = 0; space && founding < 2; founding++)
        for (registry->family = 0; registry->family < FAMILIES; registry->family++)
            if ((founding ? found : join)(registry, fd, &entries[registry->family], space))
                return 0;
    int error = 0;
    registry->family_namespace = 0;
    for (registry->family = 0; registry->family < FAMILIES; registry->family++)
        if ((error = registry_lock_family(registry, fd)) == 0)
            break;
    return error;
}

static bool shares_ids_with_family(const struct registry *registry) {
    return registry->family_namespace && registry->family_namespace == pid_namespace();
}

/* Tokens. */

static uint32_t lock_new_token(const struct registry *registry, int fd, int pid) {
    /* Once the counter has wrapped, tokens still in use are passed over. The bound is for a file
     * that a stranger has locked whole. */
    int error = EAGAIN;
    for (int tries = 0; error == EAGAIN && tries < 65536; tries++) {
        uint32_t token = next_number(registry) % FIRST_LONE_TOKEN;
        struct flock lock = range(F_WRLCK, token, 0);
        lock.l_len = pid;
        if (token != 0 && (error = take(fd, lock)) == 0)
            return token;
    }
    return 0;
}

void *registry_anchor(const struct registry *registry, int pid, uint32_t *token) {
    int fd = registry_reopen(registry);
    if (fd < 0)
        return NULL;
    *token = lock_new_token(registry, fd, pid);
    void *anchor = *token ? mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0) : MAP_FAILED;
    close(fd);
    return anchor == MAP_FAILED ? NULL : anchor;
}

uint32_t registry_nameless_token(const struct registry *registry) {
    return first_of(registry->family) + NAMELESS + next_number(registry) % NAMELESS;
}

uint32_t registry_family_token(const struct registry *registry) {
    return shares_ids_with_family(registry) ? first_of(registry->family) + (uint32_t)getpid()
                                            : registry_nameless_token(registry);
}

int pid_in_token(uint32_t token) {
    return token >= FIRST_FAMILY_TOKEN && !(token & NAMELESS) ? (int)(token % NAMELESS) : 0;
}

/* Questions. */

/* Replaces `lock` with one that is in its way, if any. False if the kernel could not be asked. */
static bool ask(const struct registry *registry, struct flock *lock) {
    int kept = checked_fd(&registry->file), fd = kept >= 0 ? kept : registry_reopen(registry);
    bool answered = fd >= 0 && fcntl(fd, F_GETLK, lock) == 0;
    if (fd != kept)
        close(fd);
    return answered;
}

bool peer_is_dead(const struct peer *me, uint32_t token) {
    const struct registry *registry = me->registry;
    if (token == me->token || !registry ||
        (token >= FIRST_LONE_TOKEN && token < FIRST_FAMILY_TOKEN))
        return false;
    if (pid_in_token(token) && token - first_of(registry->family) < FAMILY_SIZE &&
        shares_ids_with_family(registry))
        return process_has_ended(pid_in_token(token));
    struct flock lock = range(F_WRLCK, token, 1);
    return ask(registry, &lock) && lock.l_type == F_UNLCK;
}

bool peer_has_company(const struct peer *me) {
    int fd = checked_fd(&me->registry->file);
    uint32_t token = me->token;
    /* A length of 0 is to the end. */
    return fd < 0 || !is_free(fd, F_OFD_GETLK, range(F_WRLCK, 0, token)) ||
           !is_free(fd, F_OFD_GETLK, range(F_WRLCK, token + 1, 0));
}

bool peer_find(const struct registry *registry, uint32_t first, uint32_t last, uint32_t *token,
               int *pid) {
    last = last < FIRST_FAMILY_TOKEN ? last : FIRST_FAMILY_TOKEN - 1;
    struct flock lock = range(F_WRLCK, first, last - first + 1);
    if (first > last || !ask(registry, &lock) || lock.l_type == F_UNLCK)
        return false;
    *token = (uint32_t)(lock.l_start >> RANGE_BITS);
    *pid = (int)lock.l_len;
    return *token >= first && *token <= last; /* A stranger's lock may start anywhere. */
}

/* The kernel reports any one lock in a range, so the range is narrowed until none is lower. */
bool peer_after(const struct registry *registry, uint32_t *token, int *pid) {
    do {
        uint32_t first = *token + 1, lower;
        int its_pid;
        if (!peer_find(registry, first, TOKEN_MASK, token, pid))
            return false;
        while (peer_find(registry, first, *token - 1, &lower, &its_pid))
            *token = lower, *pid = its_pid;
    } while (*pid == NO_ONE_PROCESS);
    return true;
}
