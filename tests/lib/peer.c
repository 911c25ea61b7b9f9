/* A C program for the tests: `peer ROLE PREFIX ROUNDS`. Its objects' names start with the
 * prefix. */
#define _GNU_SOURCE
#include <armsync.h>

#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), _exit(1)))
#define OK(call) CHECK((call) == ARMSYNC_OK)
#define FOREVER ARMSYNC_FOREVER
#define LARGEST 300000

static const char *prefix;
static uint32_t rounds;

static const char *named(const char *suffix) {
    static _Thread_local char name[256];
    snprintf(name, sizeof name, "%s.%s", prefix, suffix);
    return name;
}

/* An item is its number over and over, in a size that follows from that. */

static size_t size_for(uint32_t number) {
    return 4 * (1 + (number % 61 ? number * 37 % 200 : number * 7919u % (LARGEST / 4)));
}

static void fill(uint32_t *words, uint32_t number) {
    for (size_t i = 0; i < size_for(number) / 4; i++)
        words[i] = number;
}

static uint32_t number_in(const uint32_t *words, size_t size) {
    CHECK(size == size_for(words[0]) && !memcmp(words, words + 1, size - 4));
    return words[0];
}

static _Thread_local uint32_t room[LARGEST / 4];

static void put(armsync_queue *queue, uint32_t number) {
    armsync_loan loan;
    if (number % 3) {
        fill(room, number);
        OK(armsync_queue_put(queue, room, size_for(number), FOREVER));
    } else {
        OK(armsync_queue_reserve(queue, size_for(number), &loan, FOREVER));
        fill(loan.data, number);
        OK(armsync_publish(&loan));
    }
}

/* It starts with too little room, or borrows. */
static uint32_t get(armsync_queue *queue, int borrows) {
    armsync_loan loan;
    size_t size = 64;
    int result;
    if (!borrows) {
        while ((result = armsync_queue_get(queue, room, size, &size, FOREVER)) ==
               ARMSYNC_TOO_SMALL) {
        }
        OK(result);
        return number_in(room, size);
    }
    OK(armsync_queue_receive(queue, &loan, FOREVER));
    uint32_t number = number_in(loan.data, loan.size);
    OK(armsync_release(&loan));
    return number;
}

/* Many threads on one handle. */

static armsync_mutex *mutex;
static armsync_semaphore *semaphore;
static armsync_event *event;
static armsync_atomic *atomic;
static armsync_queue *queue;
static armsync_broadcast *broadcast;
static armsync_subscription *subscription;
static armsync_latest *latest;
static uint64_t counter, sums[4];
static uint32_t spin_word;

static void open_all(void) {
    OK(armsync_mutex_open(&mutex, named("mutex"), NULL));
    OK(armsync_semaphore_open(&semaphore, named("semaphore"), 1, NULL));
    OK(armsync_event_open(&event, named("event"), NULL));
    OK(armsync_atomic_open(&atomic, named("atomic"), 0, NULL));
    OK(armsync_queue_open(&queue, named("queue"), NULL));
    OK(armsync_broadcast_open(&broadcast, named("broadcast"),
                              &(armsync_options){.overflow = ARMSYNC_BLOCK}));
    OK(armsync_subscription_open(&subscription, broadcast, 0));
    OK(armsync_latest_open(&latest, named("latest"), NULL));
}

static void start(pthread_t *threads, intptr_t count, void *(*body)(void *)) {
    for (intptr_t role = 0; role < count; role++)
        CHECK(pthread_create(&threads[role], NULL, body, (void *)role) == 0);
}

static void join(pthread_t *threads, int count) {
    while (count--)
        pthread_join(threads[count], NULL);
}

static void in_four_threads(void *(*body)(void *)) {
    pthread_t threads[4];
    counter = 0;
    memset(sums, 0, sizeof sums);
    start(threads, 4, body);
    join(threads, 4);
}

static void *count_under_the_mutex(void *role) {
    for (uint32_t i = 0; i < rounds; i++) {
        armsync_mutex *own = NULL;
        if (i % 50 == 0)
            OK(armsync_mutex_open(&own, named("mutex"), NULL));
        OK(armsync_mutex_lock(own ? own : mutex, FOREVER));
        armsync_mutex_close(own);
        counter++;
        OK(armsync_mutex_unlock(mutex));
    }
    return role;
}

static void *count_under_a_permit(void *role) {
    for (uint32_t i = 0; i < rounds; i++) {
        OK(armsync_semaphore_acquire(semaphore, FOREVER));
        counter++;
        OK(armsync_semaphore_release(semaphore, 1));
    }
    return role;
}

static void *count_under_a_spin_lock(void *role) {
    for (uint32_t i = 0; i < rounds; i++) {
        OK(armsync_spin_lock(&spin_word, ARMSYNC_YIELD, FOREVER));
        counter++;
        OK(armsync_spin_unlock(&spin_word, ARMSYNC_YIELD));
    }
    return role;
}

static void *use_the_queue(void *role) {
    for (uint32_t i = 0; i < rounds; i++)
        if ((intptr_t)role < 2)
            put(queue, i);
        else
            sums[(intptr_t)role] += get(queue, i % 4 == 0);
    return role;
}

static void *use_the_broadcast(void *role) {
    uint64_t version = 0;
    for (uint32_t i = 0; i < rounds; i++) {
        size_t size = size_for(i);
        if ((intptr_t)role < 2) {
            fill(room, i);
            OK(armsync_latest_set(latest, room, size));
            OK(armsync_broadcast_put(broadcast, room, size, FOREVER));
            continue;
        }
        OK(armsync_subscription_get(subscription, room, LARGEST, &size, FOREVER));
        sums[(intptr_t)role] += number_in(room, size);
        uint64_t before = version;
        if (armsync_latest_get(latest, room, LARGEST, &size, &version, 0) != ARMSYNC_TIMEOUT)
            CHECK(number_in(room, size) < rounds && version > before);
    }
    return role;
}

static void check_the_sums(void) { CHECK(sums[2] + sums[3] == (uint64_t)rounds * (rounds - 1)); }

static void threads(void) {
    void *(*counters[])(void *) = {count_under_the_mutex, count_under_a_permit,
                                   count_under_a_spin_lock};
    open_all();
    for (int i = 0; i < 3; i++) {
        in_four_threads(counters[i]);
        CHECK(counter == 4 * rounds);
    }
    in_four_threads(use_the_broadcast);
    check_the_sums();
    for (int kind = 0; kind < 6; kind++) {
        armsync_options options = {.maxsize = kind < 2 ? 0 : 3,
                                   .buffer_size = kind < 4 ? 0 : 4 << 20};
        armsync_queue_close(queue);
        OK(armsync_unlink(named("queue")));
        OK((kind % 2 ? armsync_spsc_queue_open : armsync_queue_open)(&queue, named("queue"),
                                                                     &options));
        in_four_threads(use_the_queue);
        check_the_sums();
    }
}

/* Forks. */

static void *keep_busy(void *role) {
    for (uint32_t i = 0; armsync_event_wait(event, 0) == ARMSYNC_TIMEOUT; i++) {
        armsync_queue *own;
        put(queue, i);
        get(queue, 0);
        OK(armsync_queue_open(&own, named("other"), NULL));
        armsync_queue_close(own);
    }
    return role;
}

static void fork_beside(int thread_count) {
    pthread_t busy[2];
    armsync_loan loan;
    armsync_queue *other;
    open_all();
    start(busy, thread_count, keep_busy);
    OK(armsync_mutex_lock(mutex, 0));
    for (uint32_t i = 0; i < rounds; i++) {
        OK(armsync_queue_reserve(queue, size_for(i), &loan, FOREVER));
        pid_t child = fork();
        if (child == 0) {
            CHECK(armsync_mutex_lock(mutex, 0) == ARMSYNC_TIMEOUT);
            CHECK(armsync_mutex_unlock(mutex) == ARMSYNC_NOT_HELD);
            CHECK(armsync_publish(&loan) == ARMSYNC_INVALID);
            OK(armsync_release(&loan));
            OK(armsync_queue_open(&other, named("other"), NULL));
            put(queue, i);
            armsync_subscription_close(subscription);
            armsync_mutex_close(mutex);
            _exit(0);
        }
        int status;
        CHECK(waitpid(child, &status, 0) == child && status == 0);
        fill(loan.data, i);
        OK(armsync_publish(&loan));
        get(queue, 0), get(queue, 1);
    }
    OK(armsync_event_set(event));
    join(busy, thread_count);
    OK(armsync_mutex_unlock(mutex));
    size_t size;
    OK(armsync_broadcast_put(broadcast, "x", 1, 0));
    OK(armsync_subscription_get(subscription, room, 1, &size, 0));
}

static void forks(void) { fork_beside(0); }
static void forks_beside_threads(void) { fork_beside(2); }

/* Cancelling. */

static void cancel_all(int number) {
    (void)number;
    armsync_mutex_cancel(mutex);
    armsync_semaphore_cancel(semaphore);
    armsync_event_cancel(event);
    armsync_atomic_cancel(atomic);
    armsync_queue_cancel(queue);
    armsync_broadcast_cancel(broadcast);
    armsync_subscription_cancel(subscription);
    armsync_latest_cancel(latest);
}

/* More wait on the queue than a cancel wakes by itself. */
#define WAITERS 18

static void *wait_in_vain(void *role) {
    size_t size;
    int result = (intptr_t)role == 0   ? armsync_atomic_wait(atomic, 0, FOREVER)
                 : (intptr_t)role == 1 ? armsync_mutex_lock(mutex, FOREVER)
                 : (intptr_t)role == 2 ? armsync_semaphore_acquire(semaphore, FOREVER)
                 : (intptr_t)role == 3 ? armsync_event_wait(event, FOREVER)
                 : (intptr_t)role == 4
                     ? armsync_subscription_get(subscription, room, 4, &size, FOREVER)
                 : (intptr_t)role == 5 ? armsync_latest_get(latest, room, 4, &size, NULL, FOREVER)
                                       : armsync_queue_get(queue, room, 4, &size, FOREVER);
    CHECK(result == ARMSYNC_CANCELLED);
    return role;
}

/* It says when it is ready, and the test sends SIGTERM. */
static void cancelling(void) {
    pthread_t waiters[WAITERS];
    open_all();
    OK(armsync_mutex_lock(mutex, 0));
    OK(armsync_semaphore_acquire(semaphore, 0));
    sigaction(SIGTERM, &(struct sigaction){.sa_handler = cancel_all, .sa_flags = SA_RESTART}, NULL);
    start(waiters, WAITERS, wait_in_vain);
    puts("ready"), fflush(stdout);
    wait_in_vain(0);
    join(waiters, WAITERS);
    for (intptr_t role = 0; role < WAITERS; role++)
        wait_in_vain((void *)role);
    put(queue, 1);
    CHECK(get(queue, 0) == 1);
}

/* Roles beside another process. */

static void echo(void) {
    armsync_queue *back;
    open_all();
    OK(armsync_queue_open(&back, named("back"), NULL));
    for (uint32_t i = 0; i < rounds; i++)
        put(back, get(queue, i % 2));
}

static void produce(void) {
    open_all();
    for (uint32_t i = 0; i < rounds; i++) {
        put(queue, i);
        OK(armsync_atomic_fetch_add(atomic, INT64_C(1) << 32, NULL));
    }
}

/* Until it is killed. The buffer's two words differ only while the lock is held. */
static void work(void) {
    armsync_buffer *buffer;
    open_all();
    armsync_subscription_close(subscription);
    OK(armsync_buffer_open(&buffer, named("buffer"), 8, NULL));
    volatile uint32_t *words = armsync_buffer_data(buffer);
    for (uint32_t i = 0;; i++) {
        size_t size;
        int result = armsync_mutex_lock(mutex, FOREVER);
        CHECK(result == ARMSYNC_OWNER_DIED || (result == ARMSYNC_OK && words[0] == words[1]));
        words[0] = words[1] + 1;
        fill(room, i);
        result = armsync_queue_put(queue, room, size_for(i), 0);
        CHECK(result == ARMSYNC_OK || result == ARMSYNC_TIMEOUT);
        words[1] = words[0];
        OK(armsync_mutex_unlock(mutex));
        if (armsync_queue_get(queue, room, LARGEST, &size, 0) != ARMSYNC_TIMEOUT)
            number_in(room, size);
        OK(armsync_atomic_fetch_add(atomic, 1, NULL));
    }
}

static void hold(void) {
    armsync_loan loan;
    armsync_queue *single;
    open_all();
    OK(armsync_spsc_queue_open(&single, named("single"), NULL));
    OK(armsync_queue_reserve(single, 100, &loan, 0));
    OK(armsync_mutex_lock(mutex, 0));
    armsync_mutex_close(mutex);
    puts("ready"), fflush(stdout);
    pause();
}

int main(int count, char **arguments) {
#define ROLE(name)                                                                                 \
    {                                                                                              \
        #name, name                                                                                \
    }
    const struct {
        const char *name;
        void (*run)(void);
    } roles[] = {ROLE(threads),    ROLE(forks), ROLE(forks_beside_threads),
                 ROLE(cancelling), ROLE(echo),  ROLE(produce),
                 ROLE(work),       ROLE(hold)};
    CHECK(count == 4);
    prefix = arguments[2];
    rounds = (uint32_t)atoi(arguments[3]);
    for (size_t i = 0; i < sizeof roles / sizeof *roles; i++)
        if (!strcmp(arguments[1], roles[i].name))
            return roles[i].run(), 0;
    return 2;
}
