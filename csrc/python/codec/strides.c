#include "python/codec/strides.h"

struct axis {
    Py_ssize_t length, stride;
};

INLINE char *write_runs(char *to, const char *from, struct axis outer, struct axis inner,
                        size_t run) {
    for (Py_ssize_t i = 0; i < outer.length; i++)
        for (Py_ssize_t j = 0; j < inner.length; j++, to += run)
            memcpy(to, from + i * outer.stride + j * inner.stride, run);
    return to;
}

/* A run may be one pixel, or one of its channels, and a call for each would cost more than it. */
static char *write_plane(char *to, const char *from, struct axis outer, struct axis inner,
                         size_t run) {
    return run == 1   ? write_runs(to, from, outer, inner, 1)
           : run == 2 ? write_runs(to, from, outer, inner, 2)
           : run == 3 ? write_runs(to, from, outer, inner, 3)
           : run == 4 ? write_runs(to, from, outer, inner, 4)
           : run == 8 ? write_runs(to, from, outer, inner, 8)
                      : write_runs(to, from, outer, inner, run);
}

static struct axis axis_of(const Py_buffer *view, int number, int end) {
    return number < end ? (struct axis){view->shape[number], view->strides[number]}
                        : (struct axis){1, 0};
}

/* The axes from `end` on are contiguous, and come to `run` bytes. */
static char *write_axes(char *to, const char *from, const Py_buffer *view, int first, int end,
                        size_t run) {
    if (first == end || (end - first <= 2 && !view->suboffsets))
        return write_plane(to, from, axis_of(view, first, end), axis_of(view, first + 1, end), run);
    for (Py_ssize_t i = 0; i < view->shape[first]; i++) {
        const char *row = from + i * view->strides[first];
        if (view->suboffsets && view->suboffsets[first] >= 0)
            row = *(char *const *)row + view->suboffsets[first];
        to = write_axes(to, row, view, first + 1, end, run);
    }
    return to;
}

char *write_in_c_order(char *to, const Py_buffer *view) {
    if (!view->len) /* It need not have an address. */
        return to;
    if (!view->strides)
        return mempcpy(to, view->buf, (size_t)view->len);
    int end = view->ndim;
    Py_ssize_t run = view->itemsize;
    while (end && !view->suboffsets && (view->strides[end - 1] == run || view->shape[end - 1] == 1))
        run *= view->shape[--end];
    return write_axes(to, view->buf, view, 0, end, (size_t)run);
}
