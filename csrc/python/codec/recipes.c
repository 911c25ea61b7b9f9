#include "python/codec/recipes.h"

/* A book keeps its classes alive, so a full one is emptied. */
#define MOST_RECIPES 250

static PER_THREAD struct book {
    size_t count;
    PyObject *subjects[MOST_RECIPES];
    struct recipe *recipes[MOST_RECIPES];
} sending, loading;

static PyObject *learner, *absent;

/* A method of one of these would change its slot, which is quicker to read than every base's
 * dict. */
static const int watched_slots[WATCHED_SLOTS] = {Py_tp_getattro, Py_tp_finalize};

INLINE struct recipe *look_up(const struct book *book, const void *subject) {
    for (size_t i = 0; i < book->count; i++)
        if (book->subjects[i] == subject)
            return book->recipes[i];
    return NULL;
}

struct recipe *recipe_to_send(PyTypeObject *type) { return look_up(&sending, type); }
struct recipe *recipe_to_load(PyObject *subject) { return look_up(&loading, subject); }

struct recipe *recipe_named(const char *text, size_t size) {
    for (size_t i = 0; i < loading.count; i++)
        if (loading.recipes[i]->text_size == size && !memcmp(loading.recipes[i]->text, text, size))
            return loading.recipes[i];
    return NULL;
}

bool still_holds(const struct recipe *recipe) {
    for (const struct fact *fact = recipe->facts; fact < recipe->facts + recipe->fact_count; fact++)
        if (fact->value != (fact->key ? PyDict_GetItemWithError(fact->dict, fact->key)
                                      : PyType_GetSlot((PyTypeObject *)fact->dict, Py_tp_bases)))
            return false;
    if (!recipe->qualname)
        return true;
    PyTypeObject *type = (PyTypeObject *)recipe->subject;
    for (int i = 0; i < WATCHED_SLOTS; i++)
        if (PyType_GetSlot(type, watched_slots[i]) != recipe->slots[i])
            return false;
    PyObject *qualname = PyType_GetQualName(type);
    Py_DECREF(qualname);
    return qualname == recipe->qualname;
}

/* Learning. */

static void free_recipe(struct recipe *recipe) {
    for (size_t i = 0; i < recipe->fact_count; i++)
        Py_DECREF(recipe->facts[i].dict);
    Py_XDECREF(recipe->qualname);
    Py_DECREF(recipe->source);
    PyMem_Free(recipe);
}

/* Freeing may run any code, which finds the book in order. */
static void forget(struct book *book, const struct recipe *unwanted) {
    for (size_t i = 0; i < book->count; i++)
        if (book->recipes[i] == unwanted) {
            struct recipe *recipe = book->recipes[i];
            book->recipes[i] = book->recipes[--book->count];
            book->subjects[i] = book->subjects[book->count];
            free_recipe(recipe);
            return;
        }
}

static void empty_book(struct book *book) {
    while (book->count)
        forget(book, book->recipes[0]);
}

static void empty_books(void) {
    empty_book(&sending);
    empty_book(&loading);
}

static bool add_fact(struct recipe *recipe, PyObject *triple) {
    struct fact fact;
    if (!PyArg_ParseTuple(triple, "OOO", &fact.dict, &fact.key, &fact.value))
        return false;
    fact.key = fact.key == Py_None ? NULL : fact.key;
    fact.value = fact.value == absent ? NULL : fact.value;
    fact.dict = !fact.key || PyDict_Check(fact.dict) ? Py_NewRef(fact.dict)
                                                     : PyObject_GenericGetDict(fact.dict, NULL);
    if (fact.dict)
        recipe->facts[recipe->fact_count++] = fact;
    return fact.dict;
}

static struct recipe *read_recipe(PyObject *source) {
    struct recipe head = {.source = source}, *recipe;
    PyObject *facts;
    Py_ssize_t text_size;
    int kind;
    if (!PyArg_ParseTuple(source, "Oiy#O!O!", &head.subject, &kind, &head.text, &text_size,
                          &PyTuple_Type, &head.fields, &PyTuple_Type, &facts))
        return NULL;
    if (!(recipe = PyMem_Malloc(sizeof head + (size_t)Py_SIZE(facts) * sizeof *head.facts)))
        return (struct recipe *)PyErr_NoMemory();
    head.kind = (enum recipe_kind)kind;
    head.text_size = (size_t)text_size;
    if (ATTRIBUTES <= kind && kind <= MEMBER_BY_NAME) {
        head.qualname = PyType_GetQualName((PyTypeObject *)head.subject);
        for (int i = 0; i < WATCHED_SLOTS; i++)
            head.slots[i] = PyType_GetSlot((PyTypeObject *)head.subject, watched_slots[i]);
    }
    *recipe = head;
    Py_INCREF(source);
    for (Py_ssize_t i = 0; i < Py_SIZE(facts); i++)
        if (!add_fact(recipe, PyTuple_GetItem(facts, i))) {
            free_recipe(recipe);
            return NULL;
        }
    return recipe;
}

/* Takes the reference to what recipes.py returned. */
static bool enter(struct book *book, PyObject *source) {
    struct recipe *recipe = source && source != Py_None ? read_recipe(source) : NULL;
    Py_XDECREF(source);
    if (!recipe)
        return !PyErr_Occurred();
    at_thread_exit(empty_books);
    for (struct recipe *old; (old = look_up(book, recipe->subject)) && !still_holds(old);)
        forget(book, old);
    while (book->count == MOST_RECIPES)
        empty_book(book);
    book->subjects[book->count] = recipe->subject;
    book->recipes[book->count++] = recipe;
    return true;
}

bool learn_to_send(PyObject *type) {
    forget(&sending, look_up(&sending, type));
    return enter(&sending, PyObject_CallMethod(learner, "to_send", "(O)", type));
}

/* A class may have two names, as in __main__ and __mp_main__. A change outdates both. */
bool learn_to_load(const char *text, size_t size) {
    struct recipe *old = recipe_named(text, size);
    for (PyObject *subject = old ? old->subject : NULL; (old = look_up(&loading, subject));)
        forget(&loading, old);
    return enter(&loading, PyObject_CallMethod(learner, "to_load", "y#", text, (Py_ssize_t)size));
}

bool start_recipes(PyObject *module) {
    learner = Py_NewRef(module);
    return (absent = PyObject_GetAttrString(module, "ABSENT"));
}
