/* The life of a loan: kept while writers go round, handed over at a fork, and reclaimed. */
#include "core/elastic/words.h"
#include "waiting.h"

#define TIMES(count) for (int round = 0; round < (count); round++)
#define LIST ((struct broadcast *)memory)
#define FORKED ((uint32_t *)DATA(0))
#define GONE ((uint32_t *)DATA(1))

enum { KEPT = 7, OTHER, LOAN_TOKEN = 4 };

static const struct queue_ops *ops;
static struct queue writer, reader, holder;
static struct pinned pinned;
static struct slot loan;
static uint64_t *claim;

static bool is_single(void) { return ops == &CORE(elastic_spsc); }
static bool has_pins(void) { return ops == &CORE(latest); }

static void put(uint32_t item) {
    struct slot slot = {.size = 100};
    expect(TRY(ops->reserve(&writer, &slot, waiter)) == DONE);
    data_write(slot.payload, item);
    expect(ops->publish(&writer, &slot) == DONE);
}

static void pass_one_through(void) {
    struct slot slot;
    put(OTHER);
    if (has_pins())
        return;
    expect(TRY(ops->take(&reader, &slot, waiter)) == DONE);
    ops->finish(&reader, &slot);
}

static void lend(const struct queue_ops *kind) {
    writer = queue_of(ops = kind, PEER(0), 0);
    reader = queue_of(ops, PEER(0), 0);
    holder = queue_of(ops, PEER(2), 0);
    writer.share.pinned = has_pins() ? &pinned : NULL;
    pinned.count = 0;
    put(KEPT);
    expect(TRY(ops->take(&holder, &loan, waiter)) == DONE);
    expect(!has_pins() || CORE(loans).may_keep_pin(&holder, loan.place));
    claim = (has_pins() ? CORE(loans).pin_of : CORE(loans).tag_of)(&holder, loan.place);
    if (is_single()) {
        CORE(loans).keep_cell(&holder, loan.place);
        ops->finish(&holder, &loan);
        ops->detach(&holder);
    }
    pass_one_through();
}

static void from_a_queue(void) { lend(&CORE(elastic_mpmc)); }
static void from_an_spsc(void) { lend(&CORE(elastic_spsc)); }
static void under_a_pin(void) { lend(&CORE(latest)); }

static void go_round(void) {
    TIMES(4) {
        pass_one_through();
        if (!choose(3))
            ops->trim(&writer, 0, true);
    }
}

static void read_for_a_while(void) {
    for (unsigned reads = choose(160); reads; reads--)
        arch_load32(FORKED, RELAXED);
    expect(data_read(loan.payload) == KEPT);
}

static void kept(int thread) {
    if (thread == 0) {
        go_round();
        return;
    }
    read_for_a_while();
    if (!choose(4))
        die(holder.me->token);
    else if (is_single())
        CORE(loans).drop_cell(&holder, loan.place);
    else
        ops->finish(&holder, &loan);
}

/* Thread 1 forks thread 2, and may then be killed. The last to let go ends the loan's token. */
static void forked(int thread) {
    if (thread == 0) {
        go_round();
        return;
    }
    if (thread == 1) {
        read_for_a_while();
        CORE(loans).hand_over(claim, holder.me->token, LOAN_TOKEN);
        arch_store32(FORKED, 1, RELEASE);
        if (choose(2))
            die(holder.me->token);
    } else {
        while (!arch_load32(FORKED, ACQUIRE))
            arch_relax();
        read_for_a_while();
    }
    if (arch_add32(GONE, 1, ACQ_REL) == 1)
        die(LOAN_TOKEN);
}

static void it_has_come_back(void) {
    TIMES(3) { pass_one_through(); }
    ops->trim(&writer, 0, true);
    uint32_t state = arch_load32(&LIST->list.slabs[slab_in(low_of(loan.place))].state, RELAXED);
    if (has_pins())
        expect(!arch_load64(claim, RELAXED));
    else
        expect(state == DORMANT || state_of(arch_load64(claim, RELAXED)) != READING);
}

/* Another process has the pins that may be kept. A reader copies under one of the rest, until that
 * process dies. */
static void refused(UNUSED int thread) {
    struct slot slot;
    ops->finish(&holder, &loan);
    for (int line = 0; line < PIN_LINES / 2; line++)
        arch_store64(&LIST->pins[line][0], LOAN_TOKEN << 2 | 1, RELAXED);
    for (int round = 0; round < 3; round++) {
        if (round == 1)
            die(LOAN_TOKEN);
        reader.share.taken = 0;
        expect(TRY(ops->take(&reader, &slot, waiter)) == DONE);
        expect(CORE(loans).may_keep_pin(&reader, slot.place) == (round == 2));
        ops->finish(&reader, &slot);
    }
}

#define ROW(name, threads, set_up)                                                                 \
    {"loan_" #name "_" #set_up, threads, name, set_up, it_has_come_back, true, .words = 130}

// clang-format off
SCENARIOS(
    ROW(kept,   2, from_a_queue),
    ROW(kept,   2, from_an_spsc),
    ROW(kept,   2, under_a_pin),
    ROW(forked, 3, from_a_queue),
    ROW(forked, 3, from_an_spsc),
    ROW(forked, 3, under_a_pin),
    {"loan_refused", 1, refused, under_a_pin, .is_brief = true, .words = 130},
)
