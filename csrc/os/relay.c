#include "os/relay.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Never freed, since a handler may still be running in another thread when the relay ends. */
static struct sleeper sleeper;
static void (*volatile handlers[NSIG])(int);
static bool relaying;
/* Whoever replaces the relay may go on to call it, so wrapping that one could make a circle. */
static enum { PLAIN, WRAPPED, REPLACED } states[NSIG];

bool is_main_thread(void) { return syscall(SYS_gettid) == getpid(); }

static void relay(int number) {
    handlers[number](number);
    int saved = errno;
    if (is_main_thread()) /* The signal itself ends a sleep that has begun. */
        futex_forestall(&sleeper);
    else
        futex_interrupt(&sleeper);
    errno = saved;
}

static bool is_a_fault(int number) {
    return number == SIGSEGV || number == SIGBUS || number == SIGILL || number == SIGFPE ||
           number == SIGABRT || number == SIGTRAP || number == SIGSYS;
}

struct sleeper *relay_signals(void) {
    if (relaying)
        return NULL;
    relaying = true;
    sleeper_init(&sleeper);
    for (int number = 1; number < NSIG; number++) {
        struct sigaction action;
        if (is_a_fault(number) || states[number] == REPLACED ||
            sigaction(number, NULL, &action) != 0 ||
            (action.sa_flags & (SA_SIGINFO | SA_RESETHAND)) || action.sa_handler == SIG_DFL ||
            action.sa_handler == SIG_IGN)
            continue;
        if (action.sa_handler != relay)
            handlers[number] = action.sa_handler;
        action.sa_handler = relay;
        states[number] = WRAPPED;
        sigaction(number, &action, NULL);
    }
    return &sleeper;
}

void stop_relaying(void) {
    for (int number = 1; relaying && number < NSIG; number++) {
        struct sigaction action;
        if (states[number] != WRAPPED || sigaction(number, NULL, &action) != 0)
            continue;
        states[number] = action.sa_handler == relay ? PLAIN : REPLACED;
        action.sa_handler = handlers[number];
        if (states[number] == PLAIN)
            sigaction(number, &action, NULL);
    }
    relaying = false;
}

int relay_start(void) { return pthread_atfork(NULL, NULL, stop_relaying); }
