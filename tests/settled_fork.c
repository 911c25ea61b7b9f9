/* Linked into the build that tools/sanitize tests.
 *
 * Unlike glibc, GCC 12's AddressSanitizer does not take its allocator's locks round fork().
 * A child then hangs in malloc if another thread held one, which is likely while a thread starts or
 * ends. A sleeping thread holds none, so fork() first lets the other threads fall asleep. */
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define MICROSECONDS_PER_LOOK 200
#define MOST_LOOKS 1000 /* A thread may be spinning. */

static bool is_busy(int tasks, const char *task) {
    char text[512] = "";
    snprintf(text, sizeof text, "%s/stat", task);
    int fd = openat(tasks, text, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    ssize_t length = read(fd, text, sizeof text);
    close(fd);
    const char *name_end = length > 0 ? memrchr(text, ')', (size_t)length) : NULL;
    return name_end && (name_end[2] == 'R' || name_end[2] == 'D');
}

static int busy_threads(void) {
    int count = 0;
    DIR *tasks = opendir("/proc/self/task");
    if (!tasks)
        return 0;
    for (const struct dirent *entry; (entry = readdir(tasks));)
        count += entry->d_name[0] != '.' && is_busy(dirfd(tasks), entry->d_name);
    closedir(tasks);
    return count;
}

static void settle(void) {
    for (int looks = 0; looks < MOST_LOOKS && busy_threads() > 1; looks++)
        usleep(MICROSECONDS_PER_LOOK);
}

__attribute__((constructor)) static void install(void) { pthread_atfork(settle, NULL, NULL); }
