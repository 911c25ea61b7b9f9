#include "os/threads.h"

#include "os/clock.h"
#include "os/cpu.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>

#define HELPER_STACK_SIZE (256 * 1024)

int start_helper(void *(*body)(void *), void *argument) {
    pthread_t thread;
    pthread_attr_t attributes;
    sigset_t all, before;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, HELPER_STACK_SIZE);
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    int error = pthread_create(&thread, &attributes, body, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    return error;
}

struct job {
    void (*body)(void *, int);
    void *argument;
    int role, cpu, error;
};

static void *run_job(void *pointer) {
    struct job *job = pointer;
    cpu_set_t only;
    CPU_ZERO(&only);
    CPU_SET(job->cpu, &only);
    job->error = sched_setaffinity(0, sizeof only, &only) ? errno : 0;
    cpu_assume_company();
    job->body(job->argument, job->role); /* Even after an error, since its partner waits for it. */
    return NULL;
}

int run_pinned(void (*body)(void *, int), void *argument, const int *cpus, int count) {
    struct job jobs[MOST_PINNED];
    pthread_t threads[MOST_PINNED];
    int started = 0, error = 0;
    for (; started < count; started++) {
        jobs[started] = (struct job){body, argument, started, cpus[started], 0};
        if ((error = pthread_create(&threads[started], NULL, run_job, &jobs[started])))
            break;
    }
    while (started--) {
        pthread_join(threads[started], NULL);
        error = error ? error : jobs[started].error;
    }
    return error;
}

int64_t thread_cpu_time(void) {
    struct timespec used;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    return used.tv_sec * SECOND + used.tv_nsec;
}

void thread_sleep(int64_t nanoseconds) {
    struct timespec time = {(time_t)(nanoseconds / SECOND), (long)(nanoseconds % SECOND)};
    clock_nanosleep(CLOCK_MONOTONIC, 0, &time, NULL);
}
