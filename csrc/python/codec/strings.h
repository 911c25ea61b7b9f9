/* Making a str from its UTF-8. Part of decoder.c.
 *
 * The same keys and labels come in item after item. A cache saves making each again, and hashing
 * it. Two strings that the sender kept apart must stay apart, so an item uses an entry only once.
 */
#pragma once

#include "python/common.h"

#define CACHE_BITS 9
#define LONGEST_CACHED 64

/* The first and last bytes of a string, which are all of it up to a size of 16. */
struct ends {
    uint64_t head, tail;
};

static PER_THREAD struct cached {
    struct ends ends;
    uint64_t last_item; /* The number of the latest item to use it. */
    PyObject *object;
    const char *data; /* The object's own. */
    size_t size;
} cache[1 << CACHE_BITS];

static PER_THREAD bool is_cache_in_use;

static void empty_cache(void) {
    for (size_t i = 0; i < 1 << CACHE_BITS; i++)
        Py_CLEAR(cache[i].object);
    is_cache_in_use = false;
}

/* The encoder writes only strict UTF-8. Pickle's error handler could be Python code. */
INLINE PyObject *make_str(const char *data, size_t size) {
    return PyUnicode_DecodeUTF8(data, (Py_ssize_t)size, NULL);
}

INLINE struct ends ends_of(const char *data, size_t size) {
    struct ends ends = {0, 0};
    if (size >= 8) {
        memcpy(&ends.head, data, 8);
        memcpy(&ends.tail, data + size - 8, 8);
    } else if (size >= 4) {
        uint32_t head, tail;
        memcpy(&head, data, 4);
        memcpy(&tail, data + size - 4, 4);
        ends = (struct ends){head, tail};
    } else if (size) {
        ends.head = (uint8_t)data[0] | (uint8_t)data[size / 2] << 8 | (uint8_t)data[size - 1] << 16;
    }
    return ends;
}

NOINLINE PyObject *make_and_cache(struct cached *entry, const char *data, size_t size,
                                  uint64_t item) {
    PyObject *object = make_str(data, size);
    if (!object || entry->last_item >= item)
        return object;
    const char *own = size > 16 ? PyUnicode_AsUTF8AndSize(object, NULL) : "";
    if (!is_cache_in_use)
        at_thread_exit(empty_cache);
    is_cache_in_use = true;
    if (own) {
        Py_XDECREF(entry->object);
        *entry = (struct cached){ends_of(data, size), item, Py_NewRef(object), own, size};
    } else {
        PyErr_Clear();
    }
    return object;
}

/* Items are numbered from 1 as they begin. A finalizer may decode one in the middle of another. */
NOINLINE PyObject *recall_str(const char *data, size_t size, uint64_t item) {
    struct ends ends = ends_of(data, size);
    uint64_t mixed = (ends.head * 0x9E3779B97F4A7C15u + ends.tail + size) * 0xD6E8FEB86659FD93u;
    struct cached *entry = &cache[mixed >> (64 - CACHE_BITS)];
    if (entry->ends.head != ends.head || entry->ends.tail != ends.tail || entry->size != size ||
        entry->last_item >= item || !entry->object ||
        (size > 16 && memcmp(entry->data, data, size) != 0))
        return make_and_cache(entry, data, size, item);
    entry->last_item = item;
    return Py_NewRef(entry->object);
}
