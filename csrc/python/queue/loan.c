#include "python/queue/loan.h"

#include "core/elastic/words.h"

#include <sys/mman.h>

/* For one handle. A fork takes a mapping for each loan, and writers step round each. */
#define MOST_LOANS 128

struct Window {
    PyObject_HEAD
    Queue *queue; /* Pinned. */
    struct slot slot;
    bool read_only;
    uint64_t *claim; /* NULL unless it is a loan. The rest is then under its lender's lock. */
    struct link link;
    uint32_t token;
    bool is_forked; /* The claim has been handed over, and lasts as long as any copy of `anchor`. */
    void *anchor;
};

static PyTypeObject *WindowType;
static PyObject *spare_window;

/* Forks. Any thread may make one, whether or not it has the GIL, so these locks are plain ones. */

static pthread_mutex_t lenders_lock = PTHREAD_MUTEX_INITIALIZER;
static struct link lenders = {&lenders, &lenders};

/* A process that cannot open the file again has no way to tell when a child is done. */
static void share_with_child(Window *loan) {
    const struct registry *registry = &loan->queue->base.segment->registry;
    uint32_t token;
    if (!(loan->anchor = registry_anchor(registry, NO_ONE_PROCESS, &token)))
        token = registry_nameless_token(registry);
    core.loans.hand_over(loan->claim, loan->token, token);
    loan->is_forked = true;
}

static void before_fork(void) {
    pthread_mutex_lock(&lenders_lock);
    FOR_EACH_LINK(each, &lenders) {
        struct lender *lender = MEMBER_OF(struct lender, link, each);
        pthread_mutex_lock(&lender->lock);
        FOR_EACH_LINK(link, &lender->loans) {
            if (!MEMBER_OF(Window, link, link)->is_forked)
                share_with_child(MEMBER_OF(Window, link, link));
        }
    }
}

static void after_fork(void) {
    FOR_EACH_LINK(each, &lenders) {
        pthread_mutex_unlock(&MEMBER_OF(struct lender, link, each)->lock);
    }
    pthread_mutex_unlock(&lenders_lock);
}

NOINLINE void become_lender(struct lender *lender) {
    pthread_mutex_init(&lender->lock, NULL);
    link_init(&lender->loans);
    pthread_mutex_lock(&lenders_lock);
    link_before(&lenders, &lender->link);
    pthread_mutex_unlock(&lenders_lock);
}

void forget_lender(Attachment *at) {
    struct lender *lender = &((Queue *)at)->lender;
    if (!lender->loans.next)
        return;
    pthread_mutex_lock(&lenders_lock);
    link_remove(&lender->link);
    pthread_mutex_unlock(&lenders_lock);
}

/* Loans. */

bool may_lend(Queue *self, const struct slot *slot) {
    return self->claims == PINS_AS_CLAIMS ? core.loans.may_keep_pin(&self->queue, slot->place)
                                          : self->lender.count < MOST_LOANS;
}

static void start_loan(Window *loan) {
    Queue *self = loan->queue;
    struct lender *lender = &self->lender;
    if (!lender->loans.next)
        become_lender(lender);
    loan->claim = (self->claims == PINS_AS_CLAIMS ? core.loans.pin_of : core.loans.tag_of)(
        &self->queue, loan->slot.place);
    loan->token = self->queue.me->token;
    loan->is_forked = false;
    lender->count++;
    pthread_mutex_lock(&lender->lock);
    link_before(&lender->loans, &loan->link);
    pthread_mutex_unlock(&lender->lock);
}

void lend(Window *loan) {
    start_loan(loan);
    loan->queue->queue.region->in_use--; /* Only its own slab need stay mapped. */
}

void keep_cell(Window *loan) {
    core.loans.keep_cell(&loan->queue->queue, loan->slot.place);
    start_loan(loan);
}

static void end_loan(Window *loan) {
    Queue *self = loan->queue;
    self->lender.count--;
    pthread_mutex_lock(&self->lender.lock);
    link_remove(&loan->link);
    if (loan->is_forked && loan->anchor)
        munmap(loan->anchor, 1);
    pthread_mutex_unlock(&self->lender.lock);
    if (loan->is_forked)
        return;
    if (self->claims == NO_CLAIMS) {
        core.loans.drop_cell(&self->queue, loan->slot.place);
    } else {
        self->queue.region->in_use++;
        self->ops->finish(&self->queue, &loan->slot);
    }
}

/* Windows. */

INLINE uint32_t *loans_of_mapping(const Window *window) {
    return &window->queue->queue.region->mappings[slab_in(low_of(window->slot.place))].loans;
}

Window *open_window(Queue *self, const struct slot *slot, bool read_only) {
    Window *window = new_object(&spare_window, WindowType, sizeof *window);
    if (!window)
        return NULL;
    window->queue = (Queue *)Py_NewRef((PyObject *)self);
    window->slot = *slot;
    window->read_only = read_only;
    window->claim = NULL;
    pin(&self->base);
    if (self->queue.region)
        ++*loans_of_mapping(window);
    return window;
}

PyObject *lend_as_view(Queue *self, struct slot *slot) {
    Window *window = open_window(self, slot, true);
    if (!window) {
        self->ops->finish(&self->queue, slot);
        return NULL;
    }
    lend(window);
    PyObject *view = PyMemoryView_FromObject((PyObject *)window);
    Py_DECREF(window);
    return view;
}

static int window_buffer(PyObject *self, Py_buffer *view, int flags) {
    Window *window = (Window *)self;
    return PyBuffer_FillInfo(view, self, window->slot.payload, (Py_ssize_t)window->slot.size,
                             window->read_only, flags);
}

static void window_dealloc(PyObject *object) {
    Window *window = (Window *)object;
    Queue *self = window->queue;
    {
        CRITICAL(&self->base);
        if (window->claim)
            end_loan(window);
        if (self->queue.region)
            --*loans_of_mapping(window);
        unpin(&self->base);
    }
    Py_DECREF(self);
    free_object(&spare_window, object);
}

bool start_loans(void) {
    PyType_Slot slots[] = {
        {Py_bf_getbuffer, window_buffer}, {Py_tp_dealloc, window_dealloc}, {0, NULL}};
    int error = pthread_atfork(before_fork, after_fork, after_fork);
    if (error)
        return raise_errno(error);
    return (WindowType = private_type("armsync._native._Window", sizeof(Window), slots));
}
