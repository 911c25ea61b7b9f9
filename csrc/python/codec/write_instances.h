/* Dataclasses, named tuples, enums and NumPy scalars, by their recipes. Part of encoder.c. */
#pragma once

#include "python/codec/recipes.h"
#include "python/codec/write_arrays.h"

static PyObject *reduce_ex_name, *getstate_name, *member_keys[2];

/* Turns a reference to what an instance holds into a borrowed one. */
INLINE PyObject *borrow(struct writer *writer, PyObject *object) {
    if (!object) {
        PyErr_Clear();
        return NULL;
    }
    bool is_kept = HAS_GIL || keep(writer->snapshots, object);
    Py_DECREF(object);
    return is_kept ? object : NULL;
}

/* NULL unless it is an ordinary one, in which the instance does not override its pickling. */
static PyObject *dict_of(struct writer *writer, PyObject *instance) {
    bool was_paused = pause_collector(); /* It may have to be made. */
    PyObject *dict = borrow(writer, PyObject_GenericGetDict(instance, NULL));
    resume_collector(was_paused);
    return dict && PyDict_CheckExact(dict) && !PyDict_GetItemWithError(dict, reduce_ex_name) &&
                   !PyDict_GetItemWithError(dict, getstate_name)
               ? dict
               : NULL;
}

INLINE char *write_class(struct writer *writer, char *to, const struct recipe *recipe) {
    return write_global(writer, to, recipe, recipe->text, recipe->text_size);
}

INLINE char *write_blank(struct writer *writer, char *to, const struct recipe *recipe) {
    return (to = write_end(writer, write_class(writer, to, recipe), OP_EMPTY_TUPLE))
               ? write_opcode(to, OP_NEWOBJ)
               : NULL;
}

/* If the dict could be met again, so could the values in it that have one reference. */
static char *write_attributes(struct writer *writer, char *to, PyObject *instance,
                              const struct recipe *recipe) {
    PyObject *dict = dict_of(writer, instance);
    if (!dict || (HAS_GIL && Py_REFCNT(dict) != 1))
        return give_up(writer, to);
    if (!(to = write_blank(writer, to, recipe)) || !PyDict_Size(dict))
        return to;
    return write_end(writer, write_compound(writer, to, dict), OP_BUILD);
}

static char *write_slots(struct writer *writer, char *to, PyObject *instance,
                         const struct recipe *recipe) {
    bool is_frozen = recipe->kind == FROZEN_SLOTS;
    if (!(to = write_blank(writer, to, recipe)))
        return NULL;
    to = write_opcode(is_frozen ? to : write_opcode(to, OP_NONE), OP_MARK);
    for (Py_ssize_t i = 0; to && i < Py_SIZE(recipe->fields); i++) {
        PyObject *name = PyTuple_GetItem(recipe->fields, i);
        PyObject *value = borrow(writer, PyObject_GenericGetAttr(instance, name));
        if (!value)
            return NULL;
        if (is_frozen || (to = write_object(writer, to, name, true)))
            to = write_object(writer, to, value, false);
    }
    to = is_frozen ? write_end(writer, to, OP_LIST)
                   : write_end(writer, write_end(writer, to, OP_DICT), OP_TUPLE2);
    return write_end(writer, to, OP_BUILD);
}

/* Its recipe has a field if it has a dict, as a subclass may. */
static char *write_named_tuple(struct writer *writer, char *to, PyObject *tuple,
                               const struct recipe *recipe) {
    PyObject *dict;
    if (Py_SIZE(recipe->fields) && (!(dict = dict_of(writer, tuple)) || PyDict_Size(dict)))
        return give_up(writer, to);
    return (to = write_class(writer, to, recipe))
               ? write_end(writer, write_tuple(writer, to, tuple), OP_NEWOBJ)
               : NULL;
}

static char *write_member(struct writer *writer, char *to, PyObject *member,
                          const struct recipe *recipe) {
    static const char getattr[] = "builtins\ngetattr\n";
    bool by_name = recipe->kind == MEMBER_BY_NAME;
    PyObject *dict = dict_of(writer, member);
    PyObject *key = dict ? borrow(writer, value_in(dict, member_keys[by_name])) : NULL;
    if (!key || (by_name && (!PyUnicode_CheckExact(key) ||
                             PyDict_GetItem(PyTuple_GetItem(recipe->fields, 1), key) != member)))
        return give_up(writer, to);
    if (by_name)
        to = write_global(writer, to, getattr, getattr, strlen(getattr));
    if ((to = write_class(writer, to, recipe)))
        to = write_object(writer, to, key, true);
    return write_end(writer, write_end(writer, to, by_name ? OP_TUPLE2 : OP_TUPLE1), OP_REDUCE);
}

static char *write_scalar(struct writer *writer, char *to, PyObject *scalar,
                          const struct recipe *recipe) {
    if ((to = write_class(writer, to, recipe)))
        to = write_end(writer, write_array(writer, to, scalar), OP_EMPTY_TUPLE);
    return write_end(writer, write_end(writer, to, OP_TUPLE2), OP_REDUCE);
}

/* A recipe that is in the memo has been checked for this item. */
NOINLINE char *write_instance(struct writer *writer, char *to, PyObject *object) {
    const struct recipe *recipe = recipe_to_send(Py_TYPE(object));
    if (!recipe || (!is_current(look_up(recipe)) && !still_holds(recipe))) {
        writer->unknown = Py_NewRef((PyObject *)Py_TYPE(object));
        return NULL;
    }
    switch (recipe->kind) {
    case ATTRIBUTES:
        return write_attributes(writer, to, object, recipe);
    case SLOTS:
    case FROZEN_SLOTS:
        return write_slots(writer, to, object, recipe);
    case NAMED_TUPLE:
        return write_named_tuple(writer, to, object, recipe);
    case MEMBER_BY_VALUE:
    case MEMBER_BY_NAME:
        return write_member(writer, to, object, recipe);
    case SCALAR:
        return write_scalar(writer, to, object, recipe);
    default:
        return give_up(writer, to);
    }
}

bool start_encoder(void) {
    return (reduce_ex_name = PyUnicode_InternFromString("__reduce_ex__")) &&
           (getstate_name = PyUnicode_InternFromString("__getstate__")) &&
           (member_keys[0] = PyUnicode_InternFromString("_value_")) &&
           (member_keys[1] = PyUnicode_InternFromString("_name_"));
}
