#include "os/process.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Spelt out so that older kernel headers will do. The number is the same on every architecture. */
#define SYSCALL_PIDFD_OPEN 434

unsigned long generation = 1, fork_count;

/* Remembered, since a daemon may have left /proc behind with chroot by the time it matters. */
static uint32_t known_namespace;

static void before_fork(void) { fork_count++; }

static void after_fork_in_child(void) {
    generation++;
    if (getppid() == 0) /* The parent is outside this namespace. */
        known_namespace = 0;
}

int follow_forks(void) {
    pid_namespace();
    return pthread_atfork(before_fork, NULL, after_fork_in_child);
}

bool is_main_thread(void) { return syscall(SYS_gettid) == getpid(); }

bool is_dumpable(void) { return prctl(PR_GET_DUMPABLE, 0, 0, 0, 0) == 1; }

uint32_t pid_namespace(void) {
    struct stat status;
    if (!known_namespace && stat("/proc/self/ns/pid", &status) == 0)
        known_namespace = (uint32_t)status.st_ino;
    return known_namespace;
}

bool process_has_ended(int pid) {
    struct pollfd process = {(int)syscall(SYSCALL_PIDFD_OPEN, pid, 0), POLLIN, 0};
    if (process.fd < 0) /* Also before Linux 5.3, and with no descriptor to spare. */
        return kill(pid, 0) != 0 && errno == ESRCH;
    bool ended = poll(&process, 1, 0) > 0 && (process.revents & POLLIN);
    close(process.fd);
    return ended;
}
