/* How every blocking operation waits.
 *
 * An operation never sleeps itself. It is an attempt that either finishes or returns BLOCKED and
 * names a word whose change is worth another attempt. The caller alternates attempts with pauses,
 * and between them may run signal handlers, hold the GIL or hand the word to an event loop.
 *
 * A pause first spins, then sleeps on the word with a futex. Before a sleep, the attempt leaves a
 * mark in the word that obliges whoever changes it to wake sleepers, so an uncontended operation
 * makes no system call. The futex compares the word again, which closes the gap before the sleep.
 *
 * A sleep lasts one slice at most. No algorithm needs that to avoid a lost wake-up. It bounds the
 * delay when a process is killed while it holds something or owes a wake, since a death wakes
 * nobody. The attempt says how long a slice may be (enum vigil).
 */
#pragma once

#include "arch/types.h"
#include "os/clock.h"
#include "os/futex.h"
#include "os/peer.h"

#include <assert.h>

/* Words that different sides write lie this far apart: two cache lines, since x86-64 fetches
 * lines in pairs, and twice the reservation granule of any Raspberry Pi. */
#define LINE 128

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "futexes watch the low half of a word");

enum outcome {
    DONE,
    BLOCKED,
    RECOVERED, /* Done, and the previous holder had died. */
    NOT_HELD,
    HELD_ELSEWHERE, /* By another live process. */
    TOO_MANY,
    SHUT_DOWN,
    NO_MEMORY,      /* Pages or addresses could not be had. The queue's region says why. */
    NO_READER_SLOT, /* A Broadcast has its most subscribers, */
    NO_PIN,         /* or its most items in readers' hands. */
    DAMAGED,        /* Shared memory holds something that no peer could have written. */
};

enum waiter_flag {
    WILL_SLEEP = 1, /* If this attempt is blocked, the caller sleeps. */
    SLEPT = 2,      /* It may have used up a wake that others depend on it to pass on. */
    HUNGRY = 4,     /* It has waited long enough to ask for priority. */
    LAST_TRY = 8,   /* Non-blocking, or out of time. */
    LEAVING = 16,   /* Take nothing; give up any claim and pass on any wake. It may come back. */
    IDLE = 32,      /* It has waited a whole slice, now or last time, so may sleep long. */
    HEEDS_SIGNALS = 64, /* It runs the handlers of signals that other threads may receive. */
};

/* What could unblock an attempt without a wake, and so how often it is worth repeating. */
enum vigil {
    FOR_A_DEATH,  /* Of a peer that had work half done. That is rare, so slices are long. */
    FOR_THE_WORD, /* The same, but the watched word would have changed. */
    FOR_A_HOLDER, /* Which may be dead. Slices are short, so that a takeover is prompt. */
    FOR_A_TURN,   /* The lock is kept for a hungry waiter, until this one is hungry too. */
};

/* Futex masks, so that a wake can pick the waiter that has priority. */
#define PATIENT_SLEEPER 1
#define HUNGRY_SLEEPER 2
#define SLEEPER_BITS 2 /* The bits above these are an algorithm's own. */

/* Handing a lock over idles it for a wake's latency, so it must be rare beside that. */
#define HUNGRY_AFTER (2 * MILLISECOND)

struct waiter {
    unsigned flags;
    /* Both start at 0, and last from one attempt to the next. */
    uint32_t claim; /* How much the waiter holds that keeps others back until it has its turn. */
    uint32_t first_seen; /* The count in the word when it began to wait. */

    /* Set by a blocked attempt. A second word is rare; it is watched where the kernel can. */
    struct futex_watch watches[2];
    uint32_t mask;
    enum vigil vigil;

    int64_t started, lag, spin_until, deadline;
};

INLINE enum outcome blocked_on(struct waiter *waiter, const void *word, uint32_t value) {
    waiter->watches[0].word = (const uint32_t *)word;
    waiter->watches[0].value = value;
    waiter->watches[1].word = NULL;
    waiter->mask = PATIENT_SLEEPER;
    waiter->vigil = FOR_A_DEATH;
    return BLOCKED;
}

INLINE enum outcome blocked_for(enum vigil vigil, struct waiter *waiter, const void *word,
                                uint32_t value) {
    blocked_on(waiter, word, value);
    waiter->vigil = vigil;
    return BLOCKED;
}

INLINE void reset_waiter(struct waiter *waiter, unsigned flags) {
    waiter->flags = flags;
    waiter->claim = waiter->first_seen = 0;
}

/* Whether a blocked attempt must leave the sleepers' mark, for itself or for those behind it. It
 * does so by CAS even if it saw the mark there: a plain load may predate the release that woke it.
 */
INLINE bool must_mark(const struct waiter *waiter) { return waiter->flags & (WILL_SLEEP | SLEPT); }

/* Whether to ask the kernel if the peer in the way is dead: not while it may just be quick. */
INLINE bool may_probe(const struct waiter *waiter) {
    return waiter->flags & (WILL_SLEEP | LAST_TRY);
}

/* What a handle remembers from one wait to the next. Zeros will do at first. */
struct habits {
    bool waited_long;      /* Too long for any spin to have helped. */
    bool waited_a_slice;   /* As a reader of frames does. A short first slice would be wasted. */
    uint32_t failed_spins; /* The waits in a row that ended in a sleep. */
    uint32_t uses;         /* Of a lock or queue since the last wait. */
};

struct waiter_ops {
    /* Call after the first blocked attempt. */
    void (*begin)(struct waiter *, int64_t timeout, const struct habits *);
    /* Spins or sleeps once, then sets the flags for the next attempt. */
    void (*pause)(struct waiter *);
    /* Sets the flags for the next attempt after a sleep that someone else did. */
    void (*woke)(struct waiter *);
    void (*end)(const struct waiter *, struct habits *);
};

/* A short slice. Tests raise it, so that a lost wake-up hangs instead of costing a slice. */
extern int64_t sleep_slice;

/* 0.75 s, since an idle program on a battery should wake less than twice a second; or 0.2 s. */
INLINE int64_t long_slice(bool heeds_signals) { return (heeds_signals ? 8 : 30) * sleep_slice; }

INLINE bool sleeps_long(const struct waiter *waiter) {
    return (waiter->flags & IDLE) && waiter->vigil <= FOR_THE_WORD;
}

INLINE int64_t slice_of(const struct waiter *waiter) {
    if (waiter->vigil == FOR_A_TURN)
        return HUNGRY_AFTER;
    return sleeps_long(waiter) ? long_slice(waiter->flags & HEEDS_SIGNALS) : sleep_slice;
}
