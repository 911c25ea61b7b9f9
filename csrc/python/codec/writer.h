/* Writing numbers, strings and containers. Part of encoder.c.
 *
 * Each `write_` function takes the place to write at and returns the next, or NULL to give up. One
 * that writes an object may count on SLACK bytes of room.
 */
#pragma once

#include "python/codec/memo.h"
#include "python/codec/opcodes.h"
#include "python/codec/pile.h"
#include "python/codec/scratch.h"

#include <endian.h>

/* Enough for any number, or for the opcodes before and after a string's data. */
#define SLACK 32
#define MOST_CAPACITY (1u << 30)

#define SHORTEST_SPLICE 4096

struct writer {
    struct scratch *scratch;
    char *limit; /* SLACK bytes before the end. */
    uint32_t memoized;
    unsigned depth;
    size_t array_bytes;
    size_t reached;    /* The offset of the object that was not plain. */
    PyObject *unknown; /* A reference to the class of one that had no recipe. */
    struct pile *snapshots;
};

INLINE size_t offset_of(const struct writer *writer, const char *to) {
    return (size_t)(to - writer->scratch->data);
}

INLINE void use_scratch(struct writer *writer, struct scratch *scratch) {
    writer->scratch = scratch;
    writer->limit = scratch->data + scratch->capacity - SLACK;
}

NOINLINE char *grow(struct writer *writer, char *to, size_t size) {
    size_t used = offset_of(writer, to), capacity = 2 * (used + size + SLACK);
    struct scratch *grown =
        used + size < MOST_CAPACITY / 2 ? grow_scratch(writer->scratch, capacity) : NULL;
    if (!grown)
        return NULL;
    use_scratch(writer, grown);
    return grown->data + used;
}

/* For `size` bytes, and SLACK after them. */
INLINE char *make_room(struct writer *writer, char *to, size_t size) {
    bool has_room = size ? writer->limit - to >= (ptrdiff_t)size : to <= writer->limit;
    return __builtin_expect(has_room, true) ? to : grow(writer, to, size);
}

static char *give_up(struct writer *writer, char *to) {
    writer->reached = offset_of(writer, to);
    return NULL;
}

INLINE char *write_opcode(char *to, enum opcode opcode) {
    *to = (char)opcode;
    return to + 1;
}

/* It stores eight bytes, and keeps `size` of them. */
INLINE char *write_number(char *to, enum opcode opcode, uint64_t number, size_t size) {
    number = htole64(number);
    memcpy(write_opcode(to, opcode), &number, sizeof number);
    return to + 1 + size;
}

/* Numbers. */

INLINE char *write_int64(char *to, int64_t number) {
    uint64_t bits = (uint64_t)number;
    if (bits <= UINT8_MAX)
        return write_number(to, OP_BININT1, bits, 1);
    if (bits <= UINT16_MAX)
        return write_number(to, OP_BININT2, bits, 2);
    if (number == (int32_t)number)
        return write_number(to, OP_BININT, bits, 4);
    size_t size = 8 - (size_t)__builtin_clrsbll(number) / 8;
    return write_number(write_opcode(to, OP_LONG1), (enum opcode)size, bits, size);
}

NOINLINE char *write_uint64(struct writer *writer, char *to, PyObject *object) {
    uint64_t bits = PyLong_AsUnsignedLongLong(object);
    if (bits == UINT64_MAX && PyErr_Occurred()) {
        PyErr_Clear();
        return give_up(writer, to);
    }
    to = write_number(write_opcode(to, OP_LONG1), (enum opcode)9, bits, 8);
    *to = 0;
    return to + 1;
}

INLINE char *write_int(struct writer *writer, char *to, PyObject *object) {
    int overflow;
    int64_t number = PyLong_AsLongLongAndOverflow(object, &overflow);
    return overflow ? write_uint64(writer, to, object) : write_int64(to, number);
}

INLINE char *write_float(char *to, PyObject *object) {
    double number = PyFloat_AsDouble(object);
    uint64_t bits;
    memcpy(&bits, &number, sizeof bits);
    return write_number(to, OP_BINFLOAT, __builtin_bswap64(bits), 8);
}

/* Strings. */

NOINLINE char *write_long_string(struct writer *writer, char *to, enum opcode opcode,
                                 PyObject *owner, const char *data, size_t size) {
    if (size > INT32_MAX)
        return NULL;
    to = write_number(to, opcode, size, 4);
    if (size >= SHORTEST_SPLICE) {
        struct splice splice = {offset_of(writer, to), data, size, owner};
        return add_splice(writer->scratch, splice) ? to : NULL;
    }
    return (to = make_room(writer, to, size)) ? mempcpy(to, data, size) : NULL;
}

/* For a few bytes, two moves that overlap are quicker than a call. */
INLINE char *write_short_string(struct writer *writer, char *to, enum opcode opcode,
                                const char *data, size_t size) {
    to = write_number(to, opcode, size, 1);
    if (size > 16)
        return (to = make_room(writer, to, size)) ? mempcpy(to, data, size) : NULL;
    if (size >= 8) {
        memcpy(to, data, 8);
        memcpy(to + size - 8, data + size - 8, 8);
    } else if (size >= 4) {
        memcpy(to, data, 4);
        memcpy(to + size - 4, data + size - 4, 4);
    } else if (size) {
        to[0] = data[0];
        to[size / 2] = data[size / 2];
        to[size - 1] = data[size - 1];
    }
    return to + size;
}

INLINE char *write_str(struct writer *writer, char *to, PyObject *object) {
    Py_ssize_t size;
    const char *data = PyUnicode_AsUTF8AndSize(object, &size);
    if (!data) { /* It has a lone surrogate. */
        PyErr_Clear();
        return give_up(writer, to);
    }
    return size <= UINT8_MAX
               ? write_short_string(writer, to, OP_SHORT_BINUNICODE, data, (size_t)size)
               : write_long_string(writer, to, OP_BINUNICODE, object, data, (size_t)size);
}

NOINLINE char *write_bytes(struct writer *writer, char *to, PyObject *object) {
    const char *data = PyBytes_AsString(object);
    size_t size = (size_t)Py_SIZE(object);
    return size <= UINT8_MAX ? write_short_string(writer, to, OP_SHORT_BINBYTES, data, size)
                             : write_long_string(writer, to, OP_BINBYTES, object, data, size);
}

/* Objects that may appear again. */

INLINE char *write_reference(char *to, uint32_t number) {
    return number <= UINT8_MAX ? write_number(to, OP_BINGET, number, 1)
                               : write_number(to, OP_LONG_BINGET, number, 4);
}

/* For what has just been written, with no other object inside it. */
INLINE char *memoize(struct writer *writer, char *to, struct sighting *entry, const void *address) {
    return to && remember(entry, address, writer->memoized++) ? write_opcode(to, OP_MEMOIZE) : NULL;
}

INLINE char *write_shared_str(struct writer *writer, char *to, PyObject *object) {
    struct sighting *entry = look_up(object);
    return is_current(entry) ? write_reference(to, entry->number)
                             : memoize(writer, write_str(writer, to, object), entry, object);
}

INLINE char *write_compound(struct writer *, char *to, PyObject *);

NOINLINE char *write_shared(struct writer *writer, char *to, PyObject *object) {
    struct sighting *entry = look_up(object);
    if (is_current(entry))
        return entry->number == UNFINISHED ? give_up(writer, to)
                                           : write_reference(to, entry->number);
    if (!remember(entry, object, UNFINISHED) || !(to = write_compound(writer, to, object)))
        return NULL;
    look_up(object)->number = writer->memoized++;
    return write_opcode(to, OP_MEMOIZE);
}

/* An object with one reference cannot appear twice, unless it is a key: the dicts of a class's
 * instances have one table of keys between them. Without a GIL, counts prove nothing. As in pickle,
 * numbers are never shared. */
INLINE char *write_object(struct writer *writer, char *to, PyObject *object, bool is_key) {
    if (!(to = make_room(writer, to, 0)))
        return NULL;
    PyTypeObject *type = Py_TYPE(object);
    if (is_key && type == &PyUnicode_Type)
        return write_shared_str(writer, to, object);
    if (type == &PyFloat_Type)
        return write_float(to, object);
    if (type == &PyLong_Type)
        return write_int(writer, to, object);
    bool may_be_shared = is_key || !HAS_GIL || Py_REFCNT(object) != 1;
    if (type == &PyUnicode_Type)
        return may_be_shared ? write_shared_str(writer, to, object) : write_str(writer, to, object);
    if (type == &PyBool_Type)
        return write_opcode(to, object == Py_True ? OP_NEWTRUE : OP_NEWFALSE);
    if (object == Py_None)
        return write_opcode(to, OP_NONE);
    return may_be_shared ? write_shared(writer, to, object) : write_compound(writer, to, object);
}

/* Containers. */

INLINE char *write_end(struct writer *writer, char *to, enum opcode opcode) {
    return to && (to = make_room(writer, to, 0)) ? write_opcode(to, opcode) : NULL;
}

INLINE char *start_tuple(char *to, Py_ssize_t count) {
    return count > 3 ? write_opcode(to, OP_MARK) : to;
}

INLINE char *end_tuple(struct writer *writer, char *to, Py_ssize_t count) {
    return write_end(writer, to,
                     count > 3    ? OP_TUPLE
                     : count == 0 ? OP_EMPTY_TUPLE
                                  : (enum opcode)(OP_TUPLE1 + count - 1));
}

NOINLINE char *write_tuple(struct writer *writer, char *to, PyObject *tuple) {
    Py_ssize_t count = Py_SIZE(tuple);
    to = start_tuple(to, count);
    for (Py_ssize_t i = 0; to && i < count; i++)
        to = write_object(writer, to, PyTuple_GetItem(tuple, i), false);
    return end_tuple(writer, to, count);
}

INLINE bool keep(struct pile *pile, PyObject *object) {
    return (pile->top < pile->end || grow_pile(pile)) && (*pile->top++ = Py_NewRef(object));
}

static bool take_snapshot(struct pile *pile, PyObject *container) {
    CRITICAL_FOR(container);
    bool is_kept = true;
    PyObject *key, *value;
    if (PyList_CheckExact(container))
        for (Py_ssize_t i = 0; is_kept && i < Py_SIZE(container); i++)
            is_kept = keep(pile, PyList_GetItem(container, i));
    else
        for (Py_ssize_t at = 0; is_kept && PyDict_Next(container, &at, &key, &value);)
            is_kept = keep(pile, key) && keep(pile, value);
    return is_kept;
}

NOINLINE char *write_snapshot(struct writer *writer, char *to, PyObject *container) {
    struct pile *pile = writer->snapshots;
    bool is_list = PyList_CheckExact(container);
    ptrdiff_t first = pile->top - pile->bottom;
    if (!take_snapshot(pile, container))
        return NULL;
    ptrdiff_t end = pile->top - pile->bottom;
    if (first == end)
        return write_opcode(to, is_list ? OP_EMPTY_LIST : OP_EMPTY_DICT);
    to = write_opcode(to, OP_MARK);
    for (ptrdiff_t i = first; to && i < end; i++)
        to = write_object(writer, to, pile->bottom[i], false);
    return write_end(writer, to, is_list ? OP_LIST : OP_DICT);
}

NOINLINE char *write_list(struct writer *writer, char *to, PyObject *list) {
    Py_ssize_t count = Py_SIZE(list);
    if (!count)
        return write_opcode(to, OP_EMPTY_LIST);
    to = write_opcode(to, OP_MARK);
    for (Py_ssize_t i = 0; to && i < count; i++)
        to = write_object(writer, to, PyList_GetItem(list, i), false);
    return write_end(writer, to, OP_LIST);
}

NOINLINE char *write_dict(struct writer *writer, char *to, PyObject *dict) {
    Py_ssize_t left = PyDict_Size(dict), position = 0;
    PyObject *key, *value;
    if (!left)
        return write_opcode(to, OP_EMPTY_DICT);
    to = write_opcode(to, OP_MARK);
    while (to && left-- && PyDict_Next(dict, &position, &key, &value))
        if ((to = write_object(writer, to, key, true)))
            to = write_object(writer, to, value, false);
    return write_end(writer, to, OP_DICT);
}
