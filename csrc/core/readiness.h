/* The handshake that keeps a descriptor readable while a queue has items, as a pipe's is.
 *
 * Each process that selects on the queue is a watcher, with a number and a socket. To ring is to
 * send that socket a datagram. The caller supplies the queue and the sockets.
 *
 * Layout    `waiting` has a bit for each watcher that has seen the queue empty, and so must be rung
 *           after the next put. Datagrams are sent and dropped under `lock`, so none comes late,
 *           for an item that the watcher has taken already.
 * Barriers  (A) after a put pairs with (B) before a watcher looks at the queue. Both are updates of
 *           `waiting`, so either the producer sees the bit or the watcher sees the item. A
 *           watcher that drops a datagram sent without the lock relies on the socket's ordering.
 * Death     a bit is cleared only after its datagram has gone, so there is nothing to repair. A
 *           producer that is killed before that delays its own item, until the next put or the
 *           watcher's next look.
 */
#pragma once

#include "core/waiter.h"

#define MOST_WATCHERS 64

struct readiness {
    uint64_t waiting;
    uint32_t lock;
};

/* None of these may block. */
struct wiring {
    bool (*has_items)(struct wiring *);
    bool (*ring)(struct wiring *, unsigned watcher); /* False if it could not. */
    void (*drain)(struct wiring *);                  /* Drops this process's datagrams. */
    unsigned watcher;                                /* This process's number, if it has one. */
    bool is_new; /* Set it for a new socket, whose number may have been another's. */
};

/* The attempts return DONE or BLOCKED. */
struct readiness_ops {
    /* After each put. One that is LEAVING rings without the lock: better late than never. */
    enum outcome (*announce)(struct readiness *, const struct peer *me, struct wiring *,
                             struct waiter *);
    /* For a watcher, after each get and before it selects. */
    enum outcome (*agree)(struct readiness *, const struct peer *me, struct wiring *,
                          struct waiter *);
};
