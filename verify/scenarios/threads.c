/* Runs every scenario on real threads and real futexes, for ThreadSanitizer to watch.
 * usage: threads RUNS SCALE */
#include "harness.h"
#include "os/peer.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

_Alignas(128) char memory[MEMORY_SIZE];
int scale;

static const struct scenario *running;
static pthread_barrier_t start;
static atomic_bool dead[MOST_THREADS + 1];
static __thread unsigned seed;
static atomic_uint seeds;

__attribute__((no_sanitize_thread, noinline)) static void forget(volatile uint64_t *word) {
    *word = 0;
}

void data_write(void *address, uint32_t value) { *(uint32_t *)address = value; }
uint32_t data_read(const void *address) { return *(const volatile uint32_t *)address; }
unsigned choose(unsigned count) { return (unsigned)rand_r(&seed) % count; }
void die(uint32_t token) { dead[token] = true; }

bool peer_is_dead(const struct peer *me, uint32_t token) {
    return token != me->token && token <= MOST_THREADS && dead[token];
}

/* Only the model knows of missing pages. ThreadSanitizer cannot follow the fence that guards
 * them. */
void set_pages(char *start, char *end, bool is_there) {
    for (char *at = start; !is_there && at < end; at += sizeof(uint64_t))
        forget((uint64_t *)at);
}

void expect_at(bool holds, const char *text, const char *file, int line) {
    if (!holds) {
        fprintf(stderr, "%s:%d: %s: expected %s\n", file, line, running->name, text);
        abort();
    }
}

static void *run_thread(void *index) {
    seed = atomic_fetch_add_explicit(&seeds, 1, memory_order_relaxed);
    pthread_barrier_wait(&start);
    running->run((int)(intptr_t)index);
    return NULL;
}

static void run_once(void) {
    pthread_t threads[MOST_THREADS];
    memset(memory, 0, sizeof memory);
    for (int token = 0; token <= MOST_THREADS; token++)
        dead[token] = false;
    reset_harness();
    if (running->set_up)
        running->set_up();
    if (before_access)
        return;
    pthread_barrier_init(&start, NULL, (unsigned)running->threads);
    for (intptr_t index = 0; index < running->threads; index++)
        expect(pthread_create(&threads[index], NULL, run_thread, (void *)index) == 0);
    for (int index = 0; index < running->threads; index++)
        pthread_join(threads[index], NULL);
    pthread_barrier_destroy(&start);
    if (running->check)
        running->check();
}

int main(int count, char **arguments) {
    if (count != 3)
        return 2;
    scale = atoi(arguments[2]);
    for (int index = 0; (running = scenarios[index]); index++) {
        for (int run = atoi(arguments[1]); run > 0; run--)
            run_once();
        puts(running->name);
    }
    return 0;
}
