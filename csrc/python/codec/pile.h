/* A stack of references, which it owns. They start on the C stack. */
#pragma once

#include "python/common.h"

#define FIRST_ROOM 64

struct pile {
    PyObject **bottom, **top, **end;
    PyObject *first[FIRST_ROOM];
};

INLINE void start_pile(struct pile *pile) {
    pile->bottom = pile->top = pile->first;
    pile->end = pile->first + FIRST_ROOM;
}

/* For a full pile. Returns its new top. */
NOINLINE PyObject **grow_pile(struct pile *pile) {
    size_t count = (size_t)(pile->end - pile->bottom), size = count * sizeof(PyObject *);
    size_t factor = count < 4096 ? 8 : 2;
    bool is_first = pile->bottom == pile->first;
    PyObject **bottom = size <= PY_SSIZE_T_MAX / factor
                            ? PyMem_Realloc(is_first ? NULL : pile->bottom, factor * size)
                            : NULL;
    if (!bottom)
        return NULL;
    if (is_first)
        memcpy(bottom, pile->first, size);
    pile->bottom = bottom;
    pile->end = bottom + factor * count;
    return pile->top = bottom + count;
}

INLINE void drop(PyObject **objects, size_t count) {
    for (size_t i = 0; i < count; i++)
        Py_DECREF(objects[i]);
}

INLINE void clear_pile(struct pile *pile) {
    drop(pile->bottom, (size_t)(pile->top - pile->bottom));
    if (pile->bottom != pile->first)
        PyMem_Free(pile->bottom);
}
