/* The attachment of a queue, and of the types that are made of a queue's parts. */
#pragma once

#include "python/memory/handle.h"

#include "lib/items.h"

#include <pthread.h>

/* What keeps writers off an item that is on loan. A class with none cannot lend. */
enum claims { NO_CLAIMS, TAGS_AS_CLAIMS, PINS_AS_CLAIMS };

/* loan.c's. It is all zeros until the first loan. */
struct lender {
    pthread_mutex_t lock;
    struct link loans, link;
    uint32_t count;
};

typedef struct {
    Attachment base;
    const struct queue_ops *ops;
    const struct task_ops *tasks; /* NULL for an SpscQueue. */
    const struct fast_ops *fast;  /* These three are zeros unless fast_path.h has set them. */
    receiver receive;
    uint32_t fast_below; /* The size from which an item cannot go that way; 0 if none can. */
    struct queue queue;
    bool raw;
    bool subclassed;  /* Its put and get may be overridden. */
    unsigned manners; /* Of its steps. */
    struct {          /* SpscQueue: the thread inside reserve() or receive(). */
        unsigned long thread, generation;
    } borrowers[2];
    enum claims claims;
    size_t copied; /* The times that it has copied an item for a caller that asked it not to. */
    struct lender lender;
} Queue;

INLINE Queue *queue_of(PyObject *handle) { return (Queue *)attachment_of(handle); }

/* Sets the attachment up as a queue of that kind. False with an exception set. */
bool attach_as(uint32_t kind, Attachment *, const uint64_t *shape);

/* These are in queue.c too, for the types that are made of a queue's parts. */

/* Fills in the entries of a table that have only a name. */
void borrow_queue_methods(PyMethodDef *);
PyObject *get_max_item_size(PyObject *handle, void *closure);
PyObject *get_copied(PyObject *handle, void *closure);

#define MAX_ITEM_SIZE                                                                              \
    {"max_item_size", get_max_item_size, NULL, "The most bytes that one item can have.", NULL}
#define COPIED                                                                                     \
    {"copied", get_copied, NULL,                                                                   \
     "How often this handle has had to copy an item that was to be lent.", NULL}
