/* Tells ThreadSanitizer what an uninstrumented CPython does for the binding. The linker puts each
 * of these in place of the binding's call, by --wrap.
 *
 * It shows the order that critical sections give, that a method call may suspend them, and that
 * CPython orders the use of an object before its deallocation and the next use of its memory.
 */
#include <Python.h>
#include <sanitizer/tsan_interface.h>

#define WRAP(type, name, ...)                                                                      \
    type __real_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__)

static __thread void *held[64];
static __thread int depth;

static void suspend(void) {
    for (int i = 0; i < depth; i++)
        __tsan_release(held[i]);
}

static void resume(void) {
    if (depth && !getenv("ARMSYNC_HIDE_SECTIONS")) /* For the control. */
        __tsan_acquire(held[depth - 1]);
}

WRAP(void, PyCriticalSection_BeginMutex, PyCriticalSection *section, PyMutex *mutex) {
    suspend();
    __real_PyCriticalSection_BeginMutex(section, mutex);
    held[depth++] = mutex;
    resume();
}

WRAP(void, PyCriticalSection_Begin, PyCriticalSection *section, PyObject *object) {
    __wrap_PyCriticalSection_BeginMutex(section, &object->ob_mutex);
}

WRAP(void, PyCriticalSection_End, PyCriticalSection *section) {
    __tsan_release(held[--depth]);
    __real_PyCriticalSection_End(section);
    resume();
}

WRAP(PyThreadState *, PyEval_SaveThread, void) {
    suspend();
    return __real_PyEval_SaveThread();
}

WRAP(void, PyEval_RestoreThread, PyThreadState *thread) {
    __real_PyEval_RestoreThread(thread);
    resume();
}

WRAP(PyObject *, PyObject_CallMethod, PyObject *object, const char *name, const char *format, ...) {
    void *arguments = __builtin_apply_args();
    suspend();
    void *result = __builtin_apply((void (*)())__real_PyObject_CallMethod, arguments, 0);
    resume();
    __builtin_return(result);
}

static char allocator;

WRAP(PyObject *, PyType_GenericAlloc, PyTypeObject *type, Py_ssize_t count) {
    PyObject *object = __real_PyType_GenericAlloc(type, count);
    __tsan_acquire(&allocator);
    return object;
}

WRAP(void, PyObject_GC_Del, void *object) {
    __tsan_release(&allocator);
    __real_PyObject_GC_Del(object);
}

/* The binding's own blocks come from malloc, which the sanitizer watches. */
WRAP(void *, PyMem_Malloc, size_t size) { return malloc(size); }
WRAP(void *, PyMem_Calloc, size_t count, size_t size) { return calloc(count, size); }
WRAP(void *, PyMem_Realloc, void *old, size_t size) { return realloc(old, size); }
WRAP(void, PyMem_Free, void *block) { free(block); }
