/* A sensor's driver, which sends each reading to whoever reads the queue: see read_sensor.py.
 *
 *     cc sensor.c $(armsync config --cflags --libs) -o sensor
 *     ./sensor & python read_sensor.py
 */
#define _POSIX_C_SOURCE 200809L
#include <armsync.h>

#include <signal.h>
#include <stdio.h>
#include <time.h>

struct reading {
    uint32_t number;
    float celsius;
};

static armsync_queue *readings;
static volatile sig_atomic_t is_stopping;

static void stop(int signal_number) {
    (void)signal_number;
    is_stopping = 1;
    armsync_queue_cancel(readings); /* In case a put is waiting for room. */
}

int main(int count, char **arguments) {
    const char *name = count > 1 ? arguments[1] : "readings";
    int result = armsync_queue_open(&readings, name, &(armsync_options){.maxsize = 100, .raw = 1});
    if (result != ARMSYNC_OK) {
        fprintf(stderr, "%s: %s\n", name, armsync_open_error());
        return 1;
    }
    struct sigaction stopping = {.sa_handler = stop};
    sigaction(SIGINT, &stopping, NULL);
    sigaction(SIGTERM, &stopping, NULL);

    for (uint32_t number = 0; !is_stopping && result == ARMSYNC_OK; number++) {
        struct reading reading = {number, 21.0f + (float)(number % 10) / 10}; /* Made up. */
        result = armsync_queue_put(readings, &reading, sizeof reading, ARMSYNC_FOREVER);
        nanosleep(&(struct timespec){.tv_nsec = 10 * 1000 * 1000}, NULL);
    }
    if (is_stopping) /* The exit closes the queue, so a second signal can still use the handle. */
        return 0;
    fprintf(stderr, "%s: %s\n", name, armsync_strerror(result));
    return 1;
}
