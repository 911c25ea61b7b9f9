/* The data comes from shared memory, and may be damaged. Every size is checked against what is left
 * before anything is made of that size, and each step uses up a byte, so memory stays in proportion
 * to the data. Nesting costs no C stack.
 */
#include "python/codec/decoder.h"

#include "python/codec/pile.h"
#include "python/codec/read_instances.h"
#include "python/codec/scratch.h"
#include "python/codec/strings.h"

#include <endian.h>

/* A tuple is hashed anew each time, to any depth. */
#define LARGEST_KEY 32

/* Containers. Each of these takes its objects' references, whether or not it succeeds. */

INLINE PyObject *fill_with(PyObject *sequence, int (*set)(PyObject *, Py_ssize_t, PyObject *),
                           PyObject **objects, size_t count) {
    if (!sequence)
        drop(objects, count);
    else
        for (size_t i = 0; i < count; i++)
            set(sequence, (Py_ssize_t)i, objects[i]);
    return sequence;
}

NOINLINE PyObject *make_tuple(PyObject **objects, size_t count) {
    return fill_with(PyTuple_New((Py_ssize_t)count), PyTuple_SetItem, objects, count);
}

NOINLINE PyObject *make_list(PyObject **objects, size_t count) {
    return fill_with(PyList_New((Py_ssize_t)count), PyList_SetItem, objects, count);
}

/* What is left of a budget of objects after this key, or less than 0. Under `python -b`, comparing
 * bytes with another key warns, which runs Python code. So may an instance's hash. */
static Py_ssize_t spend_on(PyObject *key, Py_ssize_t budget, bool purely) {
    if ((purely && PyBytes_CheckExact(key)) ||
        !PyType_HasFeature(Py_TYPE(key), Py_TPFLAGS_IMMUTABLETYPE))
        return -1;
    budget--;
    for (Py_ssize_t i = 0; budget >= 0 && PyTuple_CheckExact(key) && i < Py_SIZE(key); i++)
        budget = spend_on(PyTuple_GetItem(key, i), budget, purely);
    return budget;
}

NOINLINE PyObject *make_dict(PyObject **objects, size_t count, bool purely) {
    PyObject *dict = count % 2 ? NULL : PyDict_New();
    for (size_t i = 0; dict && i < count; i += 2)
        if ((!PyUnicode_CheckExact(objects[i]) && spend_on(objects[i], LARGEST_KEY, purely) < 0) ||
            PyDict_SetItem(dict, objects[i], objects[i + 1]) < 0)
            Py_CLEAR(dict);
    drop(objects, count);
    return dict;
}

/* The kind of recipe whose state is a container that ends with this opcode, if BUILD comes next. */
INLINE enum recipe_kind kind_built_by(uint8_t opcode, const char *next) {
    if (*next == OP_BUILD)
        return opcode == OP_DICT ? ATTRIBUTES : opcode == OP_LIST ? FROZEN_SLOTS : BY_PICKLE;
    return opcode == OP_DICT && (uint8_t)*next == OP_TUPLE2 && next[1] == OP_BUILD ? SLOTS
                                                                                   : BY_PICKLE;
}

/* Numbers. */

INLINE uint64_t read_number(const char *from, size_t size) {
    uint64_t number = 0;
    memcpy(&number, from, size);
    return le64toh(number);
}

INLINE PyObject *make_float(const char *from) {
    uint64_t bits = __builtin_bswap64(read_number(from, 8));
    double number;
    memcpy(&number, &bits, sizeof number);
    return PyFloat_FromDouble(number);
}

NOINLINE PyObject *make_long(const char *from, size_t size) {
    if (size == 9 && from[8] == 0)
        return PyLong_FromUnsignedLongLong(read_number(from, 8));
    if (size <= 4 || size > 8)
        return NULL;
    uint64_t high = (uint64_t)(int32_t)read_number(from + size - 4, 4) << 8 * (size - 4);
    return PyLong_FromLongLong((int64_t)(high | read_number(from, 4)));
}

/* The machine. */

/* Moves past an operand. `last` is the final STOP, so there is always an opcode after it. */
#define TAKE(count)                                                                                \
    if ((count) > (size_t)(last - from))                                                           \
        goto finish;                                                                               \
    operand = from;                                                                                \
    from += (count)

/* Moves past a size of `width` bytes, and then past that many. */
#define TAKE_SIZED(width)                                                                          \
    TAKE(width);                                                                                   \
    if (read_number(operand, width) > (size_t)(last - from))                                       \
        goto finish;                                                                               \
    size = (size_t)read_number(operand, width);                                                    \
    operand = from;                                                                                \
    from += size

/* As in pickle, only the objects since the latest MARK are within reach. */
#define WITHIN_REACH ((size_t)(top - stack.bottom) - marks[depth])

static PyObject *run(const char *data, size_t data_size, PyObject *parts, bool purely) {
    static PER_THREAD uint64_t items_begun;
    if (!has_signature(data, data_size) || data[data_size - 1] != OP_STOP)
        return NULL;
    const char *from = data + SIGNATURE_SIZE, *last = data + data_size - 1, *operand;
    uint64_t item_number = ++items_begun;
    size_t marks[MOST_DEPTH + 2], depth = 0, size; /* An array's arguments and shape take two. */
    struct pile stack, memo;
    start_pile(&stack);
    start_pile(&memo);
    marks[0] = 0;
    PyObject **top = stack.top, *item = NULL;
    Py_ssize_t parts_used = 0;
    bool raised = false;

    for (;;) {
        PyObject *object;
        uint8_t opcode = (uint8_t)*from++;
        switch (opcode) {
        case OP_NONE:
            object = Py_NewRef(Py_None);
            break;
        case OP_NEWTRUE:
            object = Py_NewRef(Py_True);
            break;
        case OP_NEWFALSE:
            object = Py_NewRef(Py_False);
            break;
        case OP_BININT1:
            TAKE(1);
            object = PyLong_FromLong((long)read_number(operand, 1));
            break;
        case OP_BININT2:
            TAKE(2);
            object = PyLong_FromLong((long)read_number(operand, 2));
            break;
        case OP_BININT:
            TAKE(4);
            object = PyLong_FromLong((int32_t)read_number(operand, 4));
            break;
        case OP_LONG1:
            TAKE_SIZED(1);
            object = make_long(operand, size);
            break;
        case OP_BINFLOAT:
            TAKE(8);
            object = make_float(operand);
            while (object && *from == OP_BINFLOAT && last - from > 8 && top + 1 < stack.end) {
                *top++ = object; /* They often come in long runs. */
                object = make_float(from + 1);
                from += 9;
            }
            break;

        case OP_SHORT_BINUNICODE: /* One that only the item referred to is unlikely to come again.
                                   */
            TAKE_SIZED(1);
            object = (uint8_t)*from == OP_MEMOIZE && size <= LONGEST_CACHED
                         ? recall_str(operand, size, item_number)
                         : make_str(operand, size);
            break;
        case OP_BINUNICODE:
            TAKE_SIZED(4);
            object = make_str(operand, size);
            break;
        case OP_SHORT_BINBYTES:
            TAKE_SIZED(1);
            object = PyBytes_FromStringAndSize(operand, (Py_ssize_t)size);
            break;
        case OP_BINBYTES:
            TAKE_SIZED(4);
            object = PyBytes_FromStringAndSize(operand, (Py_ssize_t)size);
            break;
        case OP_BYTEARRAY8:
            TAKE_SIZED(8);
            object = PyByteArray_FromStringAndSize(operand, (Py_ssize_t)size);
            break;

        case OP_MARK:
            if (depth > MOST_DEPTH)
                goto finish;
            marks[++depth] = (size_t)(top - stack.bottom);
            continue;
        case OP_TUPLE:
        case OP_LIST:
        case OP_DICT:
            if (!depth)
                goto finish;
            size = WITHIN_REACH;
            top -= size;
            depth--;
            enum recipe_kind kind = kind_built_by(opcode, from);
            if (kind != BY_PICKLE) {
                size_t below = kind == SLOTS ? 2 : 1; /* The instance, and then a None. */
                bool is_built = WITHIN_REACH >= below && (below == 1 || top[-1] == Py_None) &&
                                build(*(top - below), kind, top, size);
                drop(top, size);
                if (!is_built)
                    goto finish;
                drop(top -= below - 1, below - 1);
                from += below;
                continue;
            }
            object = opcode == OP_DICT   ? make_dict(top, size, purely)
                     : opcode == OP_LIST ? make_list(top, size)
                                         : make_tuple(top, size);
            break;
        case OP_EMPTY_TUPLE:
            object = PyTuple_New(0);
            break;
        case OP_EMPTY_LIST:
            object = PyList_New(0);
            break;
        case OP_EMPTY_DICT:
            object = PyDict_New();
            break;
        case OP_TUPLE1:
        case OP_TUPLE2:
        case OP_TUPLE3:
            size = (size_t)(opcode - OP_TUPLE1 + 1);
            if (size > WITHIN_REACH)
                goto finish;
            top -= size;
            object = PyTuple_Pack((Py_ssize_t)size, top[0], top[size / 2], top[size - 1]);
            drop(top, size);
            break;

        case OP_MEMOIZE:
            if (!WITHIN_REACH || (memo.top == memo.end && !grow_pile(&memo)))
                goto finish;
            *memo.top++ = Py_NewRef(top[-1]);
            continue;
        case OP_BINGET:
            TAKE(1);
            size = (size_t)read_number(operand, 1);
            object = size < (size_t)(memo.top - memo.bottom) ? Py_NewRef(memo.bottom[size]) : NULL;
            break;
        case OP_LONG_BINGET:
            TAKE(4);
            size = (size_t)read_number(operand, 4);
            object = size < (size_t)(memo.top - memo.bottom) ? Py_NewRef(memo.bottom[size]) : NULL;
            break;

        case OP_GLOBAL:
            size = size_of_lines(from, last);
            TAKE(size);
            object = find_global(operand, size, purely, &raised);
            break;
        case OP_REDUCE:
        case OP_NEWOBJ:
            if (WITHIN_REACH < 2)
                goto finish;
            top -= 2;
            object = (opcode == OP_REDUCE ? make_result : make_instance)(top[0], top[1]);
            drop(top, 2);
            break;
        case OP_NEXT_BUFFER:
            object = parts ? PySequence_GetItem(parts, ++parts_used) : NULL;
            break;

        case OP_STOP:
            if (WITHIN_REACH)
                item = *--top;
            goto finish;
        default:
            goto finish;
        }
        if (!object)
            break;
        *top++ = object;
        if (top == stack.end) {
            if (!grow_pile(&stack))
                break;
            top = stack.top;
        }
    }
finish:
    stack.top = top;
    clear_pile(&stack);
    clear_pile(&memo);
    if (!item && !raised)
        PyErr_Clear();
    return item;
}

PyObject *decode_plain(const char *data, size_t size, PyObject *parts) {
    return run(data, size, parts, false);
}

PyObject *decode_purely(const char *shared, size_t size) {
    struct scratch *scratch = has_signature(shared, size) ? take_scratch(size) : NULL;
    if (!scratch)
        return NULL;
    PyObject *item = run(memcpy(scratch->data, shared, size), size, NULL, true);
    return_scratch(scratch);
    return item;
}
