/* Why an object could not be opened. Functions in this folder return a result of armsync.h. */
#pragma once

#include "include/armsync.h"

#define FAILURE_SIZE 600

/* This thread's latest. It says what the file is or what went wrong, and does not name the file. */
extern __thread char failure_text[FAILURE_SIZE];

/* Both set that, and return a result. The first leaves errno alone. */
__attribute__((format(printf, 2, 3))) int fail(int result, const char *format, ...);
int fail_with_errno(int error);

/* Also sets errno. */
int result_for_errno(int error);

/* As `fail`, but it adds to the text that is there. */
__attribute__((format(printf, 2, 3))) int advise(int result, const char *format, ...);
