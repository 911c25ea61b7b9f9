/* How the instances of a class are pickled, for the few kinds of class that the codec knows.
 *
 * armsync/_shm/recipes.py works a recipe out, and lists the facts about the class that it rests on.
 * Those are checked again for each item, so a class that has changed is never sent or loaded by an
 * old recipe. A pointer to a recipe holds only until Python code next runs, or a collection does.
 */
#pragma once

#include "python/common.h"

/* As in recipes.py, which says what each is pickled as. */
enum recipe_kind {
    BY_PICKLE,
    ATTRIBUTES,
    SLOTS,
    FROZEN_SLOTS,
    NAMED_TUPLE,
    MEMBER_BY_VALUE,
    MEMBER_BY_NAME,
    SCALAR,
    GETATTR,
    GETITEM
};

#define WATCHED_SLOTS 2

struct recipe {
    PyObject *source; /* What recipes.py returned, which owns the rest. */
    PyObject *subject;
    enum recipe_kind kind;
    const char *text; /* The operand of a GLOBAL. */
    size_t text_size;
    PyObject *fields; /* A tuple of names. For an enum, its dicts by value and by name. */
    PyObject *qualname;
    void *slots[WATCHED_SLOTS];
    uint8_t skips_left; /* The encoder's. */
    size_t fact_count;
    struct fact {
        PyObject *dict, *key, *value; /* With no key, `dict` is a class and `value` its bases. */
    } facts[];
};

bool start_recipes(PyObject *module);

/* These run no Python code. NULL if there is none yet. */
struct recipe *recipe_to_send(PyTypeObject *);
struct recipe *recipe_named(const char *text, size_t size);
struct recipe *recipe_to_load(PyObject *subject);
bool still_holds(const struct recipe *);

/* False with an exception set. The second finds nothing in a module that is not imported. */
bool learn_to_send(PyObject *type);
bool learn_to_load(const char *text, size_t size);
