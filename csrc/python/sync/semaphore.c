/* Semaphore, and multiprocessing's. Its shape is one more than the bound of a BoundedSemaphore, or
 * 0, and whether that recovers. */
#include "python/parts.h"
#include "python/sync/mutex.h"

typedef struct {
    Attachment base;
    bool bounded, recovers;
    uint32_t limit;
} Semaphore;

static bool attach(Attachment *at, const uint64_t *shape) {
    ((Semaphore *)at)->bounded = shape[0];
    ((Semaphore *)at)->recovers = shape[1];
    ((Semaphore *)at)->limit = shape[0] ? (uint32_t)(shape[0] - 1) : SEMAPHORE_MAX;
    return true;
}

/* One that recovers. */

static uint32_t count_permits(Attachment *at, bool mine) {
    return core.permits.count(at->memory, ((Semaphore *)at)->limit, at->me, mine);
}

static bool holds(Attachment *at) { return ((Semaphore *)at)->recovers && count_permits(at, true); }

static void undo(Attachment *at, const struct hold *Py_UNUSED(hold)) {
    core.permits.up(at->memory, ((Semaphore *)at)->limit, at->me, PERMIT_DIED);
}

static int settle(Attachment *at, struct hold *Py_UNUSED(hold), enum outcome Py_UNUSED(recovered)) {
    return recover(at, NULL, PERMIT_DIED, undo);
}

NOINLINE bool give_own_permits(Attachment *at, uint32_t n) {
    bool has_them = n == 1 || count_permits(at, true) >= n;
    while (has_them && n--)
        has_them = core.permits.up(at->memory, ((Semaphore *)at)->limit, at->me, 0) == DONE;
    if (!has_them)
        PyErr_SetString(PyExc_ValueError, "Semaphore released too many times: with recover=True, a "
                                          "process may release only the permits that it holds");
    return has_them;
}

/* Either. */

static inline enum outcome attempt(Attachment *at, void *Py_UNUSED(hold), struct waiter *waiter) {
    Semaphore *self = (Semaphore *)at;
    return self->recovers ? core.permits.down(at->memory, self->limit, at->me, waiter)
                          : core.semaphore.down(at->memory, waiter);
}

static int acquire(Attachment *at, int64_t timeout) {
    int outcome = perform((struct step){at, attempt, .timeout = timeout});
    return outcome == RECOVERED ? settle(at, NULL, RECOVERED) : outcome;
}

static bool add_permits(Attachment *at, uint32_t n) {
    if (((Semaphore *)at)->recovers)
        return give_own_permits(at, n);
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
    if (!usable(at))
        return NULL;
    return PyLong_FromUnsignedLong(((Semaphore *)at)->recovers
                                       ? count_permits(at, false)
                                       : peek32(at->memory) & SEMAPHORE_MAX);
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
    static const struct lock_ops ops = {
        LIKE_SEMAPHORE, attempt, acquire, release_one, .end_block = release_one, .settle = settle};
    static const struct kind kind = {"Semaphore", sizeof(Semaphore), measure_bounded,
                                     attach,      .holds = holds,    .lock = &ops};

    static PyMethodDef standard_methods[] = {
        STANDARD_METHODS,
        {"_add_permits", METHOD(release), KEYWORDS, "_add_permits($self, /, n)\n--\n\n"},
        {NULL, NULL, 0, NULL}};
    static PyGetSetDef standard_properties[] = {{"_permits", get_value, NULL, NULL, NULL},
                                                {NULL, NULL, NULL, NULL, NULL}};
    static const struct lock_ops standard_ops = {
        LIKE_SEMAPHORE, attempt, acquire, release_one, release_one, settle, .is_standard = true};
    static const struct kind standard = {"_StandardSemaphore", sizeof(Semaphore), measure_bounded,
                                         attach, .lock = &standard_ops};
    if (add_lock(module, &kind, methods, properties) < 0)
        return -1;
    return add_lock(module, &standard, standard_methods, standard_properties);
}
