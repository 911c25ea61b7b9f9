/* The calls that take no handle, or one of any class. */
#include "lib/api/handle.h"

#include <errno.h>
#include <unistd.h>

const char *armsync_strerror(int result) {
    static const char *const texts[] = {
#define AT(result) [ARMSYNC_FAILED - (result)]
        AT(ARMSYNC_FAILED) = "the server failed the request",
        AT(ARMSYNC_PICKLED) = "the item is a pickled Python object",
        AT(ARMSYNC_OWNER_DIED) = "the lock was taken over from a process that died",
        AT(ARMSYNC_OK) = "done",
        AT(ARMSYNC_TIMEOUT) = "timed out",
        AT(ARMSYNC_CANCELLED) = "the handle's waits have been cancelled",
        AT(ARMSYNC_SHUT_DOWN) = "the queue is shut down",
        AT(ARMSYNC_TOO_SMALL) = "the buffer is too small for the item",
        AT(ARMSYNC_INVALID) = "an argument is NULL, misaligned or out of range",
        AT(ARMSYNC_NOT_FOUND) = "no object has that name",
        AT(ARMSYNC_EXISTS) = "an object has that name already",
        AT(ARMSYNC_DENIED) = "the object is another user's, or its mode forbids this one",
        AT(ARMSYNC_WRONG_KIND) = "the name holds an object of another class",
        AT(ARMSYNC_MISMATCH) = "the object was created with other options",
        AT(ARMSYNC_DAMAGED) = "the file is damaged, of a later format, or no armsync object",
        AT(ARMSYNC_NO_MEMORY) = "there is no memory, address space or room in /dev/shm",
        AT(ARMSYNC_TOO_LARGE) = "the item is larger than the queue can take",
        AT(ARMSYNC_NOT_HELD) = "this process does not hold the lock",
        AT(ARMSYNC_TOO_MANY) = "too many permits, subscribers, items in hand or tasks done",
        AT(ARMSYNC_IN_USE) = "another process has that end of the queue, or that subscription",
        AT(ARMSYNC_UNSUPPORTED) = "this CPU has no such backend, or /proc is not mounted",
        AT(ARMSYNC_SYSTEM) = "a system call failed",
        AT(ARMSYNC_SERVER_DIED) = "the server died or dropped the request, which may have run",
        AT(ARMSYNC_UNANSWERED) = "a server has the request, and the wait for its answer has ended",
    };
    bool is_known = result <= ARMSYNC_FAILED && result >= ARMSYNC_UNANSWERED;
    return is_known ? texts[ARMSYNC_FAILED - result] : "no result of armsync's";
}

const char *armsync_open_error(void) { return failure_text; }

const char *armsync_backend(void) { return start_library() ? NULL : core.name; }

int armsync_unlink(const char *name) {
    char path[PATH_SIZE];
    int result = name ? path_for(name, path) : refuse(NULL, "`name` must not be NULL");
    return result ? result : unlink(path) ? fail_with_errno(errno) : ARMSYNC_OK;
}

int armsync_replaced(const void *handle) {
    return handle ? segment_is_replaced(&((const struct handle *)handle)->object->segment)
                  : ARMSYNC_INVALID;
}

int armsync_peers(const void *handle, int *pids, size_t capacity, size_t *count) {
    if (!handle || !count || (!pids && capacity))
        return ARMSYNC_INVALID;
    stay_joined((struct handle *)handle);
    const struct registry *registry = ((const struct handle *)handle)->me->registry;
    uint32_t token = 0;
    *count = 0;
    for (int pid; peer_after(registry, &token, &pid); ++*count)
        if (*count < capacity)
            pids[*count] = pid;
    return ARMSYNC_OK;
}
