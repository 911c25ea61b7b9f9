/* Semaphore, and multiprocessing's. Its shape is one more than the bound of a BoundedSemaphore, or
 * 0. */
#include "python/parts.h"
#include "python/sync/lock.h"

typedef struct {
    Attachment base;
    bool bounded;
    uint32_t limit;
} Semaphore;

static bool attach(Attachment *at, const uint64_t *shape) {
    ((Semaphore *)at)->bounded = shape[0];
    ((Semaphore *)at)->limit = shape[0] ? (uint32_t)(shape[0] - 1) : SEMAPHORE_MAX;
    return true;
}

static inline enum outcome attempt(Attachment *at, void *Py_UNUSED(hold), struct waiter *waiter) {
    return core.semaphore.down(at->memory, waiter);
}

static int acquire(Attachment *at, int64_t timeout) {
    return perform((struct step){at, attempt, .timeout = timeout});
}

static bool add_permits(Attachment *at, uint32_t n) {
    if (core.semaphore.up(at->memory, n, ((Semaphore *)at)->limit) == DONE)
        return true;
    if (at->kind->lock->is_standard)
        PyErr_SetString(PyExc_ValueError, RELEASED_TOO_OFTEN);
    else if (((Semaphore *)at)->bounded)
        PyErr_SetString(PyExc_ValueError, "Semaphore released too many times");
    else
        PyErr_Format(PyExc_OverflowError, "a semaphore holds at most %u permits",
                     (unsigned)SEMAPHORE_MAX);
    return false;
}

static bool release_one(Attachment *at) { return add_permits(at, 1); }

static PyObject *release(PyObject *self, PyObject *const *args, Py_ssize_t count,
                         PyObject *keywords) {
    Attachment *at = attachment_of(self);
    uint32_t n = count || keywords ? parse_permits(args, count, keywords, SEMAPHORE_MAX) : 1;
    CRITICAL(at);
    if (!n || !usable(at) || !add_permits(at, n))
        return NULL;
    Py_RETURN_NONE;
}

static PyObject *get_value(PyObject *self, void *Py_UNUSED(closure)) {
    Attachment *at = attachment_of(self);
    CRITICAL(at);
    return usable(at) ? PyLong_FromUnsignedLong(peek32(at->memory) & SEMAPHORE_MAX) : NULL;
}

int add_semaphore(PyObject *module) {
    static PyMethodDef methods[] = {
        ACQUIRE_METHODS("None"),
        {"release", METHOD(release), KEYWORDS, "release($self, /, n=1)\n--\n\nAdd n permits."},
        {NULL, NULL, 0, NULL},
    };
    static PyGetSetDef properties[] = {
        {"value", get_value, NULL, "The permits available at this moment.", NULL},
        {NULL, NULL, NULL, NULL, NULL},
    };
    static const struct lock_ops ops = {LIKE_SEMAPHORE, attempt, acquire, release_one,
                                        .end_block = release_one};
    static const struct kind kind = {"Semaphore", sizeof(Semaphore), measure_bounded, attach,
                                     .lock = &ops};

    static PyMethodDef standard_methods[] = {
        STANDARD_METHODS,
        {"_add_permits", METHOD(release), KEYWORDS, "_add_permits($self, /, n)\n--\n\n"},
        {NULL, NULL, 0, NULL}};
    static PyGetSetDef standard_properties[] = {{"_permits", get_value, NULL, NULL, NULL},
                                                {NULL, NULL, NULL, NULL, NULL}};
    static const struct lock_ops standard_ops = {LIKE_SEMAPHORE, attempt,     acquire,
                                                 release_one,    release_one, .is_standard = true};
    static const struct kind standard = {"_StandardSemaphore", sizeof(Semaphore), measure_bounded,
                                         attach, .lock = &standard_ops};
    if (add_lock(module, &kind, methods, properties) < 0)
        return -1;
    return add_lock(module, &standard, standard_methods, standard_properties);
}
