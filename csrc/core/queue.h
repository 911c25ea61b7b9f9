/* What the queue algorithms have in common, so that one binding serves them all.
 *
 * Putting is reserve, fill, publish; getting is take, read, finish. The payload is contiguous and
 * aligned to 8 bytes at least. The caller copies it, or lends it out for as long as it likes.
 */
#pragma once

#include "core/waiter.h"

#define QUEUE_MAX_BUFFER (UINT32_C(1) << 30)

/* How a payload is to be read; the binding gives these their meaning. */
#define QUEUE_ENCODINGS 3

/* What an elastic queue's producer learnt when it last looked at the head. */
struct look {
    uint64_t head;        /* The head's total. */
    uint32_t from, items; /* It holds good for this many items, from that position of the tail, */
    uint32_t weight;      /* and while the backlog weighs less than this. */
};

/* What a handle on a Broadcast or a Latest keeps. See elastic/broadcast.h. */
struct share {
    uint64_t number; /* Of the item that it has just published or taken. */
    bool blocks;

    /* A writer's. The caller sets `pinned`. */
    struct pinned *pinned;
    uint64_t limit; /* The last number that the slowest reader left room for, */
    uint32_t joins; /* as long as no other has joined. */

    /* A reader's. */
    bool is_lossy;   /* It has a `maxsize` of its own, and writers take no notice of it. */
    uint64_t taken;  /* The number of the item that it read last, or is to follow. */
    uint64_t cursor; /* The position and address of that item or an earlier one, if still kept. */
    uint64_t missed;
    uint64_t given_up; /* The number of the last item that it has been told that it missed. */
    uint32_t reader_slot;
    uint64_t reader_slot_word; /* As this handle left it, or the one that this is a copy of. */
};

/* A process's own copy of the geometry, which damage to shared memory cannot change. */
struct queue {
    void *shared;
    char *data;
    uint32_t capacity; /* Of `data`, in the algorithm's unit. */
    uint32_t maxsize;  /* Items; 0 for no bound. */
    uint32_t max_item_size;
    /* These let a consumer find memory before it takes. The limit is in bytes, or 0 for none. An
     * item that is over it is taken only if it has the expected size and encoding. */
    uint32_t take_limit, expected_size, expected_encoding;
    const struct peer *me;
    uint32_t bits;      /* Queue: the logarithm of its number of entries. */
    uint32_t ends_used; /* SpscQueue: the ends that this handle has to give up. */

    /* An elastic queue's. The caller sets `region`; zeros will do for the rest. */
    struct region *region;
    struct look look;
    uint64_t floor;  /* A position that both head and tail have reached. */
    bool wants_trim; /* Set by a put: call `trim` once that is over. */
    /* For a Queue's consumer that means to discard: an item that it has no addresses for is taken
     * all the same, with a NULL payload. */
    bool takes_unmapped;
    bool is_service;
    unsigned outgrown; /* The size class of a slab of large cells that a put has added, or 0. */
    struct share share;
};

/* An item in hand. */
struct slot {
    char *payload;
    uint32_t size, encoding;
    bool lent;      /* Filled by Python code, so it is published even if that passes `maxsize`. */
    uint64_t place; /* The algorithm's own record of where it is. */
};

/* As a `take_limit`, with no expected size: one more than this wraps to 0. */
#define ONLY_EMPTY_ITEMS UINT32_MAX

INLINE bool is_over_limit(const struct queue *queue, const struct slot *slot) {
    return queue->take_limit && slot->size >= queue->take_limit + 1 &&
           (slot->size != queue->expected_size || slot->encoding != queue->expected_encoding);
}

struct queue_ops {
    /* Bytes of shared memory, all zero at first; 0 if `buffer_size` is out of range. */
    size_t (*measure)(uint32_t buffer_size);
    void (*attach)(struct queue *, void *shared, uint32_t buffer_size);

    /* The caller sets the slot's size and encoding. */
    enum outcome (*reserve)(struct queue *, struct slot *, struct waiter *);
    /* The slot is given up in any case. BLOCKED means that `maxsize` was reached meanwhile. */
    enum outcome (*publish)(struct queue *, struct slot *);
    void (*cancel)(struct queue *, struct slot *);

    /* TOO_MANY if the next item is over `take_limit`, and the slot then has its size and encoding.
     * Nothing is taken and no wake is passed on, so the caller must try again or leave. */
    enum outcome (*take)(struct queue *, struct slot *, struct waiter *);
    void (*finish)(struct queue *, struct slot *);

    enum outcome (*shut_down)(struct queue *, bool discard);
    uint32_t (*count)(const struct queue *);
    /* Whether there is room for an empty item. */
    bool (*has_room)(const struct queue *);
    /* Optional. Gives up this handle's ends; one that is in use is left for a later call. */
    void (*detach)(struct queue *);
    /* Optional. Gives back memory that the traffic no longer needs, or if `urgent` all that it can.
     * `now` is in milliseconds. */
    void (*trim)(struct queue *, uint32_t now, bool urgent);
    /* As `take`, but it takes neither an item nor an end: DONE says that there is an item. */
    enum outcome (*watch)(struct queue *, struct waiter *);
    bool (*is_shut_down)(const struct queue *);
};

/* A short cut that elastic queues offer for small items. */

#define FAST_SIZE 4096   /* The most bytes of an item, */
#define FAST_ENCODINGS 2 /* the encodings that may go this way, */
#define FAST_ITEMS 64    /* and the most items that one call moves. */

struct item {
    const char *data;
    uint32_t size, encoding;
};

/* Is lent an item, which is gone once it returns, and says whether it wants another. It must be
 * brief, and must not use any queue. */
typedef bool (*receiver)(void *context, const char *data, uint32_t size, uint32_t encoding);

/* None of these waits, fails, or passes a wake on. Each moves as many items as it can at once,
 * which may be none for any reason, and the caller moves the next by the operations above. */
struct fast_ops {
    bool (*put_one)(struct queue *, const char *data, uint32_t size, uint32_t encoding);
    uint32_t (*put_several)(struct queue *, const struct item *, uint32_t count);
    bool (*get_one)(struct queue *, receiver, void *context);
    /* It also stops at an item that is over `take_limit`. */
    uint32_t (*get_several)(struct queue *, receiver, void *context, uint32_t most);
};
