/* SpinMutex and SpinSemaphore. Their shape is the way of waiting. */
#include "python/parts.h"
#include "python/sync/mutex.h"

typedef struct {
    Attachment base;
    enum spin_wait wait;
} SpinAttachment;

static enum spin_wait wait_of(Attachment *at) { return ((SpinAttachment *)at)->wait; }

static bool attach(Attachment *at, const uint64_t *shape) {
    ((SpinAttachment *)at)->wait = (enum spin_wait)shape[0];
    return true;
}

/* The routines take the word themselves, so here a pause can succeed. */
static void spin_to_lock(Attachment *at, void *hold, struct waiter *waiter) {
    ((struct hold *)hold)->taken =
        core.spin.persist(core.spin.lock, at->memory, wait_of(at), waiter);
}

static void spin_for_permit(Attachment *at, void *hold, struct waiter *waiter) {
    ((struct hold *)hold)->taken =
        core.spin.persist(core.spin.down, at->memory, wait_of(at), waiter);
}

INLINE enum outcome attempt(Attachment *at, struct hold *hold, struct waiter *waiter,
                            bool is_mutex) {
    if (!(waiter->flags & LEAVING)) {
        if (hold->taken || (is_mutex ? core.spin.lock : core.spin.down)(at->memory, wait_of(at), 0))
            return DONE;
    } else if (hold->taken && is_mutex) {
        core.spin.unlock(at->memory, wait_of(at));
    } else if (hold->taken) {
        core.spin.up(at->memory, 1, wait_of(at));
    }
    return blocked_on(waiter, at->memory, is_mutex);
}

static inline enum outcome attempt_lock(Attachment *at, void *hold, struct waiter *waiter) {
    return attempt(at, hold, waiter, true);
}

static inline enum outcome attempt_down(Attachment *at, void *hold, struct waiter *waiter) {
    return attempt(at, hold, waiter, false);
}

static int lock(Attachment *at, int64_t timeout) {
    return perform((struct step){at, attempt_lock, &(struct hold){0}, .timeout = timeout});
}

static int down(Attachment *at, int64_t timeout) {
    return perform((struct step){at, attempt_down, &(struct hold){0}, .timeout = timeout});
}

static bool unlock(Attachment *at) {
    return check_release(core.spin.unlock(at->memory, wait_of(at)));
}

static bool up(Attachment *at, uint32_t n) {
    if (core.spin.up(at->memory, n, wait_of(at)) == DONE)
        return true;
    PyErr_Format(PyExc_OverflowError, "a spin semaphore holds at most %u permits", UINT32_MAX);
    return false;
}

static bool up_one(Attachment *at) { return up(at, 1); }

static PyObject *release(PyObject *self, PyObject *const *args, Py_ssize_t count,
                         PyObject *keywords) {
    Attachment *at = attachment_of(self);
    uint32_t n = count || keywords ? parse_permits(args, count, keywords, UINT32_MAX) : 1;
    CRITICAL(at);
    if (!n || !usable(at) || !up(at, n))
        return NULL;
    Py_RETURN_NONE;
}

static PyObject *locked(PyObject *self, PyObject *Py_UNUSED(none)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    return usable(at) ? PyBool_FromLong(peek32(at->memory) != 0) : NULL;
}

static PyObject *get_value(PyObject *self, void *Py_UNUSED(closure)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    return usable(at) ? PyLong_FromUnsignedLong(peek32(at->memory)) : NULL;
}

int add_spin(PyObject *module) {
    static PyMethodDef mutex_methods[] = {
        ACQUIRE_METHODS("-1"),
        RELEASE_METHOD,
        {"locked", locked, METH_NOARGS, "locked($self, /)\n--\n\nWhether the lock is held."},
        {NULL, NULL, 0, NULL},
    };
    static PyMethodDef semaphore_methods[] = {
        ACQUIRE_METHODS("None"),
        {"release", METHOD(release), KEYWORDS, "release($self, /, n=1)\n--\n\nAdd n permits."},
        {NULL, NULL, 0, NULL},
    };
    static PyGetSetDef semaphore_properties[] = {
        {"value", get_value, NULL, "The permits available at this moment.", NULL},
        {NULL, NULL, NULL, NULL, NULL},
    };
    static const struct lock_ops mutex_ops = {LIKE_LOCK, attempt_lock, lock, unlock,
                                              .end_block = unlock};
    static const struct lock_ops semaphore_ops = {LIKE_SEMAPHORE, attempt_down, down, up_one,
                                                  .end_block = up_one};
    static const struct kind mutex = {"SpinMutex", sizeof(SpinAttachment), measure_spin,
                                      attach,      .pause = spin_to_lock,  .lock = &mutex_ops};
    static const struct kind semaphore = {
        "SpinSemaphore", sizeof(SpinAttachment),   measure_spin,
        attach,          .pause = spin_for_permit, .lock = &semaphore_ops};
    if (add_lock(module, &mutex, mutex_methods, NULL) < 0)
        return -1;
    return add_lock(module, &semaphore, semaphore_methods, semaphore_properties);
}
