/* The base of every native type, and the rules that keep its memory mapped while it is in use.
 *
 * A Handle is the object that Python sees. Its state is in a second object, the Attachment, so that
 * the handle can own methods bound to that state without a reference cycle (see lock.c).
 *
 * close() may run whenever Python code can: in an argument's __index__, in a signal handler, or in
 * another thread. So a method first converts its arguments, then checks
 * `usable`, and pins the attachment if it needs the memory across anything of that kind. The memory
 * is let go when the attachment is closed and has no pins. That drops a reference to its owner, the
 * Place, whose rules are in armsync/_shm/lifetime.py.
 *
 * Unless a function says otherwise, its caller is in a CRITICAL section on the attachment.
 */
#pragma once

#include "python/memory/hazard.h"
#include "python/memory/segment.h"

typedef struct Attachment Attachment;

struct kind {
    const char *name;
    size_t attachment_size; /* Of the kind's struct that starts with an Attachment. */
    measure_fn *measure;
    /* The rest are optional. */
    bool (*attach)(Attachment *, const uint64_t *shape); /* False with an exception set. */
    /* Runs at close, and again as each pin goes: a stale view must not keep a peer waiting. */
    void (*detach)(Attachment *);
    /* Whether this process holds something here that its death would give away. */
    bool (*holds)(Attachment *);
    /* Replaces the usual pause between attempts. Runs without the GIL. */
    void (*pause)(Attachment *, void *context, struct waiter *);
    const struct lock_ops *lock;
    /* How many references to Python objects follow the Attachment in the kind's struct. */
    int references;
    void (*leave)(Attachment *);   /* Runs once, just before the memory is let go. */
    void (*dispose)(Attachment *); /* Runs once, just before the attachment is freed. */
    bool carries_items;            /* It shares its segment's mappings, and so its lock. */
};

typedef struct {
    PyObject_HEAD
    Attachment *at;
    PyObject *bound[2]; /* A lock's __enter__ and __exit__, once looked up. */
    PyObject *weak_references;
} Handle;

/* A thread or a task that waits on an attachment. */
struct visitor {
    struct link link;
    unsigned long generation;
    void (*rouse)(struct visitor *); /* The handle has been closed. */
};

struct Attachment {
    PyObject_VAR_HEAD
    void *memory;
    const struct peer *me;
    unsigned long usable_in; /* The generation in which it was last found open and joined; or 0. */
    bool open;
    bool lapsed;     /* A Condition's wait was abandoned without this lock. */
    uint32_t untold; /* A flag for the next release to leave: its holder was not told of a death. */
    int64_t
        name_checked_at; /* When a wait last asked whether it was replaced; FOREVER once it was. */
    struct habits habits;
    uint32_t unlocked_uses; /* For `habits`, from outside any section. */
    Py_ssize_t pins;        /* Waiters and views. */
    Py_ssize_t entered;     /* `with` blocks, which count as pins too. */
    struct section_lock *lock, own_lock;
    const struct kind *kind;
    struct link visitors;
    Py_ssize_t waiting_tasks; /* Among them. */
    struct segment *segment;  /* NULL in a caller's buffer. */
    Py_buffer *view;
    PyObject *place;    /* The owner of the memory. */
    PyObject *link;     /* Its name, which outlasts close() for the sake of unlink(). */
    PyObject *callback; /* on_owner_died */
    Handle *handle;     /* Borrowed; NULL once it is gone. */
    PyTypeObject *handle_type;
};

INLINE Attachment *attachment_of(PyObject *handle) { return ((Handle *)handle)->at; }

/* It takes its own section. */
bool make_usable(Attachment *);
void let_go(Attachment *);

/* Whether it is open; raises if not. After a fork, the first call gives the child its token. */
INLINE bool usable(Attachment *at) {
    assert(is_locked(at->lock));
    return __builtin_expect(at->usable_in == generation, 1) || make_usable(at);
}

/* The same outside a section. The handle may be closed by the time that it returns. */
INLINE bool was_usable(Attachment *at) {
    return __builtin_expect(LOAD_SHARED(at->usable_in) == generation, 1) || make_usable(at);
}

/* Outside a section too: try_to_protect, but it joins, and raises if the handle is closed. */
#ifdef Py_GIL_DISABLED
INLINE struct hazard *protect(Attachment *at) {
    struct hazard *hazard;
    while (!(hazard = try_to_protect(&at->usable_in)) &&
           (own_hazard ? make_usable(at) : PyErr_NoMemory() != NULL)) {
    }
    return hazard;
}
#else
#define protect usable
#endif

/* For pinned memory that may be closed: makes sure that `me` is this process, not its parent. */
INLINE void join_segment(Attachment *at) {
    if (__builtin_expect(at->usable_in != generation, 0) && at->segment)
        segment_join(at->segment);
}

INLINE void pin(Attachment *at) {
    assert(is_locked(at->lock));
    at->pins++;
}

INLINE void unpin(Attachment *at) {
    assert(is_locked(at->lock));
    at->pins--;
    if (!at->open)
        let_go(at);
}

INLINE uint32_t peek32(const void *word) {
    return (uint32_t)core.atomic.widths[2]->load[ACQUIRE](word);
}

/* The attachment of any object that is a handle; else NULL. */
Attachment *attachment_in(PyObject *object);

/* A new reference to the attachment's handle, or to a stand-in if that has been dropped. */
PyObject *handle_of(Attachment *);

/* From now on, the attachment's sections are on a segment's lock. */
void share_lock(Attachment *, struct section_lock *);

/* Raises LayoutError and returns NULL. */
PyObject *raise_damaged(Attachment *);

/* Adds a subtype of Handle to the module and returns it, borrowed. `slots` has no Py_tp_new. */
PyTypeObject *add_kind(PyObject *module, const struct kind *, const PyType_Slot *slots);
