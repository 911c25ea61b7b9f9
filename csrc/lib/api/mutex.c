/* Mutex, and the SharedBuffer that one may lie in. */
#include "lib/api/handle.h"

struct armsync_buffer {
    struct handle handle;
};

struct armsync_mutex {
    struct handle handle;
};

/* SharedBuffer. */

int armsync_buffer_open(armsync_buffer **out, const char *name, size_t size,
                        const armsync_options *options) {
    armsync_options chosen = *or_defaults(options);
    if (!size && chosen.create == ARMSYNC_CREATE)
        return refuse(out, "a new buffer needs a size");
    if (!size && !chosen.create)
        chosen.create = ARMSYNC_ATTACH;
    return open_handle(out, name, &chosen,
                       &(struct wanted){KIND_SharedBuffer, sizeof **out, .shape = {{size, size}}});
}

void *armsync_buffer_data(const armsync_buffer *buffer) {
    return buffer ? buffer->handle.memory : NULL;
}

size_t armsync_buffer_size(const armsync_buffer *buffer) {
    return buffer ? (size_t)buffer->handle.object->header.shape[0] : 0;
}

void armsync_buffer_close(armsync_buffer *buffer) { free_handle((struct handle *)buffer); }

/* Mutex. */

int armsync_mutex_open(armsync_mutex **out, const char *name, const armsync_options *options) {
    return open_handle(out, name, options,
                       &(struct wanted){KIND_Mutex, .handle_size = sizeof **out});
}

int armsync_mutex_in_buffer(armsync_mutex **out, armsync_buffer *buffer, size_t offset) {
    size_t size = armsync_buffer_size(buffer);
    if (!out || offset % 4 || size < 4 || offset > size - 4)
        return refuse(out, "a mutex needs 4 aligned bytes inside a buffer");
    return open_beside(out, &buffer->handle, sizeof **out, (char *)buffer->handle.memory + offset);
}

static inline enum outcome attempt_lock(void *mutex, UNUSED void *context, struct waiter *waiter) {
    struct handle *handle = mutex;
    return core.mutex.lock(handle->memory, handle->me, waiter);
}

int armsync_mutex_lock(armsync_mutex *mutex, int64_t timeout_ns) {
    return perform((struct handle *)mutex, attempt_lock, NULL, timeout_ns);
}

INLINE int unlock(armsync_mutex *mutex, uint32_t flag) {
    if (!mutex)
        return ARMSYNC_INVALID;
    stay_joined(&mutex->handle);
    return core.mutex.unlock(mutex->handle.memory, mutex->handle.me, flag) == DONE
               ? ARMSYNC_OK
               : ARMSYNC_NOT_HELD;
}

int armsync_mutex_unlock(armsync_mutex *mutex) { return unlock(mutex, 0); }
int armsync_mutex_abandon(armsync_mutex *mutex) { return unlock(mutex, MUTEX_DIED); }
void armsync_mutex_cancel(armsync_mutex *mutex) { cancel_handle((struct handle *)mutex); }

static bool is_held(const struct handle *handle) {
    return (load_word(handle->memory) & TOKEN_MASK) == handle->me->token;
}

void armsync_mutex_close(armsync_mutex *mutex) {
    close_unless_held((struct handle *)mutex, is_held);
}
