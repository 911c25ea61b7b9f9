/* Station: where the tasks of one event loop wait.
 *
 * Tasks that want the same thing from the same handle stand in a line. Only the first makes
 * attempts and has a watch; when it leaves, the next is called. So one change wakes one task, and a
 * thousand tasks cost what one does. A task is called by way of a pipe that the loop reads, which
 * takes no GIL.
 *
 * The subclass in armsync/_asyncio/station.py does what needs the loop: futures, timers and the
 * reader. Nothing here runs Python code, so an exception from a signal cannot leave a line half
 * changed.
 */
#pragma once

#include "python/waiting/lookout.h"

/* A task's place at a station. */
struct ticket {
    struct wait wait;
    struct watch watch;
    struct Station *station; /* NULL unless it is in a line. */
    PyObject *line_key, *address;
    struct link line, everyone, called;
    bool is_first;
    PyObject *future; /* What its task awaits, if it is suspended. The station's reference. */
};

/* For begin_wait. */
void rouse_task(struct visitor *);

bool enter_line(struct ticket *, PyObject *station);

/* Call as the task resumes: from then on, the wait is its own to touch. */
void answer_call(struct ticket *);

/* Calls the next in line. It may be called for a ticket that is in none. */
void leave_line(struct ticket *);
