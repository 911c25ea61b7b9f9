#include "python/waiting/call.h"

static void set_error_aside(struct call *call) {
    if (!PyErr_Occurred())
        return;
    PyObject *earlier = call->error;
    call->error = take_error();
    if (earlier && earlier != call->error)
        PyException_SetContext(call->error, earlier);
    else
        Py_XDECREF(earlier);
}

bool next_step(struct call *call, int *outcome) {
    if (!call->operation->advance)
        return false;
    set_error_aside(call);
    if (call->generation == generation && call->operation->advance(call, outcome)) {
        set_error_aside(call);
        return true;
    }
    if (call->generation != generation && !call->error && !PyErr_Occurred())
        PyErr_SetString(PyExc_RuntimeError,
                        "this wait belongs to the process that forked this one");
    set_error_aside(call);
    if (call->error)
        *outcome = RAISED;
    restore_error(call->error);
    call->error = NULL;
    return false;
}
