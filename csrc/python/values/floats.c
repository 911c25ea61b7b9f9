/* AtomicFloat: the atomic integer of the same width, read as an IEEE 754 number. Its shape is
 * (bits).
 *
 * No ISA here has arithmetic on floats in memory, so an update is the core's compare-and-swap,
 * repeated. The one that succeeds has the order that was asked for. It stores even a value that is
 * unchanged, so that fetch_min and fetch_max order memory whichever number wins.
 */
#include "python/arguments.h"
#include "python/parts.h"
#include "python/values/orders.h"
#include "python/waiting/blocking.h"

#include <math.h>

typedef struct {
    Attachment base;
    const struct atomic_width *ops;
    bool is_single;
} AtomicFloat;

static bool attach(Attachment *at, const uint64_t *shape) {
    AtomicFloat *atomic = (AtomicFloat *)at;
    atomic->is_single = shape[0] == 32;
    atomic->ops = core.atomic.widths[atomic->is_single ? 2 : 3];
    return true;
}

/* Numbers and their bits.
 *
 * A conversion between widths would make a signalling NaN quiet. What load() had returned would
 * then never match in compare_exchange, so a NaN's sign and payload are moved by hand. */

union single {
    float number;
    uint32_t bits;
};

union dual {
    double number;
    uint64_t bits;
};

#define SINGLE_SIGN UINT32_C(0x80000000)
#define SINGLE_EXPONENT UINT32_C(0x7f800000)
#define SINGLE_QUIET UINT32_C(0x00400000)
#define SINGLE_FRACTION UINT32_C(0x007fffff)
#define DUAL_EXPONENT UINT64_C(0x7ff0000000000000)
#define EXTRA_FRACTION_BITS 29

INLINE double number_in(const AtomicFloat *atomic, uint64_t bits) {
    if (!atomic->is_single)
        return (union dual){.bits = bits}.number;
    float number = (union single){.bits = (uint32_t)bits}.number;
    if (!isnan(number))
        return number;
    uint64_t payload = (bits & SINGLE_FRACTION) << EXTRA_FRACTION_BITS;
    return (union dual){.bits = (bits & SINGLE_SIGN) << 32 | DUAL_EXPONENT | payload}.number;
}

INLINE uint64_t bits_of(const AtomicFloat *atomic, double number) {
    uint64_t bits = (union dual){number}.bits;
    if (!atomic->is_single)
        return bits;
    if (!isnan(number))
        return (union single){(float)number}.bits;
    uint64_t payload = bits >> EXTRA_FRACTION_BITS & SINGLE_FRACTION;
    return (bits >> 32 & SINGLE_SIGN) | SINGLE_EXPONENT | (payload ? payload : SINGLE_QUIET);
}

INLINE bool parse_operand(const AtomicFloat *atomic, PyObject *object, uint64_t *bits) {
    double number = PyFloat_AsDouble(object);
    if (number == -1 && PyErr_Occurred())
        return false;
    *bits = bits_of(atomic, number);
    if (!atomic->is_single || (*bits & ~SINGLE_SIGN) != SINGLE_EXPONENT || isinf(number))
        return true;
    PyErr_Format(PyExc_OverflowError, "%R does not fit 32 bits, which hold up to about 3.4e38",
                 object);
    return false;
}

INLINE PyObject *to_number(const AtomicFloat *atomic, uint64_t bits) {
    return PyFloat_FromDouble(number_in(atomic, bits));
}

/* Operations. */

struct access {
    AtomicFloat *atomic;
    uint64_t operands[2];
    enum order order;
};

/* The parameters are `required` operands and an order. */
INLINE bool begin(struct access *call, const struct signature *signature, CALL_PARAMETERS) {
    PyObject *values[MAX_PARAMETERS];
    call->atomic = (AtomicFloat *)attachment_of(self);
    if (!was_usable(&call->atomic->base) ||
        !match_arguments(signature, args, count, keywords, values))
        return false;
    for (int i = 0; i < signature->required; i++)
        if (!parse_operand(call->atomic, values[i], &call->operands[i]))
            return false;
    return parse_order(values[signature->required], &call->order);
}

/* Before `protect`, under which nothing may raise. */
INLINE bool allows_order(const struct access *call, const char *method) {
    const struct atomic_width *ops = call->atomic->ops;
    return (strcmp(method, "load") != 0 || ops->load[call->order] || refuse_load()) &&
           (strcmp(method, "store") != 0 || ops->store[call->order] || refuse_store());
}

INLINE PyObject *load(AtomicFloat *atomic, enum order order) {
    return to_number(atomic, atomic->ops->load[order](atomic->base.memory));
}

INLINE PyObject *store(AtomicFloat *atomic, uint64_t bits, enum order order) {
    atomic->ops->store[order](atomic->base.memory, bits);
    Py_RETURN_NONE;
}

INLINE PyObject *exchange(AtomicFloat *atomic, uint64_t bits, enum order order) {
    return to_number(atomic,
                     atomic->ops->update[ATOMIC_EXCHANGE][order](atomic->base.memory, bits));
}

INLINE PyObject *compare(struct access *call, bool once) {
    const struct atomic_width *ops = call->atomic->ops;
    uint64_t seen = call->operands[0];
    bool swapped = (once ? ops->cas_once : ops->cas)[call->order](call->atomic->base.memory, &seen,
                                                                  call->operands[1]);
    return swapped_and_seen(swapped, to_number(call->atomic, seen));
}

/* A double has over twice a single's digits, so rounding a sum to the one and then to the other
 * gives what one rounding would. */
INLINE double sum(double old, double operand) { return old + operand; }
INLINE double difference(double old, double operand) { return old - operand; }

/* IEEE 754's minimumNumber and maximumNumber: a NaN loses to any number, and -0 is less than 0. */
INLINE bool is_less(double a, double b) { return a < b || (a == b && signbit(a) && !signbit(b)); }

INLINE double smaller(double old, double operand) {
    return isnan(old) || is_less(operand, old) ? operand : old;
}

INLINE double larger(double old, double operand) {
    return isnan(old) || is_less(old, operand) ? operand : old;
}

INLINE PyObject *update(struct access *call, double (*combine)(double old, double operand)) {
    AtomicFloat *atomic = call->atomic;
    double operand = number_in(atomic, call->operands[0]);
    uint64_t seen = atomic->ops->load[RELAXED](atomic->base.memory), desired; /* Only a guess. */
    do
        desired = bits_of(atomic, combine(number_in(atomic, seen), operand));
    while (!atomic->ops->cas[call->order](atomic->base.memory, &seen, desired));
    return to_number(atomic, seen);
}

/* Methods. */

// clang-format off

#define UPDATE(X, name, body, doc)                                                             \
    X(name, body, ", value", doc " Return the old value.", 1, "value", "order")
#define COMPARE(X, name, once, doc)                                                            \
    X(name, compare(&call, once), ", expected, desired", doc " Return (swapped, seen).",       \
      2, "expected", "desired", "order")

/* Name, body, operands as text, docstring, number of operands, parameter names. */
#define EVERY_METHOD(X)                                                                        \
    X(load, load(call.atomic, call.order), "", "Return the value.", 0, "order")                \
    X(store, store(call.atomic, call.operands[0], call.order), ", value", "Set the value.",    \
      1, "value", "order")                                                                     \
    UPDATE(X, exchange, exchange(call.atomic, call.operands[0], call.order), "Set the value.") \
    UPDATE(X, fetch_add, update(&call, sum),        "Add.")                                    \
    UPDATE(X, fetch_sub, update(&call, difference), "Subtract.")                               \
    UPDATE(X, fetch_min, update(&call, smaller),    "Keep the smaller; a NaN loses.")          \
    UPDATE(X, fetch_max, update(&call, larger),     "Keep the larger; a NaN loses.")           \
    COMPARE(X, compare_exchange, false, "Store `desired` if the bits are those of `expected`.")\
    COMPARE(X, compare_exchange_weak, true, "One attempt at that, which may fail by chance.")

#define DEFINE(name, body, text, doc, operands, ...)                                           \
    static PyObject *float_##name(CALL_PARAMETERS) {                                           \
        static const struct signature signature = {#name, operands, operands + 1, {__VA_ARGS__}};\
        struct access call;                                                                    \
        if (!begin(&call, &signature, CALL_ARGUMENTS) || !allows_order(&call, #name))          \
            return NULL;                                                                       \
        PROTECTION is_open = protect(&call.atomic->base);                                      \
        return is_open ? body : NULL;                                                          \
    }
#define ROW(name, body, text, doc, ...)                                                        \
    {#name, METHOD(float_##name), KEYWORDS, #name "($self, /" text ORDER ")\n--\n\n" doc},

EVERY_METHOD(DEFINE)
static PyMethodDef methods[] = {EVERY_METHOD(ROW) {NULL, NULL, 0, NULL}};

// clang-format on

int add_floats(PyObject *module) {
    static const struct kind kind = {"AtomicFloat", sizeof(AtomicFloat), measure_float,
                                     .attach = attach};
    PyType_Slot slots[] = {{Py_tp_methods, methods}, {0, NULL}};
    return add_kind(module, &kind, slots) ? 0 : -1;
}
