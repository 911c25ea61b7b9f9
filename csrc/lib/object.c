#include "lib/object.h"

#include "core/core.h"
#include "lib/failure.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Room for 16,384 pickles on their way. Like the rest of the file, it takes no memory until
 * used. */
#define TRAILER (64 << 10)
/* An elastic queue's file starts with a hole at its end. A daemon that has lost its descriptor can
 * fill a hole, but cannot lengthen the file. A named file's length shows, and tools may copy it. */
#define HOLE_IF_NAMED (UINT64_C(64) << 20)
#define HOLE_IF_ANONYMOUS (UINT64_C(64) << 30)

/* It guards the tree and the counts of references, and is held across a fork. */
static pthread_mutex_t objects_lock = PTHREAD_MUTEX_INITIALIZER;
static void *objects;

static void lock_objects(void) { pthread_mutex_lock(&objects_lock); }
static void unlock_objects(void) { pthread_mutex_unlock(&objects_lock); }

/* Starting. */

static char why_not_started[sizeof failure_text];

static uint32_t exchange(uint32_t *word, uint32_t expected, uint32_t desired) {
    uint64_t seen = expected;
    core.atomic.widths[2]->cas[SEQ_CST](word, &seen, desired);
    return (uint32_t)seen;
}

static void start(void) {
    const char *wanted = getenv("ARMSYNC_BACKEND");
    if (!core_select(wanted && *wanted ? wanted : NULL, why_not_started, sizeof why_not_started))
        return;
    peers_start(exchange);
    if (follow_forks() || segments_start() ||
        pthread_atfork(lock_objects, unlock_objects, unlock_objects))
        strcpy(why_not_started, "there is no memory for armsync's handlers of fork");
}

int start_library(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start);
    return *why_not_started ? fail(ARMSYNC_UNSUPPORTED, "%s", why_not_started) : ARMSYNC_OK;
}

/* The registry. An object starts with its key. */

static int compare(const void *one, const void *other) {
    return memcmp(one, other, sizeof(struct key));
}

static struct object *find_locked(const struct key *key) {
    struct object **found = tfind(key, &objects, compare);
    if (found)
        (*found)->references++;
    return found ? *found : NULL;
}

struct object *find_object(const struct key *key) {
    lock_objects();
    struct object *object = find_locked(key);
    unlock_objects();
    return object;
}

void retain_object(struct object *object) { find_object(&object->key); }

void release_object(struct object *object) {
    lock_objects();
    if (--object->references == 0) {
        tdelete(object, &objects, compare);
        segment_close(&object->segment);
        free(object);
    }
    unlock_objects();
}

/* Returns 0 or an errno. */
static int add_locked(int fd, const char *path, const struct object *model, struct object **out) {
    struct object *object = malloc(sizeof *object);
    if (!object)
        return ENOMEM;
    *object = *model;
    int error = segment_open(&object->segment, fd, (size_t)object->header.size, path);
    if (!error && !tsearch(object, &objects, compare)) {
        segment_close(&object->segment);
        error = ENOMEM;
    }
    if (error)
        free(object);
    else
        *out = object;
    return error;
}

static int has_no_room(const struct header *header) {
    return fail(result_for_errno(ENOMEM),
                "this process has no room to map an object of %" PRIu64 " bytes", header->size);
}

static int map(int fd, const char *path, const struct header *header, struct object **out) {
    struct stat status;
    if (fstat(fd, &status) != 0)
        return fail_with_errno(errno);
    struct object model = {{status.st_dev, status.st_ino, {0}}, *header, .references = 1};
    memcpy(model.key.identity, header->identity, IDENTITY_SIZE);
    lock_objects();
    int error = (*out = find_locked(&model.key)) ? 0
                : header->size > PTRDIFF_MAX     ? ENOMEM
                                                 : add_locked(fd, path, &model, out);
    unlock_objects();
    return !error ? ARMSYNC_OK : error == ENOMEM ? has_no_room(header) : fail_with_errno(error);
}

int open_object(int fd, const char *path, struct object **out) {
    struct header header;
    int result = read_header(fd, &header);
    return result ? result : map(fd, path, &header, out);
}

int format_object(int fd, const char *path, struct header *header, struct object **out) {
    if (header->size > PTRDIFF_MAX) /* A 32-bit kernel might refuse the file, and name no size. */
        return has_no_room(header);
    int result = write_header(fd, header, path ? HOLE_IF_NAMED : HOLE_IF_ANONYMOUS);
    return result ? result : map(fd, path, header, out);
}

int create_anonymous(struct header *header, struct object **out) {
    int fd = above_stdio(create_memory_file());
    if (fd < 0)
        return fail_with_errno(errno);
    header->size += -header->size % 4 + (header->trailer = TRAILER);
    int result = format_object(fd, NULL, header, out);
    close_quietly(fd);
    return result;
}
