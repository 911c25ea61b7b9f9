#include "python/arguments.h"

#include <math.h>

bool match_keywords(const struct signature *signature, PyObject *const *args, Py_ssize_t count,
                    PyObject *keywords, PyObject **values) {
    const char *const *names = signature->names;
    if (count > signature->positional) {
        PyErr_Format(PyExc_TypeError, "%s() takes at most %d positional arguments (%zd given)",
                     signature->function, signature->positional, count);
        return false;
    }
    for (Py_ssize_t k = 0; keywords && k < PyTuple_Size(keywords); k++) {
        PyObject *keyword = PyTuple_GetItem(keywords, k);
        int i = 0;
        while (names[i] && PyUnicode_CompareWithASCIIString(keyword, names[i]) != 0)
            i++;
        if (!names[i] || values[i]) {
            PyErr_Format(PyExc_TypeError, "%s() got %s argument %R", signature->function,
                         names[i] ? "multiple values for" : "an unexpected keyword", keyword);
            return false;
        }
        values[i] = args[count + k];
    }
    for (int i = 0; i < signature->required; i++)
        if (!values[i]) {
            PyErr_Format(PyExc_TypeError, "%s() missing required argument '%s'",
                         signature->function, names[i]);
            return false;
        }
    return true;
}

static bool refuse(PyObject *type, const char *message) {
    PyErr_SetString(type, message);
    return false;
}

bool parse_timeout(PyObject *blocking, PyObject *seconds, enum timeout_rules rules,
                   int64_t *timeout) {
    int blocks = blocking ? PyObject_IsTrue(blocking) : 1;
    if (blocks < 0)
        return false;
    *timeout = blocks ? FOREVER : NO_WAIT;
    if (!seconds || seconds == Py_None || (rules == LIKE_QUEUE && !blocks))
        return true;

    /* The second would make a float of an int, only to read it. */
    double value =
        PyLong_CheckExact(seconds) ? PyLong_AsDouble(seconds) : PyFloat_AsDouble(seconds);
    if (value == -1 && PyErr_Occurred()) {
        if (PyErr_ExceptionMatches(PyExc_TypeError))
            PyErr_Format(PyExc_TypeError, "timeout must be a number of seconds or None, not %R",
                         (PyObject *)Py_TYPE(seconds));
        return false;
    }
    if (rules == LIKE_LOCK && value == -1)
        return true;
    if (isnan(value))
        return refuse(PyExc_ValueError, "timeout must not be NaN");

    double nanoseconds = value * SECOND;
    bool too_large = nanoseconds >= (double)FOREVER;
    if (rules == LIKE_LOCK && (too_large || nanoseconds < -(double)FOREVER))
        return refuse(PyExc_OverflowError, "timeout value is too large");
    if (!blocks)
        return refuse(PyExc_ValueError, "can't specify a timeout for a non-blocking call");
    if (value < 0 && rules != LIKE_SEMAPHORE)
        return refuse(PyExc_ValueError,
                      rules == LIKE_LOCK ? "timeout must be a non-negative number, or -1 for none"
                                         : "timeout must be a non-negative number");

    /* Rounded up: a wait may be longer than asked, never shorter. */
    *timeout = too_large ? TIMEOUT_TOO_LARGE : value > 0 ? (int64_t)nanoseconds + 1 : 0;
    return true;
}

bool parse_only_timeout(const char *function, PyObject *const *args, Py_ssize_t count,
                        PyObject *keywords, int64_t *timeout) {
    const struct signature signature = {function, 0, 1, {"timeout"}};
    PyObject *values[MAX_PARAMETERS];
    return match_arguments(&signature, args, count, keywords, values) &&
           parse_timeout(NULL, values[0], LIKE_SEMAPHORE, timeout);
}

uint32_t parse_permits(PyObject *const *args, Py_ssize_t count, PyObject *keywords, uint32_t most) {
    static const struct signature signature = {"release", 0, 1, {"n"}};
    PyObject *values[MAX_PARAMETERS];
    if (!match_arguments(&signature, args, count, keywords, values))
        return 0;
    int overflow = 0;
    long long n = values[0] ? PyLong_AsLongLongAndOverflow(values[0], &overflow) : 1;
    if (overflow > 0 || n > most)
        PyErr_Format(PyExc_OverflowError, "n must be at most %u", (unsigned)most);
    else if (n >= 1)
        return (uint32_t)n;
    else if (!PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "n must be one or more");
    return 0;
}
