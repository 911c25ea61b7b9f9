#include "lab/team.h"

#include "os/cpu.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

struct team {
    struct lineup lineup;
    void (*body)(struct team *, void *, int);
    void *argument;
    pthread_barrier_t barrier;

    pthread_mutex_t mutex; /* Guards the rest. */
    pthread_cond_t changed;
    int arrived, ended, error;
    char complaint[TEAM_COMPLAINT];
};

void team_meet(struct team *team) { pthread_barrier_wait(&team->barrier); }

static void tell_and_unlock(struct team *team) {
    pthread_cond_signal(&team->changed);
    pthread_mutex_unlock(&team->mutex);
}

void team_give_up(struct team *team, const char *format, ...) {
    va_list values;
    va_start(values, format);
    pthread_mutex_lock(&team->mutex);
    if (!team->complaint[0])
        vsnprintf(team->complaint, sizeof team->complaint, format, values);
    va_end(values);
    tell_and_unlock(team);
    for (;;)
        pause();
}

static int pin(int cpu) {
    cpu_set_t only;
    CPU_ZERO(&only);
    CPU_SET(cpu, &only);
    return sched_setaffinity(0, sizeof only, &only) ? errno : 0;
}

static void *run_member(void *pointer) {
    struct team *team = pointer;
    pthread_mutex_lock(&team->mutex);
    int role = team->arrived++;
    pthread_mutex_unlock(&team->mutex);

    int error = pin(team->lineup.cpus[role]);
    if (team->lineup.spins)
        cpu_assume_company();
    if (!error)
        team->body(team, team->argument, role);

    pthread_mutex_lock(&team->mutex);
    team->ended++;
    team->error = team->error ? team->error : error;
    tell_and_unlock(team);
    return NULL;
}

int team_run(const struct lineup *lineup, void (*body)(struct team *, void *, int), void *argument,
             char complaint[TEAM_COMPLAINT]) {
    complaint[0] = 0;
    struct team *team = malloc(sizeof *team);
    if (!team)
        return ENOMEM;
    *team = (struct team){.lineup = *lineup,
                          .body = body,
                          .argument = argument,
                          .mutex = PTHREAD_MUTEX_INITIALIZER,
                          .changed = PTHREAD_COND_INITIALIZER};
    pthread_t threads[TEAM_MOST];
    int error = pthread_barrier_init(&team->barrier, NULL, (unsigned)lineup->size);
    for (int role = 0; !error && role < lineup->size; role++)
        error = pthread_create(&threads[role], NULL, run_member, team);
    if (error)
        return error;

    pthread_mutex_lock(&team->mutex);
    while (team->ended < lineup->size && !team->error && !team->complaint[0])
        pthread_cond_wait(&team->changed, &team->mutex);
    error = team->error;
    memcpy(complaint, team->complaint, TEAM_COMPLAINT);
    pthread_mutex_unlock(&team->mutex);
    if (error || complaint[0])
        return error;

    for (int role = 0; role < lineup->size; role++)
        pthread_join(threads[role], NULL);
    pthread_barrier_destroy(&team->barrier);
    free(team);
    return 0;
}

int end_with_parent(void) { return prctl(PR_SET_PDEATHSIG, SIGKILL) ? errno : 0; }
