/* What pickle does with a class or a function, where a recipe says what that would come to. Part of
 * decoder.c.
 *
 * The decoder may yet give up and leave the item to pickle, so none of this has any effect but on
 * the new objects. Each function returns NULL or false to give up, and takes no references.
 */
#pragma once

#include "python/codec/arrays.h"
#include "python/codec/opcodes.h"
#include "python/codec/recipes.h"

/* The size of a GLOBAL's two lines, or more than there is. */
INLINE size_t size_of_lines(const char *from, const char *last) {
    const char *end = memchr(from, '\n', (size_t)(last - from));
    end = end ? memchr(end + 1, '\n', (size_t)(last - end - 1)) : NULL;
    return (size_t)((end ? end : last) + 1 - from);
}

/* If a module has yet to be imported, pickle does that. *raised is set if learning raises. */
NOINLINE PyObject *find_global(const char *text, size_t size, bool purely, bool *raised) {
    if (size == strlen(ARRAY_CLASS) && memcmp(text, ARRAY_CLASS, size) == 0)
        return purely ? NULL : Py_XNewRef(array_class());
    const struct recipe *recipe = recipe_named(text, size);
    if (!recipe || !still_holds(recipe)) {
        if (purely || (*raised = !learn_to_load(text, size)))
            return NULL;
        recipe = recipe_named(text, size);
    }
    return recipe && recipe->kind != BY_PICKLE ? Py_NewRef(recipe->subject) : NULL;
}

INLINE enum recipe_kind kind_of(PyObject *subject, PyObject **fields) {
    const struct recipe *recipe = recipe_to_load(subject);
    *fields = recipe ? recipe->fields : NULL;
    return recipe ? recipe->kind : BY_PICKLE;
}

/* NEWOBJ */
NOINLINE PyObject *make_instance(PyObject *class, PyObject *arguments) {
    PyObject *fields;
    enum recipe_kind kind = kind_of(class, &fields);
    bool is_blank = ATTRIBUTES <= kind && kind <= FROZEN_SLOTS;
    if (!PyTuple_CheckExact(arguments) || (!is_blank && kind != NAMED_TUPLE) ||
        Py_SIZE(arguments) != (is_blank ? 0 : Py_SIZE(fields)))
        return NULL;
    newfunc new = PyType_GetSlot(is_blank ? &PyBaseObject_Type : &PyTuple_Type, Py_tp_new);
    PyObject *packed = is_blank ? Py_NewRef(arguments) : PyTuple_Pack(1, arguments);
    PyObject *instance = packed ? new ((PyTypeObject *)class, packed, NULL) : NULL;
    Py_XDECREF(packed);
    return instance;
}

static bool set_attributes(PyObject *instance, PyObject **pairs, size_t count) {
    PyObject *dict = PyObject_GenericGetDict(instance, NULL);
    bool is_set = dict;
    for (size_t i = 0; is_set && i < count; i += 2)
        if ((is_set = PyUnicode_CheckExact(pairs[i]))) {
            PyUnicode_InternInPlace(&pairs[i]);
            is_set = PyDict_SetItem(dict, pairs[i], pairs[i + 1]) == 0;
        }
    Py_XDECREF(dict);
    return is_set;
}

/* With a `step` of 2, each value follows its name. */
static bool set_slots(PyObject *instance, PyObject *fields, PyObject **state, size_t step) {
    for (Py_ssize_t i = 0; i < Py_SIZE(fields); i++, state += step) {
        PyObject *name = PyTuple_GetItem(fields, i);
        if ((step == 2 && (!PyUnicode_CheckExact(*state) || PyUnicode_Compare(*state, name))) ||
            PyObject_GenericSetAttr(instance, name, state[step - 1]) < 0)
            return false;
    }
    return true;
}

/* BUILD, from the objects that its state would have been made of. */
NOINLINE bool build(PyObject *instance, enum recipe_kind kind, PyObject **state, size_t count) {
    PyObject *fields;
    size_t step = kind == FROZEN_SLOTS ? 1 : 2;
    if (kind_of((PyObject *)Py_TYPE(instance), &fields) != kind || count % step)
        return false;
    return kind == ATTRIBUTES ? set_attributes(instance, state, count)
                              : count == step * (size_t)Py_SIZE(fields) &&
                                    set_slots(instance, fields, state, step);
}

static PyObject *find_member(PyObject *class, bool by_name, PyObject *key) {
    PyObject *dicts;
    bool is_simple = PyUnicode_CheckExact(key) || PyLong_CheckExact(key) || PyFloat_CheckExact(key);
    return is_simple && kind_of(class, &dicts) == MEMBER_BY_VALUE
               ? value_in(PyTuple_GetItem(dicts, by_name), key)
               : NULL;
}

/* REDUCE */
NOINLINE PyObject *make_result(PyObject *function, PyObject *arguments) {
    if (function == array_class())
        return is_array_call(arguments) ? PyObject_Call(function, arguments, NULL) : NULL;
    Py_ssize_t count = PyTuple_CheckExact(arguments) ? Py_SIZE(arguments) : 0;
    if (count != 2)
        return count == 1 ? find_member(function, false, PyTuple_GetItem(arguments, 0)) : NULL;
    PyObject *first = PyTuple_GetItem(arguments, 0), *second = PyTuple_GetItem(arguments, 1), *none;
    enum recipe_kind kind = kind_of(function, &none);
    if (kind == GETATTR)
        return find_member(first, true, second);
    return kind == GETITEM && (PyObject *)Py_TYPE(first) == array_class() &&
                   PyTuple_CheckExact(second) && !Py_SIZE(second)
               ? PyObject_GetItem(first, second)
               : NULL;
}
