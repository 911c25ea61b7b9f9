#include "os/segment.h"

#include "os/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The start of the header, as far as the end of its random identity. */
#define IDENTIFYING_BYTES 40

struct peer lone_peer;
__thread bool is_onlooker;

/* Held across fork, so that no child inherits a description that is about to become an anchor. */
static pthread_mutex_t anchors_lock = PTHREAD_MUTEX_INITIALIZER;
static struct link anchors = {&anchors, &anchors};

/* The process id makes it unique in one PID namespace; the clock makes a clash across two rare. */
static void name_lone_peer(void) {
    uint32_t salt = (uint32_t)(clock_now() / MICROSECOND);
    lone_peer.token = FIRST_LONE_TOKEN +
                      ((uint32_t)getpid() | salt << 22) % (FIRST_FAMILY_TOKEN - FIRST_LONE_TOKEN);
}

static void lock_anchors(void) { pthread_mutex_lock(&anchors_lock); }
static void unlock_anchors(void) { pthread_mutex_unlock(&anchors_lock); }

/* qemu-user accepts MADV_DONTFORK and ignores it. One anchor tells for them all. */
static bool anchors_were_inherited(void) {
    if (link_is_alone(&anchors))
        return false;
    struct segment *first = MEMBER_OF(struct segment, anchored, anchors.next);
    /* It only asks whether the page is mapped. systemd's filter kills a caller of mincore. */
    return msync(first->anchor, SEGMENT_HEADER_SIZE, MS_ASYNC) == 0 &&
           memcmp(first->anchor, first->registry.base, IDENTIFYING_BYTES) == 0;
}

static void after_fork_in_child(void) {
    name_lone_peer();
    if (anchors_were_inherited())
        FOR_EACH_LINK(each, &anchors) {
            munmap(MEMBER_OF(struct segment, anchored, each)->anchor, SEGMENT_HEADER_SIZE);
        }
    link_init(&anchors);
    unlock_anchors();
}

int segments_start(void) {
    name_lone_peer();
    return pthread_atfork(lock_anchors, unlock_anchors, after_fork_in_child);
}

static bool take_own_token(struct segment *segment) {
    if (!(segment->anchor = registry_anchor(&segment->registry, getpid(), &segment->me.token)))
        return false;
    madvise(segment->anchor, SEGMENT_HEADER_SIZE, MADV_DONTFORK);
    link_before(&anchors, &segment->anchored);
    return true;
}

bool segment_is_joined(const struct segment *segment) {
    lock_anchors();
    bool is_joined = segment->joined_in == generation;
    unlock_anchors();
    return is_joined;
}

void segment_join(struct segment *segment) {
    lock_anchors();
    if (segment->joined_in != generation) {
        segment->anchor = NULL;
        if (is_onlooker || !take_own_token(segment))
            segment->me.token = registry_family_token(&segment->registry);
        segment->joined_in = generation;
    }
    unlock_anchors();
}

int segment_open(struct segment *segment, int fd, size_t size, const char *path) {
    if (size < SEGMENT_HEADER_SIZE)
        return EINVAL;
    void *base = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (base == MAP_FAILED)
        return errno;
    *segment = (struct segment){.registry = {.base = base, .size = size},
                                .me.registry = &segment->registry};
    int error = keep_fd(&segment->registry.file, fd);
    if (!error && path && !(segment->registry.path = strdup(path)))
        error = ENOMEM;
    if (error || (error = registry_join_family(&segment->registry, fd)))
        segment_close(segment);
    else
        segment_join(segment);
    return error;
}

int create_memory_file(void) {
    /* Spelt out for conda's toolchain, whose C library is from before these. */
    enum { CLOSE_ON_EXEC = 1, ALLOW_SEALING = 2, ADD_SEALS = 1033, SEAL_SHRINK = 2 };
    int fd = (int)syscall(SYS_memfd_create, "armsync", CLOSE_ON_EXEC | ALLOW_SEALING);
    if (fd >= 0)
        fcntl(fd, ADD_SEALS, SEAL_SHRINK);
    return fd;
}

int segment_create(struct segment *segment, size_t size) {
    int fd = create_memory_file();
    if (fd < 0)
        return errno;
    int error = ftruncate(fd, (off_t)size) ? errno : segment_open(segment, fd, size, NULL);
    close(fd);
    return error;
}

void segment_close(struct segment *segment) {
    if (segment_is_joined(segment) && segment->anchor) {
        lock_anchors();
        link_remove(&segment->anchored);
        munmap(segment->anchor, SEGMENT_HEADER_SIZE);
        unlock_anchors();
    }
    region_close(&segment->region);
    drop_fd(&segment->registry.file);
    free(segment->registry.path);
    munmap(segment->registry.base, segment->registry.size);
    segment->registry.base = NULL;
}

int segment_fd(struct segment *segment) {
    struct registry *registry = &segment->registry;
    int fd = checked_fd(&registry->file);
    if (fd >= 0)
        return fd;
    lock_anchors(); /* Only one thread is to open it again. */
    if (checked_fd(&registry->file) < 0 && (fd = registry_reopen(registry)) >= 0)
        take_fd(&registry->file, fd);
    fd = checked_fd(&registry->file);
    unlock_anchors();
    return fd;
}

bool segment_is_replaced(const struct segment *segment) {
    const struct registry *registry = &segment->registry;
    struct stat status;
    return registry->path && lstat(registry->path, &status) == 0 &&
           (status.st_ino != registry->file.inode || status.st_dev != registry->file.device);
}

/* Maps the same pages at the same address through a description that no other process shares. */
static bool map_afresh(struct registry *registry) {
    int fd = registry_reopen(registry);
    if (fd < 0)
        return false;
    bool done = registry_lock_family(registry, fd) == 0 &&
                mmap(registry->base, registry->size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED,
                     fd, 0) != MAP_FAILED &&
                replace_fd(&registry->file, fd) == 0;
    close(fd);
    return done;
}

bool segment_is_alone(struct segment *segment) {
    segment_join(segment);
    /* A child that has not used the segment has no lock but the family's, on our own description.
     * It shows once we have left that description to it. */
    return !peer_has_company(&segment->me) && map_afresh(&segment->registry) &&
           !peer_has_company(&segment->me);
}

int reserve_pages(int fd, int64_t offset, int64_t length) {
    /* In Linux 6.1, any signal makes tmpfs undo the whole call, so under a fast timer none ends. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    int error;
    while ((error = posix_fallocate(fd, offset, length)) == EINTR) { /* It was stopped. */
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return error;
}

void prefault(void *start, size_t size) {
    enum { POPULATE_WRITE = 23 }; /* From Linux 5.14, which older headers do not know. */
    madvise(start, size, POPULATE_WRITE);
}

/* By glibc's malloc. A smaller block mostly has its pages, and a prefault would only walk them. */
#define ALWAYS_MAPPED_AFRESH (sizeof(void *) > 4 ? 32u << 20 : 512u << 10)

void prepare_to_fill(void *start, size_t size) {
    uintptr_t page = (uintptr_t)getpagesize();
    uintptr_t from = ((uintptr_t)start + page - 1) & -page, to = ((uintptr_t)start + size) & -page;
    if (from < to)
        madvise((void *)from, to - from, MADV_HUGEPAGE);
    if (size >= ALWAYS_MAPPED_AFRESH)
        prefault((void *)from, to - from);
}
