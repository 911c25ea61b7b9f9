/* Parking lot: where the tasks of one event loop wait.
 *
 * Tasks that want the same thing from the same handle stand in a wait queue. Only the first makes
 * attempts and has a watch; when it leaves, the next is called. So one change wakes one task, and a
 * thousand tasks cost what one does. A task is called by way of a pipe that the loop reads, which
 * takes no GIL.
 *
 * The subclass in armsync/_asyncio/parking_lot.py does what needs the loop: futures, timers and the
 * reader. Nothing here runs Python code, so an exception from a signal cannot leave a wait queue
 * half changed.
 */
#pragma once

#include "python/waiting/watcher.h"

/* A task's place at a parking lot. */
struct parked {
    struct wait wait;
    struct watch watch;
    struct ParkingLot *parking_lot; /* NULL unless it is in a wait queue. */
    struct link in_queue, everyone, called;
    bool is_first;
    PyObject *future; /* What its task awaits, if it is suspended. The parking lot's reference. */
};

/* Takes the reference, which may be NULL. */
void set_future(struct parked *, PyObject *future);

/* For begin_wait. */
void rouse_task(struct visitor *);

bool enter_wait_queue(struct parked *, PyObject *parking_lot);

/* Call as the task resumes: from then on, the wait is its own to touch. */
void answer_call(struct parked *);

/* Calls the next in its wait queue. It may be called for a task that is in none. */
void leave_wait_queue(struct parked *);
