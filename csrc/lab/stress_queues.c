/* Workouts for all that carries items. The buffers are small, so each place is soon used again.
 *
 * An item is a run of words that all hold its number, from which its size follows. Its reader wipes
 * it, so that reuse too soon spoils the next item, as well as the one being read. */
#include "lab/stress.h"
#include "os/segment.h"

#define MOST_WORDS 64
#define WIPED 0

INLINE uint32_t number_of(const struct worker *worker, uint32_t round) {
    return (round + 1) * TEAM_MOST + worker->role;
}

INLINE uint32_t words_in(uint32_t number) { return 1 + (number * 2654435761u >> 16) % MOST_WORDS; }
INLINE uint64_t hash(uint32_t number) { return number * (number + UINT64_C(0x9e3779b97f4a7c15)); }

static void fill(char *payload, uint32_t words, uint32_t number) {
    for (uint32_t word = 0; word < words; word++)
        arch_store32((uint32_t *)payload + word, number, RELAXED);
}

static void write_item(struct worker *worker, char *payload, uint32_t number) {
    fill(payload, words_in(number), number);
    worker->balance += hash(number);
}

static uint32_t check_item(struct worker *worker, char *payload, uint32_t size) {
    uint32_t number = arch_load32((uint32_t *)payload, RELAXED), other;
    if (number == WIPED || size != 4 * words_in(number))
        FAULT(worker, "a stale item: thread %u got %u bytes that start with %u", worker->role, size,
              number);
    for (uint32_t word = size / 4; word--;)
        if ((other = arch_load32((uint32_t *)payload + word, RELAXED)) != number)
            FAULT(worker, "a torn item: thread %u read %u in word %u of item %u", worker->role,
                  other, word, number);
    return number;
}

static uint32_t read_item(struct worker *worker, char *payload, uint32_t size) {
    uint32_t number = check_item(worker, payload, size);
    fill(payload, size / 4, WIPED);
    worker->balance -= hash(number);
    return number;
}

/* The queues. The flavours have two sizes of buffer, with and without a `maxsize`. */

struct user {
    struct worker *worker;
    const struct queue_ops *ops;
    const struct fast_ops *fast;
    struct queue queue;
    uint32_t last[TEAM_MOST]; /* The last item from each thread. */
};

/* An elastic queue needs a file, in which each thread maps slabs as a process would. */
static_assert(sizeof(struct service) >= sizeof(struct broadcast), "it has room for the largest");
static struct segment file;
static struct region regions[TEAM_MOST];

static void make_file(struct worker *worker) {
    for (struct region *region = regions; region < regions + TEAM_MOST; region++) {
        region_close(region);
        *region = (struct region){0};
    }
    if (file.registry.base)
        segment_close(&file);
    int error = segment_create(&file, SEGMENT_HEADER_SIZE + sizeof(struct service));
    for (uint32_t role = 0; !error && role < worker->threads; role++)
        error = region_open(&regions[role], &file);
    if (error)
        FAULT(worker, "could not make a file for the queue: error %d", error);
}

static void open_queue(struct user *user, struct worker *worker, const struct queue_ops *ops) {
    uint32_t buffer_size = worker->flavour & 1 ? 8192 : 1024;
    *user = (struct user){
        .worker = worker, .ops = ops, .queue = {.maxsize = worker->flavour & 2, .me = &worker->me}};
    if (ops->trim) {
        user->queue.region = &regions[worker->role];
        user->queue.region->in_use++; /* A slab keeps its address for the whole batch. */
        ops->attach(&user->queue, file.registry.base + SEGMENT_HEADER_SIZE, 0);
        return;
    }
    if (ops->measure(buffer_size) > OBJECT_SIZE)
        FAULT(worker, "the queue does not fit the arena");
    ops->attach(&user->queue, worker->arena->object, buffer_size);
}

static void put(struct user *user, uint32_t number) {
    struct worker *worker = user->worker;
    enum outcome outcome;
    do {
        struct slot slot = {.size = 4 * words_in(number)};
        EXPECT_DONE(worker, "reserve",
                    BLOCK_ON(waiter, user->ops->reserve(&user->queue, &slot, &waiter)));
        write_item(worker, slot.payload, number);
        if ((outcome = user->ops->publish(&user->queue, &slot)) == BLOCKED)
            worker->balance -= hash(number);
    } while (outcome == BLOCKED);
    EXPECT_DONE(worker, "put", outcome);
    if (user->ops->trim && random_below(worker, 4096) == 0) /* Slabs go under the others. */
        user->ops->trim(&user->queue, 0, true);
}

static uint32_t in_order(struct user *user, uint32_t number) {
    uint32_t *last = &user->last[number % TEAM_MOST];
    if (number <= *last)
        FAULT(user->worker, "out of order: thread %u got item %u after %u", user->worker->role,
              number, *last);
    return *last = number;
}

static uint32_t take(struct user *user, uint32_t (*read)(struct worker *, char *, uint32_t)) {
    struct worker *worker = user->worker;
    struct slot slot;
    EXPECT_DONE(worker, "get", BLOCK_ON(waiter, user->ops->take(&user->queue, &slot, &waiter)));
    uint32_t number = read(worker, slot.payload, slot.size);
    user->ops->finish(&user->queue, &slot);
    return in_order(user, number);
}

static uint32_t get(struct user *user) { return take(user, read_item); }

/* These two move up to `count` items by the fast path, or else one, and return how many. */

#define MOST_AT_ONCE 3

static uint32_t put_some(struct user *user, uint32_t first, uint32_t count) {
    uint32_t words[MOST_AT_ONCE][MOST_WORDS], sent = 0;
    struct item items[MOST_AT_ONCE];
    if (user->fast) {
        for (uint32_t i = 0; i < count; i++) {
            uint32_t number = number_of(user->worker, first + i);
            for (uint32_t word = 0; word < words_in(number); word++)
                words[i][word] = number;
            items[i] = (struct item){(char *)words[i], 4 * words_in(number), 0};
        }
        sent = count > 1 ? user->fast->put_several(&user->queue, items, count)
                         : user->fast->put_one(&user->queue, items->data, items->size, 0);
    }
    for (uint32_t i = 0; i < sent; i++)
        user->worker->balance += hash(number_of(user->worker, first + i));
    if (!sent)
        put(user, number_of(user->worker, first));
    return sent ? sent : 1;
}

static bool receive(void *user, const char *data, uint32_t size, UNUSED uint32_t encoding) {
    return in_order(user, read_item(((struct user *)user)->worker, (char *)data, size));
}

static uint32_t get_some(struct user *user, uint32_t count) {
    uint32_t taken = !user->fast ? 0
                     : count > 1 ? user->fast->get_several(&user->queue, receive, user, count)
                                 : user->fast->get_one(&user->queue, receive, user);
    if (!taken)
        get(user);
    return taken ? taken : 1;
}

/* Even threads put, and odd threads get. */
static void stream(struct worker *worker, const struct queue_ops *ops,
                   const struct fast_ops *fast) {
    struct user user;
    open_queue(&user, worker, ops);
    user.fast = fast;
    for (uint32_t round = 0; goes_on(worker, round); round++) {
        uint32_t count = fast ? 1 + round % MOST_AT_ONCE : 1;
        dawdle(worker);
        for (uint32_t done = 0; done < count;)
            done += worker->role % 2 ? get_some(&user, count - done)
                                     : put_some(&user, round * MOST_AT_ONCE + done, count - done);
    }
}

static void spsc(struct worker *worker) {
    worker->me.token = 1 + worker->role % 2; /* The threads at each end are of one process. */
    stream(worker, &core.spsc, NULL);
}

static void mpmc(struct worker *worker) { stream(worker, &core.mpmc, NULL); }

static void elastic_spsc(struct worker *worker) {
    worker->me.token = 1 + worker->role % 2;
    stream(worker, &core.elastic_spsc, &core.fast_spsc);
}

static void elastic_mpmc(struct worker *worker) {
    stream(worker, &core.elastic_mpmc, &core.fast_mpmc);
}

/* Broadcast and Latest. Even threads write and odd threads read. Other readers may want an item
 * too, so nobody wipes it. Flavours with a `maxsize` of 2 block, and the others drop. */

static struct pinned pinned[TEAM_MOST];
static struct user users[TEAM_MOST];

static void open_list(struct worker *worker, const struct queue_ops *ops, uint32_t maxsize) {
    make_file(worker);
    for (uint32_t role = 0; role < worker->threads; role++) {
        struct user *user = &users[role];
        open_queue(user, worker, ops);
        user->queue.region->in_use--;
        (user->queue.region = &regions[role])->in_use++;
        user->queue.maxsize = maxsize;
        user->queue.share = (struct share){.blocks = maxsize == 2, .pinned = &pinned[role]};
        if (maxsize && role % 2)
            EXPECT_DONE(worker, "subscribe", core.subscribers.subscribe(&user->queue, 0));
    }
}

static void open_broadcast(struct worker *worker) {
    open_list(worker, &core.broadcast, 1 + worker->flavour);
}

static void open_latest(struct worker *worker) { open_list(worker, &core.latest, 0); }

static void read_shared(struct user *user) {
    take(user, check_item);
    if (!user->queue.maxsize)
        user->queue.share.taken = user->queue.share.number;
}

/* A reader ends each round once it has come to as many items as the writers have put by then. */
static void one_to_many(struct worker *worker) {
    struct user *user = &users[worker->role];
    user->worker = worker;
    if (worker->role % 2 == 0 || !user->queue.maxsize) /* Thread 0 has subscribed for the rest. */
        user->queue.me = &worker->me;
    for (uint32_t round = 0; goes_on(worker, round); round++) {
        dawdle(worker);
        if (worker->role % 2 == 0)
            put(user, number_of(worker, round));
        else
            while (user->queue.share.taken < (uint64_t)(round + 1) * (worker->threads / 2))
                read_shared(user);
    }
    worker->balance = 0;
    if (user->queue.share.blocks && user->queue.share.missed)
        FAULT(worker, "thread %u missed items, though writers wait for it", worker->role);
}

/* In each round thread 0 puts a task for each other thread and joins. It must see every result. */
static void tasks(struct worker *worker) {
    struct user user;
    open_queue(&user, worker, &core.mpmc);
    for (uint32_t round = 0; goes_on(worker, round); round++) {
        uint32_t first = round * worker->threads;
        if (worker->role) {
            uint32_t task = get(&user) / TEAM_MOST - 1;
            write_data(worker, task % worker->threads, task);
            EXPECT_DONE(worker, "task_done", core.tasks.done(&user.queue));
            continue;
        }
        for (uint32_t task = first + 1; task < first + worker->threads; task++)
            put(&user, number_of(worker, task));
        dawdle(worker);
        EXPECT_DONE(worker, "join", BLOCK_ON(waiter, core.tasks.join(&user.queue, &waiter)));
        for (uint32_t task = first + 1; task < first + worker->threads; task++)
            expect_data(worker, task - first, task);
    }
}

/* Even threads call, and odd threads answer with the number that they were sent. */

static void call_once(struct worker *worker, struct queue *queue, uint32_t number) {
    struct slot slot = {.size = 4 * words_in(number)};
    EXPECT_DONE(worker, "call", BLOCK_ON(waiter, core.requests.reserve(queue, &slot, &waiter)));
    write_item(worker, slot.payload, number);
    core.requests.publish(queue, &slot);
    dawdle(worker);
    EXPECT_DONE(worker, "call", BLOCK_ON(waiter, core.replies.take(queue, &slot, &waiter)));
    if (read_item(worker, slot.payload, slot.size) != number)
        FAULT(worker, "thread %u got the reply to another call", worker->role);
    core.replies.finish(queue, &slot);
    core.calls.leave(queue, call_in(&slot));
}

static void serve_once(struct worker *worker, struct queue *queue) {
    struct slot slot;
    EXPECT_DONE(worker, "accept", BLOCK_ON(waiter, core.requests.take(queue, &slot, &waiter)));
    uint32_t number = read_item(worker, slot.payload, slot.size);
    core.requests.finish(queue, &slot);
    EXPECT_DONE(worker, "reply", BLOCK_ON(waiter, core.replies.reserve(queue, &slot, &waiter)));
    write_item(worker, slot.payload, number);
    EXPECT_DONE(worker, "reply", core.replies.publish(queue, &slot));
}

static void calls(struct worker *worker) {
    struct user user;
    open_queue(&user, worker, &core.requests);
    for (uint32_t round = 0; goes_on(worker, round); round++) {
        dawdle(worker);
        if (worker->role % 2)
            serve_once(worker, &user.queue);
        else
            call_once(worker, &user.queue, number_of(worker, round));
    }
}

/* The stack has 2 to 5 nodes, so that one often leaves and returns during another thread's pop. */

static struct stack stack_of(const struct worker *worker) {
    return (struct stack){.lists = (struct stack_lists *)worker->arena->object,
                          .nodes = 2 + worker->flavour,
                          .item_size = 4 * MOST_WORDS};
}

/* Moves a node to the items with this number in it, or for WIPED from them, if there is one. */
static bool move_node(struct worker *worker, uint32_t number) {
    const struct stack stack = stack_of(worker);
    char *payload;
    uint32_t length;
    enum outcome outcome = core.stack.unlink(&stack, number == WIPED, &payload, &length);
    if (outcome == BLOCKED)
        return false;
    EXPECT_DONE(worker, number == WIPED ? "pop" : "push", outcome);
    if (number == WIPED)
        read_item(worker, payload, length);
    else
        write_item(worker, payload, number);
    core.stack.link(&stack, number != WIPED, payload, number == WIPED ? 0 : 4 * words_in(number));
    return true;
}

static void stack(struct worker *worker) {
    for (uint32_t round = 0; goes_on(worker, round); round++)
        if (!move_node(worker, random_below(worker, 2) ? number_of(worker, round) : WIPED))
            dawdle(worker);
}

static void drain_stack(struct worker *worker) {
    while (move_node(worker, WIPED)) {
    }
    uint32_t nodes = 0, wanted = stack_of(worker).nodes;
    while (nodes <= wanted && move_node(worker, number_of(worker, nodes)))
        worker->balance -= hash(number_of(worker, nodes++));
    if (nodes != wanted)
        FAULT(worker, "a stack of %u nodes has room for %u items", wanted, nodes);
}

const struct workout PER_BACKEND(queue_workouts)[] = {
    {"SpscQueue", spsc, NULL, NULL},
    {"Queue", mpmc, NULL, NULL},
    {"JoinableQueue", tasks, NULL, NULL},
    {"SpscQueue/elastic", elastic_spsc, make_file, NULL},
    {"Queue/elastic", elastic_mpmc, make_file, NULL},
    {"Broadcast", one_to_many, open_broadcast, NULL},
    {"Latest", one_to_many, open_latest, NULL},
    {"Service", calls, make_file, NULL},
    {"Stack", stack, NULL, drain_stack},
    {NULL, NULL, NULL, NULL},
};
