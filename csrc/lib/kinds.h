/* The kinds of object, and the memory that each takes. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A shape is the numbers that fix an object's layout. A named one has them in its header. */
#define SHAPE_SIZE 4

/* The size and alignment of the shared memory. False if the shape is not a valid one. */
typedef bool measure_fn(const uint64_t *shape, uint64_t *size, size_t *alignment);

/* In the order of their stored numbers, from 1: the class, how to measure it, and its shape. */
// clang-format off
#define EVERY_KIND(X)                                                                        \
    X(Arena,            measure_buffer)     /* slot size */                                  \
    X(Mutex,            measure_word)                                                        \
    X(Semaphore,        measure_word)                                                        \
    X(SpscQueue,        measure_spsc)       /* buffer_size or 0 if elastic, maxsize, raw */  \
    X(AtomicInt,        measure_integer)    /* bits, signed, 1 */                            \
    X(AtomicArray,      measure_integers)   /* bits, signed, length */                       \
    X(SpinMutex,        measure_spin)       /* enum spin_wait */                             \
    X(SpinSemaphore,    measure_spin)                                                        \
    X(Queue,            measure_mpmc)       /* as SpscQueue */                               \
    X(Stack,            measure_stack)      /* maxsize, item_size */                         \
    X(RecursiveMutex,   measure_recursive)                                                   \
    X(BoundedSemaphore, measure_bounded)    /* the bound + 1 or 0 for none, recovers */      \
    X(Event,            measure_word)                                                        \
    X(Condition,        measure_condition)  /* whether its lock is the caller's */           \
    X(Barrier,          measure_barrier)    /* parties */                                    \
    X(JoinableQueue,    measure_mpmc)                                                        \
    X(RWLock,           measure_rwlock)                                                      \
    X(SharedBuffer,     measure_buffer)     /* size */                                       \
    X(Value,            measure_value)      /* as Array, with a length of 1 */               \
    X(Array,            measure_array)      /* type, item size, length, as Condition */      \
    X(AtomicFloat,      measure_float)      /* bits */                                       \
    X(Broadcast,        measure_broadcast)  /* maxsize, blocks, raw */                       \
    X(Latest,           measure_latest)     /* raw */                                        \
    X(Service,          measure_service)    /* raw */
// clang-format on

#define KIND_NUMBER(name, measure) KIND_##name,
enum { NO_KIND, EVERY_KIND(KIND_NUMBER) KIND_COUNT };

#define DECLARE_MEASURE(name, measure) measure_fn measure;
EVERY_KIND(DECLARE_MEASURE)

/* A Value's or an Array's data follows its lock. */
#define DATA_OFFSET 64

/* What an elastic queue gives as its buffer_size, and accepts: programs may count on that
 * default. */
#define NOMINAL_BUFFER (16 << 20)

/* These take a kind from 1 to KIND_COUNT - 1. */
const char *name_of_kind(uint32_t kind);
/* The size of a named object's file, as its header has it; or 0 if the shape is not valid. */
uint64_t size_of_file(uint32_t kind, const uint64_t *shape);
/* Whether its file grows beyond that. */
bool is_elastic(uint32_t kind, const uint64_t *shape);
bool can_shut_down(uint32_t kind);
/* Whether a caller that gave this for a number of the shape may attach to such an object. */
bool shape_agrees(uint32_t kind, const uint64_t *shape, int index, uint64_t given);
