/* Unmapping a lock or a permit that is held would look like this process's death, so such a handle
 * is kept until a later close finds that it no longer is. */
#include "lib/api/handle.h"

#include <pthread.h>

static pthread_mutex_t kept_lock = PTHREAD_MUTEX_INITIALIZER;
static struct link kept = {&kept, &kept};

static void lock_kept(void) { pthread_mutex_lock(&kept_lock); }
static void unlock_kept(void) { pthread_mutex_unlock(&kept_lock); }
static void follow_forks_too(void) { pthread_atfork(lock_kept, unlock_kept, unlock_kept); }

static bool is_needed(struct handle *handle) {
    stay_joined(handle);
    FOR_EACH_LINK(link, &kept) {
        if (MEMBER_OF(struct handle, link, link)->memory == handle->memory)
            return false;
    }
    return handle->is_held(handle);
}

static void keep_or_free(struct handle *handle) {
    if (is_needed(handle))
        link_before(&kept, &handle->link);
    else
        free_handle(handle);
}

void close_unless_held(struct handle *handle, bool (*is_held)(const struct handle *)) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (!handle)
        return;
    handle->is_held = is_held;
    pthread_once(&once, follow_forks_too);
    lock_kept();
    if (!link_is_alone(&kept)) { /* The oldest, so that each is looked at in turn. */
        struct link *oldest = kept.next;
        link_remove(oldest);
        keep_or_free(MEMBER_OF(struct handle, link, oldest));
    }
    keep_or_free(handle);
    unlock_kept();
}
