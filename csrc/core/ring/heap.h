/* The blocks of an mpmc queue: a lock-free next-fit allocator. Part of mpmc.c; see mpmc.h first.
 *
 * The cursor is one word: a lap and an extent, which is a run of free units. Outside the extent,
 * blocks tile the heap, and the tiling cannot change while the cursor does not. So whoever reads
 * tags and then moves the cursor by CAS has read a consistent heap.
 *
 *   grow    moves the extent's end over the free blocks that follow it, which merges them.
 *   carve   tags the extent's first unit HELD. That decides it; anyone may then move the start.
 *   jump    gives up a short extent, and moves to a long enough run beyond whatever is in the way.
 *
 * Items leave in about the order they came, so growing nearly always suffices, and each block is
 * looked at once per lap whatever the size of the heap.
 */
#pragma once

#include "core/eventcount.h"
#include "core/ring/mpmc_words.h"

/* Growing this far beyond the need saves a CAS for most small items. */
#define EXTRA_BLOCKS 16
/* A search that has passed this many queued items, in a heap that is nearly all queued items, would
 * find only more of them. */
#ifndef SHORT_SEARCH /* The model checker has less. */
#define SHORT_SEARCH 32
#endif

struct extent {
    uint64_t lap;
    uint32_t start, end;
};

INLINE struct extent extent_of(const struct queue *queue, uint64_t cursor) {
    struct extent extent = {cursor >> 2 * queue->bits, (uint32_t)cursor & index_mask(queue),
                            (uint32_t)(cursor >> queue->bits) & index_mask(queue)};
    return extent;
}

INLINE uint64_t make_cursor(const struct queue *queue, uint64_t lap, uint32_t start, uint32_t end) {
    return lap << 2 * queue->bits | (uint64_t)end << queue->bits | start;
}

INLINE uint64_t read_cursor(const struct queue *queue) {
    return arch_load64(&shared(queue)->cursor, ACQUIRE); /* (F) */
}

INLINE bool move_cursor(const struct queue *queue, uint64_t from, uint64_t to) {
    return arch_cas64(&shared(queue)->cursor, from, to, RELEASE) == from; /* (E) */
}

INLINE uint64_t read_tag(const struct queue *queue, uint32_t block) {
    return arch_load64(tag_of(queue, block), ACQUIRE); /* (D), (J), (L) */
}

/* The units of the block with this tag, or 0 if it could not start there. */
INLINE uint32_t span(const struct queue *queue, uint32_t block, uint64_t tag) {
    uint32_t size = tag ? size_of(tag) : queue->capacity;
    return size <= queue->capacity - block ? size : 0;
}

NOINLINE void wake_producer(const struct queue *queue) {
    uint32_t *eventcount = &shared(queue)->room_eventcount;
    if (!arch_load64(&shared(queue)->wanted, RELAXED) || !futex_wake(eventcount, 1, HUNGRY_SLEEPER))
        futex_wake(eventcount, 1, FUTEX_ANYONE);
}

INLINE void signal_room(const struct queue *queue) {
    if (eventcount_open(&shared(queue)->room_eventcount))
        wake_producer(queue);
}

INLINE void free_block(const struct queue *queue, uint32_t block, uint64_t tag) {
    arch_exchange64(tag_of(queue, block), tag, RELEASE); /* (C) */
    signal_room(queue);
}

/* Takes the first `size` units of the extent, whose first tag was `tag` under this cursor. The
 * cursor never leaves a unit of an extent without its tag changing, so a late CAS fails. */
INLINE bool carve(const struct queue *queue, uint64_t cursor, uint64_t tag, uint32_t size) {
    struct extent was = extent_of(queue, cursor);
    uint64_t held = make_tag(HELD, size, queue->me->token);
    if (arch_cas64(tag_of(queue, was.start), tag, held, RELEASE) != tag) /* (K) */
        return false;
    /* Others may grow the extent, or do this step first. */
    while (!move_cursor(queue, cursor, cursor + size)) {
        struct extent now = extent_of(queue, cursor = read_cursor(queue));
        if (now.start != was.start || now.lap != was.lap)
            break;
    }
    return true;
}

INLINE uint32_t grown_end(const struct queue *queue, struct extent extent, uint32_t room) {
    for (int extra = 0; extent.end < queue->capacity && extra < EXTRA_BLOCKS;) {
        uint64_t tag = read_tag(queue, extent.end);
        if (!is_free(tag) || !span(queue, extent.end, tag))
            break;
        extent.end += span(queue, extent.end, tag);
        extra += extent.end - extent.start >= room;
    }
    return extent.end;
}

static bool is_in_ring(const struct queue *queue, uint32_t block, uint64_t tag) {
    return state_of(tag) == QUEUED && arch_load64(entry_at(queue, stamp_of(tag)), RELAXED) ==
                                          make_entry(queue, stamp_of(tag), block, size_of(tag));
}

/* Frees a block that is not in the ring, if its owner is dead. */
static bool reclaim(const struct queue *queue, uint32_t block, uint64_t tag) {
    uint32_t owner = state_of(tag) == QUEUED
                         ? arch_load32(&descriptor_of(queue, block)->writer, RELAXED)
                         : (uint32_t)stamp_of(tag);
    /* The ring is checked again: the owner may have published the block before it died. */
    if (!peer_is_dead(queue->me, owner & TOKEN_MASK) || is_in_ring(queue, block, tag))
        return false;
    arch_cas64(tag_of(queue, block), tag, make_tag(FREE_RECLAIMED, size_of(tag), owner), RELAXED);
    signal_room(queue);
    return true;
}

/* Whether no producer has priority, once that of a dead one has been taken away. */
static bool has_priority_lapsed(const struct queue *queue) {
    uint64_t wanted = arch_load64(&shared(queue)->wanted, RELAXED);
    if (!wanted)
        return true;
    if (!peer_is_dead(queue->me, (uint32_t)(wanted >> 32) & TOKEN_MASK))
        return false;
    arch_cas64(&shared(queue)->wanted, wanted, 0, RELAXED);
    return true;
}

static bool is_nearly_full(const struct queue *queue, uint32_t room) {
    uint32_t tail = (uint32_t)arch_load64(&shared(queue)->tail, RELAXED);
    uint32_t queued = (tail - (uint32_t)arch_load64(&shared(queue)->head, RELAXED)) & LOW_MASK;
    return queued <= queue->capacity && queued + room + queue->capacity / 8 > queue->capacity;
}

enum finding { FOUND, NO_ROOM, LOOK_AGAIN, INCONSISTENT };

/* Looks round the heap for `room` free units in a row, and leaves them in *run. It changes nothing
 * but the blocks of the dead. `once_drained` counts queued items as free.
 *
 * The run starts as the extent, and its end steps from block to block. A free block joins it; any
 * other block ends it, and it starts again, empty, beyond that block. Items never wrap, so it also
 * starts again at the heap's end, from unit 0 and one lap later. Here 4 units are wanted:
 *
 *        0   1   2   3   4   5   6   7   8   9   10  11
 *      | Q | .   .   . | extent| H   H | .   . | Q   Q |     . free   H held   Q queued
 *
 *      [4,6)    the extent is too short, and H is in its way
 *      [8,10)   two free units, then Q
 *      [12,12)  the end of the heap, so `wrapped`
 *      [1,4)    past the first Q, three free units, which reach the extent's start
 *      [1,6)    there are no tags inside the extent, so it joins whole: FOUND, in the next lap
 *
 * Reaching the extent's start ends the search either way, since all else has been seen. Stepping
 * over that start means that the tags do not tile the heap: INCONSISTENT. That is damage only if
 * the cursor has stood still meanwhile, which the caller checks. LOOK_AGAIN follows a reclaim. */
NOINLINE enum finding search(const struct queue *queue, struct extent extent, uint32_t room,
                             bool once_drained, struct extent *run) {
    int patience = !once_drained && is_nearly_full(queue, room) ? SHORT_SEARCH : INT_MAX;
    bool wrapped = false;
    for (*run = extent; run->end - run->start < room;) {
        if (wrapped && run->end >= extent.start) {
            if (run->end > extent.start)
                return INCONSISTENT;
            run->end = extent.end; /* The last run joins the extent itself. */
            return run->end - run->start >= room ? FOUND : NO_ROOM;
        }
        if (run->end == queue->capacity) {
            wrapped = true;
            run->lap++;
            run->start = run->end = 0;
            continue;
        }
        uint32_t block = run->end;
        uint64_t tag = read_tag(queue, block);
        if (!span(queue, block, tag))
            return INCONSISTENT;
        run->end += span(queue, block, tag);
        if (is_free(tag))
            continue;
        bool queued = is_in_ring(queue, block, tag);
        if (!queued && reclaim(queue, block, tag))
            return LOOK_AGAIN;
        if (queued && --patience == 0)
            return NO_ROOM;
        if (!queued || !once_drained)
            run->start = run->end;
    }
    return FOUND;
}

/* The extent cannot grow to `room`, so this takes one step towards a run that is long enough. DONE
 * means that the caller should look at the cursor again, whether or not this step won its CAS.
 *
 * The units of an extent have no tags, so the cursor cannot just leave them: that would put a hole
 * in the tiling. They first become a free block, by being carved and freed like any other, and the
 * next call finds an empty extent, which it can move. With the heap drawn above `search`:
 *
 *      | Q | .   .   . | extent| H   H | .   . | Q   Q |     the run found is [1,6)
 *      | Q | .   .   . | .   . ^ H   H | .   . | Q   Q |     first call: the extent is empty, at 6
 *      | Q |      extent       | H   H | .   . | Q   Q |     second call: a new search, and a move
 *
 * A run that starts at the extent itself, because a block was freed meanwhile, needs only the move.
 * Each step is one CAS, so a producer that is stopped or killed in between leaves a whole heap.
 *
 * Units that are jumped over may stay out of a short search's reach for a lap. So if `room` is more
 * than `size` for the sake of a producer that has gone, the answer is BLOCKED: ask for less. */
NOINLINE enum outcome jump(const struct queue *queue, uint64_t cursor, uint64_t tag, uint32_t size,
                           uint32_t room) {
    struct extent extent = extent_of(queue, cursor), run;
    uint32_t rest = extent.end - extent.start;
    enum finding finding = search(queue, extent, room, false, &run);
    if (finding == LOOK_AGAIN || read_cursor(queue) != cursor)
        return DONE;
    if (finding != FOUND)
        return finding == NO_ROOM ? BLOCKED : DAMAGED;
    if (room > size && has_priority_lapsed(queue))
        return BLOCKED;
    if (rest == 0 || (run.start == extent.start && run.lap == extent.lap))
        move_cursor(queue, cursor, make_cursor(queue, run.lap, run.start, run.end));
    else if (carve(queue, cursor, tag, rest)) /* What is left becomes a block of the tiling. */
        free_block(queue, extent.start, make_tag(FREE_UNUSED, rest, extent.lap));
    return DONE;
}

/* Takes `size` units from a run of at least `room`. The block is in got->start. */
INLINE enum outcome allocate(const struct queue *queue, uint32_t size, uint32_t room,
                             struct extent *got) {
    for (;;) {
        uint64_t cursor = read_cursor(queue), tag = 0;
        struct extent extent = *got = extent_of(queue, cursor);
        if (extent.start > extent.end || extent.end > queue->capacity)
            return DAMAGED;

        uint32_t length = extent.end - extent.start;
        if (length) {
            tag = read_tag(queue, extent.start);
            if (read_cursor(queue) != cursor)
                continue;
        }
        if (!is_free(tag)) { /* Carved by a peer that has yet to move the start. */
            if (size_of(tag) == 0 || size_of(tag) > length)
                return DAMAGED;
            move_cursor(queue, cursor, cursor + size_of(tag));
        } else if (length >= room) {
            if (carve(queue, cursor, tag, size))
                return DONE;
        } else {
            uint32_t end = grown_end(queue, extent, room);
            enum outcome outcome = DONE;
            if (end != extent.end)
                move_cursor(queue, cursor, make_cursor(queue, extent.lap, extent.start, end));
            else if ((outcome = jump(queue, cursor, tag, size, room)) != DONE)
                return outcome;
        }
    }
}

/* Whether a search would find `room`, now or once the queue had drained. A snapshot. */
static bool has_run(const struct queue *queue, uint32_t room, bool once_drained) {
    for (;;) {
        uint64_t cursor = read_cursor(queue);
        struct extent extent = extent_of(queue, cursor), run;
        if (extent.start > extent.end || extent.end > queue->capacity)
            return false;
        enum finding finding = search(queue, extent, room, once_drained, &run);
        if (finding == FOUND || (finding != LOOK_AGAIN && read_cursor(queue) == cursor))
            return finding == FOUND;
    }
}
