/* Publishes the temperature: cc sensor.c $(armsync config --cflags --libs) -o sensor */
#define _POSIX_C_SOURCE 200809L
#include <armsync.h>

#include <stdio.h>
#include <time.h>

int main(void) {
    armsync_latest *latest;
    if (armsync_latest_open(&latest, "watch.celsius", &(armsync_options){.raw = 1}) < 0) {
        fprintf(stderr, "watch.celsius: %s\n", armsync_open_error());
        return 1;
    }
    int result = ARMSYNC_OK;
    for (unsigned number = 0; result == ARMSYNC_OK; number++) {
        float celsius = 21.0f + (float)(number % 10) / 10; /* Made up. */
        result = armsync_latest_set(latest, &celsius, sizeof celsius);
        nanosleep(&(struct timespec){.tv_nsec = 100 * 1000 * 1000}, NULL);
    }
    fprintf(stderr, "watch.celsius: %s\n", armsync_strerror(result));
    return 1;
}
