/* The two uses that Arm's article "ARM Synchronization Primitives" makes of its locks: a mutex that
 * keeps two threads' output apart, and a semaphore that counts the tasks waiting for workers.
 *
 *     cc article.c $(armsync config --cflags --libs) -o article
 */
#include <armsync.h>

#include <pthread.h>
#include <stdio.h>

#define WAIT ARMSYNC_WFE
#define TASKS 100

static void lock(uint32_t *mutex) { armsync_spin_lock(mutex, WAIT, ARMSYNC_FOREVER); }
static void unlock(uint32_t *mutex) { armsync_spin_unlock(mutex, WAIT); }

/* A device that takes one character at a time. */

static uint32_t output_mutex;

static void *write_lines(void *who) {
    for (int number = 0; number < 3; number++) {
        char line[40];
        snprintf(line, sizeof line, "thread %s wrote line %d whole\n", (char *)who, number);
        lock(&output_mutex);
        for (const char *next = line; *next; next++)
            putchar(*next);
        unlock(&output_mutex);
    }
    return NULL;
}

/* A list of tasks. A task of 0 tells a worker to stop. */

static uint32_t list_mutex, tasks_waiting;
static int list[TASKS + 2], added, taken;

static void add_task(int task) {
    lock(&list_mutex);
    list[added++] = task;
    unlock(&list_mutex);
    armsync_spin_release(&tasks_waiting, WAIT, 1);
}

static int take_task(void) {
    armsync_spin_acquire(&tasks_waiting, WAIT, ARMSYNC_FOREVER);
    lock(&list_mutex);
    int task = list[taken++];
    unlock(&list_mutex);
    return task;
}

static void *do_tasks(void *sum) {
    for (int task; (task = take_task());)
        *(int *)sum += task;
    return NULL;
}

int main(void) {
    pthread_t other, workers[2];
    int sums[2] = {0, 0};
    if (!armsync_backend() || pthread_create(&other, NULL, write_lines, "A"))
        return 1;
    write_lines("B");
    pthread_join(other, NULL);

    for (int i = 0; i < 2; i++)
        if (pthread_create(&workers[i], NULL, do_tasks, &sums[i]))
            return 1;
    for (int task = 1; task <= TASKS + 2; task++)
        add_task(task <= TASKS ? task : 0);
    for (int i = 0; i < 2; i++)
        pthread_join(workers[i], NULL);
    printf("2 workers did %d tasks, which add up to %d\n", TASKS, sums[0] + sums[1]);
    return 0;
}
