/* Reports what the model ran, for runs.py to read. Each line is one of these:
 *
 *   site INDEX FILE LINE OPERATION BITS ORDER    an arch_* call in the source
 *   reached INDEX ORDER                          it ran, with that order
 *   call FUNCTION INDEX/ORDER/MISSED...   the accesses of one call into a file of the
 * core
 *
 * A call's accesses leave out those that it makes through other files, which are calls of their
 * own. A call is printed only if three of its accesses in a row are new for that function.
 */
#include "harness.h"
#include "model.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MOST_NESTING 8
#define LONGEST_CALL 400
#define SEEN_BITS 18

extern struct site __start_model_sites[], __stop_model_sites[];

static const char *const order_names[] = {[RELAXED] = "RELAXED",
                                          [ACQUIRE] = "ACQUIRE",
                                          [RELEASE] = "RELEASE",
                                          [ACQ_REL] = "ACQ_REL",
                                          [SEQ_CST] = "SEQ_CST"};
static const char *weakened_place;
static enum order weakened_order;

static int index_of(const struct site *site) { return (int)(site - __start_model_sites); }

void list_sites(void) {
    for (const struct site *site = __start_model_sites; site < __stop_model_sites; site++)
        printf("site %d %s %d %s %d %s\n", index_of(site), site->file, site->line, site->operation,
               site->bits, site->order < 0 ? "?" : order_names[site->order]);
}

void weaken(const char *place, const char *order) {
    weakened_place = place;
    while (strcmp(order_names[weakened_order], order) != 0)
        if (++weakened_order == ORDER_COUNT)
            abort();
}

enum order order_at(struct site *site, enum order written) {
    if (!site->is_prepared) {
        char place[300];
        snprintf(place, sizeof place, "%s:%d:%s%.0d", site->file, site->line, site->operation,
                 site->bits);
        bool is_weakened = weakened_place && strcmp(place, weakened_place) == 0;
        site->weakened_to = is_weakened ? weakened_order : ORDER_COUNT;
        site->is_prepared = true;
    }
    if (!(site->orders_seen & 1 << written)) {
        site->orders_seen |= 1 << written;
        printf("reached %d %s\n", index_of(site), order_names[written]);
    }
    return site->weakened_to == ORDER_COUNT || written == RELAXED ? written : site->weakened_to;
}

/* Calls. */

struct call {
    void *function;
    const char *unit;
    int depth; /* Of functions within that file. */
    int length;
    uint32_t accesses[LONGEST_CALL];
};

static struct nest {
    int size;
    struct call calls[MOST_NESTING];
} nests[MOST_THREADS];

void record_restart(void) {
    for (int thread = 0; thread < MOST_THREADS; thread++)
        nests[thread].size = 0;
}

void record_enter(void *function, const char *unit) {
    if (weakened_place)
        return;
    struct nest *nest = &nests[model_thread()];
    if (!nest->size || nest->calls[nest->size - 1].unit != unit) {
        if (nest->size == MOST_NESTING)
            abort();
        struct call *call = &nest->calls[nest->size++];
        call->function = function;
        call->unit = unit;
        call->depth = call->length = 0;
    }
    nest->calls[nest->size - 1].depth++;
}

void record_access(struct site *site, enum order order, bool missed) {
    struct nest *nest = &nests[model_thread()];
    if (!nest->size) /* A scenario's own. */
        return;
    struct call *call = &nest->calls[nest->size - 1];
    if (call->length++ < LONGEST_CALL)
        call->accesses[call->length - 1] = (uint32_t)index_of(site) << 4 | order << 1 | missed;
}

static bool is_new(uint64_t key) {
    static uint64_t seen[1 << SEEN_BITS];
    static unsigned count;
    size_t at = (size_t)(key * UINT64_C(0x9e3779b97f4a7c15) >> (64 - SEEN_BITS));
    while (seen[at] && seen[at] != key)
        at = (at + 1) % (1 << SEEN_BITS);
    if (seen[at])
        return false;
    if (++count == 1 << SEEN_BITS)
        abort();
    seen[at] = key;
    return true;
}

static void report(const struct call *call) {
    uint64_t owner = (uintptr_t)call->function * UINT64_C(0xd6e8feb86659fd93);
    uint64_t last_three = 0;
    bool is_news = false;
    for (int i = 0; i <= call->length; i++) {
        last_three = last_three << 21 | (i < call->length ? call->accesses[i] + 2 : 1);
        is_news |= is_new(owner ^ last_three << 1);
    }
    if (!is_news)
        return;
    printf("call %p", call->function);
    for (const uint32_t *at = call->accesses; at < call->accesses + call->length; at++)
        printf(" %u/%s/%u", *at >> 4, order_names[*at >> 1 & 7], *at & 1);
    putchar('\n');
}

void record_leave(void) {
    if (weakened_place)
        return;
    struct nest *nest = &nests[model_thread()];
    struct call *call = &nest->calls[nest->size - 1];
    if (--call->depth > 0)
        return;
    nest->size--;
    if (call->length <= LONGEST_CALL)
        report(call);
}
