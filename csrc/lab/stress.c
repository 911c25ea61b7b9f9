/* Runs a workout in batches, and holds what the workouts share. See stress.h. */
#include "lab/stress.h"

#include "lab/steps.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* A run overshoots by a few batches at most. */
#define BATCHES_IN_A_RUN 32
#define LONGEST_BATCH (20 * MILLISECOND)

/* A round takes 100 ns, or a timer tick for each thread, so a batch grows a little at a time. */
#define FEWEST_NEW_ROUNDS 4
#define MOST_NEW_ROUNDS 32
#define BATCH_CLOSED (UINT32_C(1) << 31)

/* The first thread to run out of rounds adds some for all, or closes the batch if time is up. */
bool extend_batch(struct worker *worker) {
    uint32_t *shared = &worker->arena->rounds.word, made = worker->rounds;
    uint32_t more = FEWEST_NEW_ROUNDS + made / 4;
    if (arch_load32(shared, RELAXED) == made) {
        bool closes = made && clock_now() >= worker->deadline;
        more = more < MOST_NEW_ROUNDS ? more : MOST_NEW_ROUNDS;
        arch_cas32(shared, made, closes ? made | BATCH_CLOSED : made + more, RELAXED);
    }
    worker->rounds = arch_load32(shared, RELAXED) & ~BATCH_CLOSED;
    return worker->rounds > made;
}

void let_others_run(struct worker *worker) {
    if (!worker->spins || ++worker->looks % LOOKS_BEFORE_YIELD == 0)
        cpu_yield();
}

/* Backwards, since the last line to be written is the likeliest to be late. */
uint32_t read_data(struct worker *worker, uint32_t index) {
    const struct lab_word *lines = worker->arena->data[index].lines;
    uint32_t number = arch_load32(&lines[worker->lines - 1].word, RELAXED);
    for (uint32_t line = worker->lines - 1, other; line--;)
        if ((other = arch_load32(&lines[line].word, RELAXED)) != number)
            FAULT(worker, "torn data: thread %u read %u and %u, which were written alike",
                  worker->role, number, other);
    return number;
}

void write_data(struct worker *worker, uint32_t index, uint32_t number) {
    for (uint32_t line = 0; line < worker->lines; line++)
        arch_store32(&worker->arena->data[index].lines[line].word, number, RELAXED);
}

void expect_data(struct worker *worker, uint32_t index, uint32_t number) {
    uint32_t found = read_data(worker, index);
    if (found != number)
        FAULT(worker, "wrong data: thread %u read %u where %u was due", worker->role, found,
              number);
}

void contend(struct worker *worker, move take, move give) {
    for (uint32_t round = 0; goes_on(worker, round); round++) {
        dawdle(worker);
        take(worker, word_of(worker, 0));
        write_data(worker, 0, read_data(worker, 0) + 1);
        give(worker, word_of(worker, 0));
    }
}

void count_turns(struct worker *worker) {
    expect_data(worker, 0, worker->rounds * worker->threads);
}

void relay(struct worker *worker, move await, move pass) {
    for (uint32_t round = 0; goes_on(worker, round); round++) {
        uint32_t turn = round * worker->threads + worker->role;
        dawdle(worker);
        if (turn)
            await(worker, word_of(worker, worker->role));
        expect_data(worker, 0, turn);
        write_data(worker, 0, turn + 1);
        pass(worker, word_of(worker, worker->role + 1));
    }
}

struct run {
    struct arena arena;
    const struct workout *workout;
    struct lineup lineup;
    int64_t duration;
    uint64_t balances[TEAM_MOST];

    /* Thread 0 writes these between batches. */
    int64_t started;
    uint64_t rounds_done;
    bool over;
};

static void end_batch(struct run *run, struct worker *worker, uint32_t batch) {
    if (run->workout->after)
        run->workout->after(worker);
    uint64_t balance = worker->balance;
    for (uint32_t role = 1; role < worker->threads; role++)
        balance += run->balances[role];
    if (balance)
        FAULT(worker, "what came out is not what went in: something was lost or came twice");

    run->rounds_done += (uint64_t)worker->rounds * worker->threads;
    run->over = batch + 1 >= FLAVOURS && clock_now() - run->started >= run->duration;
}

static void work(struct team *team, void *argument, int role) {
    struct run *run = argument;
    struct worker worker = {.team = team,
                            .arena = &run->arena,
                            .me = {.token = (uint32_t)role + 1},
                            .role = (uint32_t)role,
                            .threads = (uint32_t)run->lineup.size,
                            .spins = run->lineup.spins,
                            .random = (uint32_t)clock_now() + (uint32_t)role};
    int64_t share = run->duration / BATCHES_IN_A_RUN;
    for (uint32_t batch = 0;; batch++) {
        worker.flavour = batch % FLAVOURS;
        worker.lines = DATA_LINES - batch / FLAVOURS % DATA_LINES;
        worker.balance = worker.rounds = 0;
        if (role == 0) {
            memset(&run->arena, 0, sizeof run->arena);
            if (run->workout->before)
                run->workout->before(&worker);
        }
        team_meet(team);
        if (run->over)
            return;
        worker.deadline = clock_now() + (share < LONGEST_BATCH ? share : LONGEST_BATCH);
        run->workout->run(&worker);
        run->balances[role] = worker.balance;
        team_meet(team);
        if (role == 0)
            end_batch(run, &worker, batch);
    }
}

static const struct workout *find(int index) {
    const struct workout *tables[] = {PER_BACKEND(lock_workouts), PER_BACKEND(signal_workouts),
                                      PER_BACKEND(atomic_workouts), PER_BACKEND(queue_workouts)};
    for (size_t table = 0; table < sizeof tables / sizeof *tables; table++)
        for (const struct workout *workout = tables[table]; workout->name; workout++)
            if (index-- == 0)
                return workout;
    return NULL;
}

static const char *name_of(int index) { return find(index) ? find(index)->name : NULL; }

static int run_workout(int index, const struct lineup *lineup, int64_t duration, uint64_t *rounds,
                       char fault[TEAM_COMPLAINT]) {
    if (!find(index) || lineup->size < 2 || lineup->size > TEAM_MOST || lineup->size % 2)
        return EINVAL;
    struct run *run = aligned_alloc(LINE, sizeof *run);
    if (!run)
        return ENOMEM;
    memset(run, 0, sizeof *run);
    run->workout = find(index);
    run->lineup = *lineup;
    run->duration = duration;
    run->started = clock_now();
    int error = team_run(lineup, work, run, fault);
    if (!error && !fault[0]) {
        *rounds = run->rounds_done;
        free(run);
    }
    return error;
}

const struct stress_ops PER_BACKEND(lab_stress) = {name_of, run_workout};
