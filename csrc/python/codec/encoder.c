/* No Python code runs while an item is walked. So nothing in it can change, references are
 * borrowed, and one memo serves every item. A call that fails may start a collection by making its
 * exception, and the walk then ends without another look at the item or the memo.
 *
 * Without a GIL, other threads can change the item. The walk then goes through a snapshot of each
 * list and dict, and keeps those to the end, so that no address in the memo is used again.
 */
#include "python/codec/encoder.h"

#include "python/codec/write_instances.h"

#define FIRST_CAPACITY 448

INLINE char *write_compound(struct writer *writer, char *to, PyObject *object) {
    PyTypeObject *type = Py_TYPE(object);
    if (++writer->depth > MOST_DEPTH)
        return give_up(writer, to);
    to = type == &PyDict_Type    ? (HAS_GIL ? write_dict : write_snapshot)(writer, to, object)
         : type == &PyList_Type  ? (HAS_GIL ? write_list : write_snapshot)(writer, to, object)
         : type == &PyTuple_Type ? write_tuple(writer, to, object)
         : type == &PyBytes_Type ? write_bytes(writer, to, object)
         : (PyObject *)type == array_class() ? write_array(writer, to, object)
                                             : write_instance(writer, to, object);
    writer->depth--;
    return to;
}

/* Giving up late.
 *
 * The walk was then wasted, and the program's next item is likely to be much the same. So the next
 * few of that type and about that length go straight to pickle. */

#define LATE 256
#define ITEMS_TO_SKIP 31

/* For a tuple, a list, a dict or a class with a recipe; else NULL. */
INLINE uint8_t *skips_left_for(PyObject *item) {
    static PER_THREAD uint8_t counts[3][64];
    PyTypeObject *type = Py_TYPE(item);
    struct recipe *recipe;
    return type == &PyTuple_Type             ? &counts[0][__builtin_clrsbl(Py_SIZE(item))]
           : type == &PyList_Type            ? &counts[1][__builtin_clrsbl(Py_SIZE(item))]
           : type == &PyDict_Type            ? &counts[2][__builtin_clrsbl(PyDict_Size(item))]
           : (recipe = recipe_to_send(type)) ? &recipe->skips_left
                                             : NULL;
}

/* The whole item. */

INLINE char *write_item(struct writer *writer, char *to, PyObject *item) {
    PyTypeObject *type = Py_TYPE(item);
    if (type == &PyLong_Type)
        return write_int(writer, to, item);
    if (type == &PyFloat_Type)
        return write_float(to, item);
    if (type == &PyUnicode_Type)
        return write_str(writer, to, item);
    if (type == &PyBool_Type || item == Py_None)
        return write_object(writer, to, item, false);
    uint8_t *skips_left = skips_left_for(item);
    if (skips_left && *skips_left) {
        --*skips_left;
        return NULL;
    }
    if (!start_memo())
        return NULL;
    to = remember(look_up(item), item, UNFINISHED) ? write_compound(writer, to, item) : NULL;
    finish_memo();
    if (writer->reached >= LATE && (skips_left = skips_left_for(item)))
        *skips_left = ITEMS_TO_SKIP;
    return to;
}

INLINE struct scratch *encode_with(struct pile *snapshots, PyObject *item, PyObject **unknown) {
    struct writer writer = {.snapshots = snapshots};
    struct scratch *scratch = take_scratch(FIRST_CAPACITY);
    if (!scratch)
        return NULL;
    use_scratch(&writer, scratch);
    char *to = mempcpy(scratch->data, SIGNATURE, SIGNATURE_SIZE);
    if (!(to = write_end(&writer, write_item(&writer, to, item), OP_STOP))) {
        *unknown = writer.unknown;
        return_scratch(writer.scratch);
        return NULL;
    }
    writer.scratch->size = offset_of(&writer, to);
    return writer.scratch;
}

/* Leaves in *unknown a reference to any class that it lacked a recipe for. */
static struct scratch *try_to_encode(PyObject *item, PyObject **unknown) {
    if (HAS_GIL)
        return encode_with(NULL, item, unknown);
    struct pile snapshots;
    start_pile(&snapshots);
    struct scratch *scratch = encode_with(&snapshots, item, unknown);
    clear_pile(&snapshots);
    return scratch;
}

/* An item with more new classes than this leaves the rest for the next to learn. */
#define MOST_LESSONS 16

NOINLINE struct scratch *learn_and_encode(PyObject *item, PyObject *unknown) {
    struct scratch *scratch = NULL;
    for (int lessons = 1; unknown; lessons++) {
        bool goes_on = learn_to_send(unknown) && lessons < MOST_LESSONS;
        Py_DECREF(unknown);
        unknown = NULL;
        scratch = goes_on ? try_to_encode(item, &unknown) : NULL;
    }
    return scratch;
}

struct scratch *encode_plain(PyObject *item) {
    PyObject *unknown = NULL;
    struct scratch *scratch = try_to_encode(item, &unknown);
    return unknown ? learn_and_encode(item, unknown) : scratch;
}
