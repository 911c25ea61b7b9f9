/* armsync for C and C++: named locks, counters and queues, shared with Python's armsync.
 *
 * A handle may be used by many threads at once, and by both sides after a fork. Only its close must
 * come after all its other calls have returned. The library starts no thread, installs no signal
 * handler and prints nothing. docs/c.md is the manual.
 */
#ifndef ARMSYNC_H
#define ARMSYNC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/* What a call returns. Zero and above are done, and below zero nothing has been changed. */
enum armsync_result {
    ARMSYNC_OK = 0,
    ARMSYNC_OWNER_DIED = 1, /* The lock is held, and what it guards may need repair. */
    ARMSYNC_PICKLED = 2,    /* The item is a Python object, and is delivered as it was stored. */
    ARMSYNC_FAILED = 3,     /* The server has failed the request, and the reply is its text. */

    ARMSYNC_TIMEOUT = -1,
    ARMSYNC_CANCELLED = -2,
    ARMSYNC_SHUT_DOWN = -3,
    ARMSYNC_TOO_SMALL = -4,  /* *size is a capacity that will do, and the item stays. */
    ARMSYNC_INVALID = -5,    /* An argument is NULL, misaligned or out of range. */
    ARMSYNC_NOT_FOUND = -6,  /* No object has the name. */
    ARMSYNC_EXISTS = -7,     /* One has, and ARMSYNC_CREATE was asked for. */
    ARMSYNC_DENIED = -8,     /* It is another user's, or its mode forbids this one. */
    ARMSYNC_WRONG_KIND = -9, /* The name holds an object of another class. */
    ARMSYNC_MISMATCH = -10,  /* It was created with other options. */
    ARMSYNC_DAMAGED = -11,   /* It is damaged, of a later format, or no armsync object. */
    ARMSYNC_NO_MEMORY = -12, /* In this process, or in /dev/shm. errno says which. */
    ARMSYNC_TOO_LARGE = -13, /* The item could never fit. */
    ARMSYNC_NOT_HELD = -14,  /* This process does not hold the lock. */
    ARMSYNC_TOO_MANY = -15,  /* Permits, subscribers, items in readers' hands, or tasks done. */
    ARMSYNC_IN_USE = -16,    /* Another process has that end of the queue, or that subscription. */
    ARMSYNC_UNSUPPORTED = -17, /* By this CPU, or with /proc not mounted. */
    ARMSYNC_SYSTEM = -18,      /* A system call failed, and errno says why. */
    /* After these two, the request may have run. */
    ARMSYNC_SERVER_DIED = -19, /* Or it dropped the request, after accepting it. */
    ARMSYNC_UNANSWERED = -20,  /* The wait timed out or was cancelled, after it was accepted. */
};

/* A constant text for any result. */
const char *armsync_strerror(int result);
/* The particulars of this thread's last open or unlink that failed. */
const char *armsync_open_error(void);
/* The backend in use, such as "armv8-lse"; or NULL if this CPU has none. */
const char *armsync_backend(void);

/* Timeouts are in nanoseconds, and 0 tries once. */
#define ARMSYNC_FOREVER INT64_MAX

/* Opening. */

enum { ARMSYNC_CREATE = 1, ARMSYNC_ATTACH = 2, ARMSYNC_REPLACE = 3 };
enum { ARMSYNC_DROP = 1, ARMSYNC_BLOCK = 2 };
enum { ARMSYNC_SIGNED = 1, ARMSYNC_UNSIGNED = 2 };
#define ARMSYNC_ROOT UINT32_MAX

/* A field that is zero is not given. A new object then has Python's default, and an existing one is
 * accepted as it is. NULL stands for all zeros. A class ignores the fields of other classes. */
typedef struct armsync_options {
    int create;     /* ARMSYNC_CREATE, _ATTACH or _REPLACE. Not given, it attaches or creates. */
    unsigned mode;  /* The permissions of a new object: 0600, or 0660 with a group. */
    size_t maxsize; /* In items, for a queue or a broadcast. */
    int raw;        /* 1 if Python is to carry only bytes, and never to unpickle. */
    uint32_t owner; /* Another user whose object may be opened: an id, or ARMSYNC_ROOT. */
    size_t buffer_size; /* Makes a queue a fixed one, of this many bytes. */
    int overflow;       /* ARMSYNC_DROP or ARMSYNC_BLOCK, for a broadcast. */
    int bits, sign;     /* Of an atomic: 8, 16, 32 or 64, and ARMSYNC_SIGNED or ARMSYNC_UNSIGNED. */
    uint32_t group;  /* Of a new object. One of that group may be opened. An id, or ARMSYNC_ROOT. */
    int64_t wait_ns; /* Waits this long for an object that is not shut down. Never creates. */
    int recover;     /* 1 for a bounded semaphore that takes back a dead process's permits. */
    uint32_t reserved[11]; /* Must be zeros. */
} armsync_options;

/* Removes the name. Open handles keep working. */
int armsync_unlink(const char *name);

/* These two take a handle of any class. The first returns 1 if its name now holds another object,
 * and otherwise 0. The second finds the live processes that have the object, and sets *count to how
 * many there are, although it writes no more ids than `capacity`. */
int armsync_replaced(const void *handle);
int armsync_peers(const void *handle, int *pids, size_t capacity, size_t *count);

/* Each class has these three, which work alike.
 *
 * open    sets *out, to NULL if it fails.
 * cancel  makes the handle's waits return ARMSYNC_CANCELLED, now and later. A call that need not
 *         wait still succeeds. This alone is safe in a signal handler.
 * close   gives the handle up, and takes NULL too. The object stays, and a held lock stays held.
 */

/* SharedBuffer. A `size` of 0 attaches to one of any size. */

typedef struct armsync_buffer armsync_buffer;

int armsync_buffer_open(armsync_buffer **out, const char *name, size_t size,
                        const armsync_options *options);
void *armsync_buffer_data(const armsync_buffer *buffer);
size_t armsync_buffer_size(const armsync_buffer *buffer);
void armsync_buffer_close(armsync_buffer *buffer);

/* Mutex. It belongs to a process, so any of its threads may unlock it. */

typedef struct armsync_mutex armsync_mutex;

int armsync_mutex_open(armsync_mutex **out, const char *name, const armsync_options *options);
/* On 4 aligned bytes of the buffer, which are zeros at first. It may outlast that handle. */
int armsync_mutex_in_buffer(armsync_mutex **out, armsync_buffer *buffer, size_t offset);
int armsync_mutex_lock(armsync_mutex *mutex, int64_t timeout_ns);
int armsync_mutex_unlock(armsync_mutex *mutex);
/* Unlocks. If this holder got ARMSYNC_OWNER_DIED, so will the next: the data is not repaired. */
int armsync_mutex_abandon(armsync_mutex *mutex);
void armsync_mutex_cancel(armsync_mutex *mutex);
void armsync_mutex_close(armsync_mutex *mutex);

/* Semaphore and BoundedSemaphore. `value` is for a new one, and is also the second's bound.
 * With `recover`, an acquire may return ARMSYNC_OWNER_DIED, and a release ARMSYNC_NOT_HELD. */

typedef struct armsync_semaphore armsync_semaphore;

int armsync_semaphore_open(armsync_semaphore **out, const char *name, uint32_t value,
                           const armsync_options *options);
int armsync_bounded_semaphore_open(armsync_semaphore **out, const char *name, uint32_t value,
                                   const armsync_options *options);
int armsync_semaphore_acquire(armsync_semaphore *semaphore, int64_t timeout_ns);
int armsync_semaphore_release(armsync_semaphore *semaphore, uint32_t count);
int armsync_semaphore_value(armsync_semaphore *semaphore, uint32_t *value);
void armsync_semaphore_cancel(armsync_semaphore *semaphore);
void armsync_semaphore_close(armsync_semaphore *semaphore);

/* Event. A wait with a timeout of 0 asks whether it is set. */

typedef struct armsync_event armsync_event;

int armsync_event_open(armsync_event **out, const char *name, const armsync_options *options);
int armsync_event_set(armsync_event *event);
int armsync_event_clear(armsync_event *event);
int armsync_event_wait(armsync_event *event, int64_t timeout_ns);
void armsync_event_cancel(armsync_event *event);
void armsync_event_close(armsync_event *event);

/* AtomicInt. Every access is sequentially consistent. Operands are cut to its width, and results
 * are extended by its sign. `before` may be NULL. */

typedef struct armsync_atomic armsync_atomic;

int armsync_atomic_open(armsync_atomic **out, const char *name, int64_t value,
                        const armsync_options *options);
int armsync_atomic_load(armsync_atomic *atomic, int64_t *value);
int armsync_atomic_store(armsync_atomic *atomic, int64_t value);
int armsync_atomic_exchange(armsync_atomic *atomic, int64_t value, int64_t *before);
int armsync_atomic_fetch_add(armsync_atomic *atomic, int64_t step, int64_t *before);
int armsync_atomic_fetch_and(armsync_atomic *atomic, int64_t mask, int64_t *before);
int armsync_atomic_fetch_or(armsync_atomic *atomic, int64_t mask, int64_t *before);
int armsync_atomic_fetch_xor(armsync_atomic *atomic, int64_t mask, int64_t *before);
/* It has stored `desired` if *before is then `expected`. */
int armsync_atomic_compare_exchange(armsync_atomic *atomic, int64_t expected, int64_t desired,
                                    int64_t *before);
/* For 32 or 64 bits: waits until the value is not `old`. Whoever changes it must notify. */
int armsync_atomic_wait(armsync_atomic *atomic, int64_t old, int64_t timeout_ns);
int armsync_atomic_notify_one(armsync_atomic *atomic);
int armsync_atomic_notify_all(armsync_atomic *atomic);
void armsync_atomic_cancel(armsync_atomic *atomic);
void armsync_atomic_close(armsync_atomic *atomic);

/* Items. What C puts is `bytes` to Python, and the reverse.
 *
 * A get copies an item into `buffer`, and sets *size. For zero copy, a reserve lends room for an
 * item and a receive lends the item itself, aligned to 8 bytes. End each loan once, by one of the
 * two calls below. It may outlast its handle, and a forked child can only release it.
 */

typedef struct armsync_loan {
    void *data; /* Of a received item, it is only to be read. */
    size_t size;
    uint64_t internal[6];
} armsync_loan;

/* Sends what was reserved. The loan ends whatever the result. */
int armsync_publish(armsync_loan *loan);
/* Is done with a received item, or drops a reserved one unsent. */
int armsync_release(armsync_loan *loan);

/* Queue, JoinableQueue and SpscQueue. */

typedef struct armsync_queue armsync_queue;

int armsync_queue_open(armsync_queue **out, const char *name, const armsync_options *options);
int armsync_joinable_queue_open(armsync_queue **out, const char *name,
                                const armsync_options *options);
int armsync_spsc_queue_open(armsync_queue **out, const char *name, const armsync_options *options);
int armsync_queue_put(armsync_queue *queue, const void *data, size_t size, int64_t timeout_ns);
int armsync_queue_get(armsync_queue *queue, void *buffer, size_t capacity, size_t *size,
                      int64_t timeout_ns);
int armsync_queue_reserve(armsync_queue *queue, size_t size, armsync_loan *loan,
                          int64_t timeout_ns);
int armsync_queue_receive(armsync_queue *queue, armsync_loan *loan, int64_t timeout_ns);
int armsync_queue_count(armsync_queue *queue, size_t *items);
/* An SpscQueue has neither of these two. */
int armsync_queue_task_done(armsync_queue *queue);
int armsync_queue_join(armsync_queue *queue, int64_t timeout_ns);
/* From now on every put fails, in every process, and so does a get once the queue is empty. */
int armsync_queue_shutdown(armsync_queue *queue);
void armsync_queue_cancel(armsync_queue *queue);
void armsync_queue_close(armsync_queue *queue);

/* Broadcast. A subscription starts `history` items back, and may outlast the broadcast's handle. */

typedef struct armsync_broadcast armsync_broadcast;
typedef struct armsync_subscription armsync_subscription;

int armsync_broadcast_open(armsync_broadcast **out, const char *name,
                           const armsync_options *options);
int armsync_broadcast_put(armsync_broadcast *broadcast, const void *data, size_t size,
                          int64_t timeout_ns);
int armsync_broadcast_reserve(armsync_broadcast *broadcast, size_t size, armsync_loan *loan,
                              int64_t timeout_ns);
int armsync_broadcast_shutdown(armsync_broadcast *broadcast);
void armsync_broadcast_cancel(armsync_broadcast *broadcast);
void armsync_broadcast_close(armsync_broadcast *broadcast);

int armsync_subscription_open(armsync_subscription **out, armsync_broadcast *broadcast,
                              size_t history);
int armsync_subscription_get(armsync_subscription *subscription, void *buffer, size_t capacity,
                             size_t *size, int64_t timeout_ns);
int armsync_subscription_receive(armsync_subscription *subscription, armsync_loan *loan,
                                 int64_t timeout_ns);
/* How many items it has lost by being too far behind. */
int armsync_subscription_missed(armsync_subscription *subscription, uint64_t *items);
void armsync_subscription_cancel(armsync_subscription *subscription);
void armsync_subscription_close(armsync_subscription *subscription);

/* Latest. A read waits for an item that is newer than *version, and then sets that to the item's.
 * With NULL or 0 for it, any item will do. */

typedef struct armsync_latest armsync_latest;

int armsync_latest_open(armsync_latest **out, const char *name, const armsync_options *options);
int armsync_latest_set(armsync_latest *latest, const void *data, size_t size);
int armsync_latest_reserve(armsync_latest *latest, size_t size, armsync_loan *loan);
int armsync_latest_get(armsync_latest *latest, void *buffer, size_t capacity, size_t *size,
                       uint64_t *version, int64_t timeout_ns);
int armsync_latest_receive(armsync_latest *latest, armsync_loan *loan, uint64_t *version,
                           int64_t timeout_ns);
/* The newest item's version, and the time since it was set, or -1 if that is not known. */
int armsync_latest_age(armsync_latest *latest, uint64_t *version, int64_t *age_ns);
void armsync_latest_cancel(armsync_latest *latest);
void armsync_latest_close(armsync_latest *latest);

/* Service. A request runs at most once, and after ARMSYNC_TIMEOUT, _CANCELLED or _SHUT_DOWN never.
 *
 * A call lends its reply, to be ended by armsync_release. An accept lends a request, to be ended by
 * armsync_reply, by armsync_fail, or by armsync_release, which drops it. If either of the first two
 * fails, the request is still on loan. */

typedef struct armsync_service armsync_service;

int armsync_service_open(armsync_service **out, const char *name, const armsync_options *options);
int armsync_service_call(armsync_service *service, const void *data, size_t size,
                         armsync_loan *reply, int64_t timeout_ns);
int armsync_service_accept(armsync_service *service, armsync_loan *request, int64_t timeout_ns);
int armsync_reply(armsync_loan *request, const void *data, size_t size);
int armsync_fail(armsync_loan *request, const char *text);
int armsync_service_shutdown(armsync_service *service);
void armsync_service_cancel(armsync_service *service);
void armsync_service_close(armsync_service *service);

/* The mutex and the semaphore of Arm's article "ARM Synchronization Primitives", on any aligned
 * word of the caller's. It is 0 when unlocked, or it is the count. A waiter keeps its core, in the
 * way that `wait` names, and all users of a word must name the same. Nothing is recovered. */

enum { ARMSYNC_WFE, ARMSYNC_WFI, ARMSYNC_YIELD, ARMSYNC_SPIN };

int armsync_spin_lock(uint32_t *word, int wait, int64_t timeout_ns);
int armsync_spin_unlock(uint32_t *word, int wait);
int armsync_spin_acquire(uint32_t *word, int wait, int64_t timeout_ns);
int armsync_spin_release(uint32_t *word, int wait, uint32_t count);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif
#endif
