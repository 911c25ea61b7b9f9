/* AtomicInt, AtomicArray and fence. Their shape is (bits, signed, length).
 *
 * Each method is written once. The array's form takes an index first, which `indexed` accounts for.
 */
#include "python/parts.h"
#include "python/values/integers.h"
#include "python/values/orders.h"
#include "python/values/small_ints.h"
#include "python/waiting/awaitable.h"

PyObject *orders[ORDER_COUNT];

static bool attach(Attachment *at, const uint64_t *shape) {
    Atomic *atomic = (Atomic *)at;
    atomic->size = (size_t)shape[0] / 8;
    atomic->shift = 64 - (int)shape[0];
    atomic->is_signed = shape[1];
    atomic->length = (Py_ssize_t)shape[2];
    atomic->ops = core.atomic.widths[__builtin_ctz((unsigned)atomic->size)];
    atomic->add = atomic->ops->update[ATOMIC_ADD][SEQ_CST];
    uint64_t most = UINT64_MAX >> (atomic->shift + atomic->is_signed);
    atomic->most = most > LLONG_MAX ? LLONG_MAX : (long long)most;
    atomic->most_step = most > PY_SSIZE_T_MAX ? PY_SSIZE_T_MAX : (size_t)most;
    atomic->small_steps = small_ints_up_to(atomic->most);
    atomic->least = atomic->is_signed ? -atomic->most - 1 : 0;
    return true;
}

/* One call's arguments, but for the operands. */
struct access {
    Atomic *atomic;
    size_t offset;
    PyObject *all[MAX_PARAMETERS];
    PyObject **values; /* Past the index. */
};

static bool parse_index(struct access *call, PyObject *object) {
    Py_ssize_t index = PyNumber_AsSsize_t(object, PyExc_IndexError), length = call->atomic->length;
    if (index == -1 && PyErr_Occurred())
        return false;
    if (index < -length || index >= length) {
        PyErr_Format(PyExc_IndexError, "index %zd is out of range for length %zd", index, length);
        return false;
    }
    call->offset = (size_t)(index < 0 ? index + length : index) * call->atomic->size;
    return true;
}

INLINE bool begin(struct access *call, const struct signature *signature, bool indexed,
                  CALL_PARAMETERS) {
    call->atomic = (Atomic *)attachment_of(self);
    call->offset = 0;
    call->values = call->all + indexed;
    return was_usable(&call->atomic->base) &&
           match_arguments(signature, args, count, keywords, call->all) &&
           (!indexed || parse_index(call, call->all[0]));
}

/* Only under `protect`, which comes last, as converting an argument may close the handle. */
INLINE void *word_of(struct access *call) {
    return (char *)call->atomic->base.memory + call->offset;
}

/* Operations. */

INLINE PyObject *load(struct access *call) {
    enum order order;
    if (!parse_order(call->values[0], &order))
        return NULL;
    if (!call->atomic->ops->load[order])
        return refuse_load();
    PROTECTION is_open = protect(&call->atomic->base);
    return is_open ? to_number(call->atomic, call->atomic->ops->load[order](word_of(call))) : NULL;
}

INLINE PyObject *store(struct access *call) {
    enum order order;
    uint64_t value;
    if (!parse_operand(call->atomic, call->values[0], false, &value) ||
        !parse_order(call->values[1], &order))
        return NULL;
    if (!call->atomic->ops->store[order])
        return refuse_store();
    PROTECTION is_open = protect(&call->atomic->base);
    if (!is_open)
        return NULL;
    call->atomic->ops->store[order](word_of(call), value);
    Py_RETURN_NONE;
}

INLINE PyObject *update(struct access *call, enum atomic_update which, bool negate) {
    enum order order;
    uint64_t value;
    if (!parse_operand(call->atomic, call->values[0], which == ATOMIC_ADD, &value) ||
        !parse_order(call->values[1], &order))
        return NULL;
    PROTECTION is_open = protect(&call->atomic->base);
    if (!is_open)
        return NULL;
    return to_number(call->atomic, call->atomic->ops->update[which][order](
                                       word_of(call), negate ? -value : value));
}

INLINE PyObject *compare(struct access *call, bool once) {
    Atomic *atomic = call->atomic;
    enum order order;
    uint64_t seen, desired;
    if (!parse_operand(atomic, call->values[0], false, &seen) ||
        !parse_operand(atomic, call->values[1], false, &desired) ||
        !parse_order(call->values[2], &order))
        return NULL;
    PROTECTION is_open = protect(&atomic->base);
    if (!is_open)
        return NULL;
    bool swapped =
        (once ? atomic->ops->cas_once : atomic->ops->cas)[order](word_of(call), &seen, desired);
    return swapped_and_seen(swapped, to_number(atomic, seen));
}

struct awaited {
    size_t offset;
    uint64_t old;
};

static enum outcome attempt_wait(Attachment *at, void *context, struct waiter *waiter) {
    struct awaited *awaited = context;
    return core.atomic.changed((char *)at->memory + awaited->offset, ((Atomic *)at)->size,
                               awaited->old, waiter);
}

static bool can_wait(Atomic *atomic) {
    if (atomic->size < 4)
        PyErr_Format(PyExc_ValueError, "wait and notify need bits=32 or bits=64, not %d",
                     64 - atomic->shift);
    return atomic->size >= 4;
}

static bool prepare_change(struct step *step, const struct request *request, bool indexed) {
    static const struct signature signatures[] = {{"wait", 1, 2, {"old", "timeout"}},
                                                  {"wait", 2, 3, {"index", "old", "timeout"}}};
    struct awaited *awaited = step->context;
    struct access call;
    if (!begin(&call, &signatures[indexed], indexed, request->handle, request->args, request->count,
               request->keywords) ||
        !can_wait(call.atomic) || !parse_operand(call.atomic, call.values[0], false, &awaited->old))
        return false;
    step->attempt = attempt_wait;
    step->subject[0] = awaited->offset = call.offset;
    step->subject[1] = awaited->old &= UINT64_MAX >> call.atomic->shift;
    return parse_timeout(NULL, call.values[1], LIKE_SEMAPHORE, &step->timeout);
}

static bool prepare_int(struct step *step, const struct request *request) {
    return prepare_change(step, request, false);
}

static bool prepare_array(struct step *step, const struct request *request) {
    return prepare_change(step, request, true);
}

static const struct operation int_waiting = {sizeof(struct awaited), prepare_int,
                                             .finish = finish_as_bool};
static const struct operation array_waiting = {sizeof(struct awaited), prepare_array,
                                               .finish = finish_as_bool};
BLOCKING_AND_AWAITED(int_wait, int_waiting, struct awaited)
BLOCKING_AND_AWAITED(array_wait, array_waiting, struct awaited)

static PyObject *notify(struct access *call, int waiters) {
    if (!can_wait(call->atomic))
        return NULL;
    PROTECTION is_open = protect(&call->atomic->base);
    if (!is_open)
        return NULL;
    futex_wake(word_of(call), waiters, FUTEX_ANYONE);
    Py_RETURN_NONE;
}

/* fetch_add(n) is what counters spend their time in, so it skips the general parsing. */
static PyObject *int_fetch_add(CALL_PARAMETERS);

/* The caller has found it usable, and no Python code has run since. */
INLINE PyObject *add(Atomic *atomic, uint64_t step) {
#ifdef Py_GIL_DISABLED
    PROTECTION is_open = protect(&atomic->base);
    if (!is_open)
        return NULL;
#endif
    if (atomic->shift || !atomic->is_signed)
        return to_number(atomic, atomic->add(atomic->base.memory, step));
    /* The default type needs no extending. Past one digit, CPython's unsigned form is quicker. */
    int64_t old = (int64_t)atomic->add(atomic->base.memory, step);
    return old < 1 << 30 ? PyLong_FromLongLong(old) : PyLong_FromUnsignedLongLong((uint64_t)old);
}

/* For a step that is negative or too large, or is -1 because it did not fit a Py_ssize_t. */
NOINLINE PyObject *add_unusual(Atomic *atomic, PyObject *number, Py_ssize_t value) {
    if (value < 0 && value >= atomic->least && (value != -1 || !PyErr_Occurred()))
        return add(atomic, (uint64_t)(int64_t)value);
    uint64_t step;
    PyErr_Clear();
    return parse_unusual(atomic, number, true, &step) ? add(atomic, step) : NULL;
}

NOINLINE PyObject *add_integer(Atomic *atomic, PyObject *number) {
    Py_ssize_t step = PyLong_AsSsize_t(number);
    if (__builtin_expect((size_t)step > atomic->most_step, 0))
        return add_unusual(atomic, number, step);
    return add(atomic, (size_t)step);
}

static PyObject *add_quickly(CALL_PARAMETERS) {
    Atomic *atomic = (Atomic *)attachment_of(self);
    if (count != 1 || keywords || !LOAD_SHARED(atomic->base.usable_in))
        return int_fetch_add(CALL_ARGUMENTS);
    size_t offset = (uintptr_t)args[0] - small_ints.start;
    if (offset < atomic->small_steps)
        return add(atomic, (uint64_t)(int64_t)small_int_at(offset));
    return PyLong_CheckExact(args[0]) ? add_integer(atomic, args[0])
                                      : int_fetch_add(CALL_ARGUMENTS);
}

/* Methods. */

// clang-format off

#define BY_SIGN(signed_form, unsigned_form) (call.atomic->is_signed ? signed_form : unsigned_form)
#define UPDATE(X, name, which, negate, doc)                                                    \
    X(name, update(&call, which, negate), ", value" ORDER, doc " Return the old value.",       \
      1, 2, "value", "order")
#define COMPARE(X, name, once, doc)                                                            \
    X(name, compare(&call, once), ", expected, desired" ORDER, doc " Return (swapped, seen).", \
      2, 3, "expected", "desired", "order")

/* Name, body, parameters as text, docstring, required and positional counts, parameter names. */
#define EVERY_METHOD(X)                                                                        \
    X(load, load(&call), ORDER, "Return the value.", 0, 1, "order")                            \
    X(store, store(&call), ", value" ORDER, "Set the value.", 1, 2, "value", "order")          \
    UPDATE(X, exchange,  ATOMIC_EXCHANGE, false, "Set the value.")                             \
    UPDATE(X, fetch_add, ATOMIC_ADD,      false, "Add, wrapping round.")                       \
    UPDATE(X, fetch_sub, ATOMIC_ADD,      true,  "Subtract, wrapping round.")                  \
    UPDATE(X, fetch_and, ATOMIC_AND,      false, "Bitwise and.")                               \
    UPDATE(X, fetch_or,  ATOMIC_OR,       false, "Bitwise or.")                                \
    UPDATE(X, fetch_xor, ATOMIC_XOR,      false, "Bitwise exclusive or.")                      \
    UPDATE(X, fetch_min, BY_SIGN(ATOMIC_SMIN, ATOMIC_UMIN), false, "Keep the smaller.")        \
    UPDATE(X, fetch_max, BY_SIGN(ATOMIC_SMAX, ATOMIC_UMAX), false, "Keep the larger.")         \
    COMPARE(X, compare_exchange,      false, "Store `desired` if the value is `expected`.")    \
    COMPARE(X, compare_exchange_weak, true,  "One attempt at that, which may fail by chance.") \
    X(notify_one, notify(&call, 1), "", "Wake one waiter.", 0, 0, NULL)                        \
    X(notify_all, notify(&call, FUTEX_ALL), "", "Wake every waiter.", 0, 0, NULL)

#define DEFINE(name, body, text, doc, required, positional, ...)                               \
    NOINLINE PyObject *int_##name(CALL_PARAMETERS) {                                             \
        static const struct signature signature = {#name, required, positional, {__VA_ARGS__}};\
        struct access call;                                                                      \
        return begin(&call, &signature, false, CALL_ARGUMENTS) ? body : NULL;                  \
    }                                                                                          \
    static PyObject *array_##name(CALL_PARAMETERS) {                                           \
        static const struct signature signature =                                              \
            {#name, required + 1, positional + 1, {"index", __VA_ARGS__}};                     \
        struct access call;                                                                      \
        return begin(&call, &signature, true, CALL_ARGUMENTS) ? body : NULL;                   \
    }
#define INT_ROW(name, body, text, doc, ...)                                                    \
    {#name, METHOD(int_##name), KEYWORDS, #name "($self, /" text ")\n--\n\n" doc},
#define ARRAY_ROW(name, body, text, doc, ...)                                                  \
    {#name, METHOD(array_##name), KEYWORDS, #name "($self, /, index" text ")\n--\n\n" doc},

#define WAIT_ROWS(ROW, prefix)                                                                 \
    ROW(wait, , ", old, timeout=None", "Block while the value is `old`. False on a timeout.", ) \
    AWAITED_METHOD("_wait_async", prefix##_wait_async),

EVERY_METHOD(DEFINE)
static PyMethodDef int_methods[] = {
    EVERY_METHOD(INT_ROW) WAIT_ROWS(INT_ROW, int) {NULL, NULL, 0, NULL}};
static PyMethodDef array_methods[] = {
    EVERY_METHOD(ARRAY_ROW) WAIT_ROWS(ARRAY_ROW, array) {NULL, NULL, 0, NULL}};

// clang-format on

static Py_ssize_t array_length(PyObject *self) {
    Attachment *at = attachment_of(self);
    return was_usable(at) ? ((Atomic *)at)->length : -1;
}

static PyObject *array_get(PyObject *self, PyObject *index) {
    return array_load(self, &index, 1, NULL);
}

static int array_set(PyObject *self, PyObject *index, PyObject *value) {
    if (!value) {
        PyErr_SetString(PyExc_TypeError, "an AtomicArray has a fixed length");
        return -1;
    }
    PyObject *result = array_store(self, (PyObject *[]){index, value}, 2, NULL);
    Py_XDECREF(result);
    return result ? 0 : -1;
}

static PyObject *fence(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count,
                       PyObject *keywords) {
    static const struct signature signature = {"fence", 0, 1, {"order"}};
    PyObject *values[MAX_PARAMETERS];
    enum order order;
    if (!match_arguments(&signature, args, count, keywords, values) ||
        !parse_order(values[0], &order))
        return NULL;
    core.atomic.fence[order]();
    Py_RETURN_NONE;
}

static PyObject *set_orders(PyObject *Py_UNUSED(module), PyObject *members) {
    if (PyTuple_Size(members) != ORDER_COUNT)
        return PyErr_Format(PyExc_TypeError, "there are %d orders", ORDER_COUNT);
    for (int i = 0; i < ORDER_COUNT; i++)
        orders[i] = Py_NewRef(PyTuple_GetItem(members, i));
    Py_RETURN_NONE;
}

int add_atomics(PyObject *module) {
    static const struct kind int_kind = {"AtomicInt", sizeof(Atomic), measure_integer,
                                         .attach = attach};
    static const struct kind array_kind = {"AtomicArray", sizeof(Atomic), measure_integers,
                                           .attach = attach};
    static PyMethodDef functions[] = {
        {"fence", METHOD(fence), KEYWORDS,
         "fence($module, /" ORDER
         ")\n--\n\nOrder this thread's accesses, as C11's atomic_thread_fence does."},
        {"set_orders", set_orders, METH_VARARGS, "set_orders($module, /, *members)\n--\n\n"},
        {NULL, NULL, 0, NULL},
    };
    PyType_Slot int_slots[] = {{Py_tp_methods, int_methods}, {0, NULL}};
    PyType_Slot array_slots[] = {
        {Py_tp_methods, array_methods},
        {Py_mp_length, array_length},
        {Py_mp_subscript, array_get},
        {Py_mp_ass_subscript, array_set},
        {Py_sq_length, array_length},
        {Py_sq_item, item_by_subscript},
        {0, NULL},
    };
    for (PyMethodDef *method = int_methods; method->ml_name; method++)
        if (method->ml_meth == METHOD(int_fetch_add))
            method->ml_meth = METHOD(add_quickly);
    if (find_small_ints() < 0 || !add_kind(module, &int_kind, int_slots) ||
        !add_kind(module, &array_kind, array_slots))
        return -1;
    return PyModule_AddFunctions(module, functions);
}
