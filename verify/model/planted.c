/* Switches on one of the faults that planting.py has put into a copy of the core. */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#define MOST_FAULTS 256

static bool is_reached[MOST_FAULTS];
static int chosen = -1;

bool is_planted(int number) {
    is_reached[number] = true;
    return number == chosen;
}

__attribute__((constructor)) static void choose_fault(void) {
    if (getenv("PLANTED"))
        chosen = atoi(getenv("PLANTED"));
}

__attribute__((destructor)) static void list_those_reached(void) {
    for (int number = 0; number < MOST_FAULTS; number++)
        if (is_reached[number])
            printf("planted %d\n", number);
}
