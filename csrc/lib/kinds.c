#include "lib/kinds.h"

#include "core/core.h"
#include "os/segment.h"

/* These keep the size of a file well inside 64 bits. */
#define MOST_BYTES (UINT64_C(1) << 48)
#define MOST_INTEGERS (UINT64_C(1) << 40)

#define MEASURE(name, bytes, aligned_to, is_valid)                                                 \
    bool name(UNUSED const uint64_t *shape, uint64_t *size, size_t *alignment) {                   \
        *size = (bytes);                                                                           \
        *alignment = (size_t)(aligned_to);                                                         \
        return (is_valid);                                                                         \
    }

static bool is_a_bound(const uint64_t *shape) {
    return shape[1] ? shape[1] == 1 && shape[0] - 1 <= MOST_PERMITS
                    : shape[0] <= SEMAPHORE_MAX + UINT64_C(1);
}

static bool are_integers(const uint64_t *shape) {
    uint64_t bits = shape[0];
    return (bits == 8 || bits == 16 || bits == 32 || bits == 64) && shape[1] <= 1 &&
           shape[2] <= MOST_INTEGERS;
}

static bool are_items(const uint64_t *shape) {
    return shape[1] <= MOST_BYTES && shape[2] <= MOST_BYTES / (shape[1] ? shape[1] : 1) &&
           shape[3] <= 1;
}

static uint64_t size_of_queue(const struct queue_ops *fixed, const struct queue_ops *elastic,
                              const uint64_t *shape) {
    bool is_valid = shape[0] <= QUEUE_MAX_BUFFER && shape[1] <= INT32_MAX && shape[2] <= 1;
    return is_valid ? (shape[0] ? fixed : elastic)->measure((uint32_t)shape[0]) : 0;
}

static uint64_t size_of_stack(const uint64_t *shape) {
    bool is_valid = shape[0] - 1 < STACK_MAX_NODES && shape[1] <= QUEUE_MAX_BUFFER;
    return is_valid ? sizeof(struct stack_lists) + shape[0] * stack_stride((uint32_t)shape[1]) : 0;
}

// clang-format off
MEASURE(measure_word,      4,                        4,    true)
MEASURE(measure_bounded,   shape[1] ? 4 * shape[0] : 4, 4, is_a_bound(shape))
MEASURE(measure_spin,      4,                        4,    shape[0] < SPIN_WAIT_COUNT)
MEASURE(measure_recursive, sizeof(struct recursive), 8,    true)
MEASURE(measure_rwlock,    sizeof(struct rwlock),    LINE, true)
MEASURE(measure_condition, sizeof(struct condition), LINE, shape[0] <= 1)
MEASURE(measure_barrier,   sizeof(struct barrier),   LINE, shape[0] - 1 < INT32_MAX)
MEASURE(measure_buffer,    shape[0],                 1,    shape[0] <= MOST_BYTES)
MEASURE(measure_stack,     size_of_stack(shape),     LINE, *size)
MEASURE(measure_latest,    sizeof(struct broadcast), LINE, shape[0] <= 1)
MEASURE(measure_service,   sizeof(struct service),   LINE, shape[0] <= 1)
MEASURE(measure_broadcast, sizeof(struct broadcast), LINE,
        shape[0] - 1 < INT32_MAX && shape[1] <= 1 && shape[2] <= 1)

MEASURE(measure_float,    shape[0] / 8,            shape[0] / 8, shape[0] == 32 || shape[0] == 64)
MEASURE(measure_integers, shape[0] / 8 * shape[2], shape[0] / 8, are_integers(shape))
MEASURE(measure_integer,  shape[0] / 8,            shape[0] / 8, are_integers(shape) && shape[2] == 1)

MEASURE(measure_array, DATA_OFFSET + shape[1] * shape[2], 8, are_items(shape))
MEASURE(measure_value, DATA_OFFSET + shape[1],            8, are_items(shape) && shape[2] == 1)

MEASURE(measure_spsc, size_of_queue(&core.spsc, &core.elastic_spsc, shape), LINE, *size)
MEASURE(measure_mpmc, size_of_queue(&core.mpmc, &core.elastic_mpmc, shape), LINE, *size)
// clang-format on

#define KIND_ROW(name, measure) {#name, measure},
static const struct {
    const char *name;
    measure_fn *measure;
} kinds[] = {{NULL, NULL}, EVERY_KIND(KIND_ROW)};

const char *name_of_kind(uint32_t kind) { return kinds[kind].name; }

uint64_t size_of_file(uint32_t kind, const uint64_t *shape) {
    uint64_t size;
    size_t alignment;
    return kinds[kind].measure(shape, &size, &alignment) ? SEGMENT_HEADER_SIZE + size : 0;
}

static bool is_queue(uint32_t kind) {
    return kind == KIND_SpscQueue || kind == KIND_Queue || kind == KIND_JoinableQueue;
}

bool is_elastic(uint32_t kind, const uint64_t *shape) {
    return kind == KIND_Broadcast || kind == KIND_Latest || kind == KIND_Service ||
           (is_queue(kind) && !shape[0]);
}

bool can_shut_down(uint32_t kind) {
    return is_queue(kind) || kind == KIND_Broadcast || kind == KIND_Service;
}

bool shape_agrees(uint32_t kind, const uint64_t *shape, int index, uint64_t given) {
    return given == shape[index] ||
           (is_queue(kind) && index == 0 && !shape[0] && given == NOMINAL_BUFFER);
}
