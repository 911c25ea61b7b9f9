#include "lib/failure.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

__thread char failure_text[FAILURE_SIZE];

int fail(int result, const char *format, ...) {
    int error = errno;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(failure_text, sizeof failure_text, format, arguments);
    va_end(arguments);
    errno = error;
    return result;
}

int advise(int result, const char *format, ...) {
    int error = errno;
    size_t used = strlen(failure_text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(failure_text + used, sizeof failure_text - used, format, arguments);
    va_end(arguments);
    errno = error;
    return result;
}

int result_for_errno(int error) {
    switch (errno = error) {
    case ENOENT:
        return ARMSYNC_NOT_FOUND;
    case EEXIST:
        return ARMSYNC_EXISTS;
    case EACCES:
    case EPERM:
        return ARMSYNC_DENIED;
    case ENOMEM:
    case ENOSPC:
    case EFBIG:
        return ARMSYNC_NO_MEMORY;
    default:
        return ARMSYNC_SYSTEM;
    }
}

int fail_with_errno(int error) {
    const char *text = strerror(error);
    return fail(result_for_errno(error), "%s", text);
}
