#include "python/waiting/watcher.h"

#include "os/threads.h"

#include <pthread.h>

/* An idle loop answers in a tenth of this. */
#define PATIENCE MILLISECOND
/* Patience with a claim doubles each time it is lost, or a loop that is always a little late would
 * never get a writer's turn. This bounds it at about a second. */
#define MOST_SETBACKS 10
/* A thread with nothing to watch ends after this long. */
#define LINGER (250 * MILLISECOND)

struct watcher {
    struct link vacancy; /* In `vacancies` while it has room for any watch. */
    struct link watches;
    unsigned words;
    uint32_t readiness;
    bool rung_for;
    struct sleeper sleeper;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t awake;
static struct link vacancies;

void lock_watchers(void) { pthread_mutex_lock(&lock); }
void unlock_watchers(void) { pthread_mutex_unlock(&lock); }

static void forget_watchers(void) {
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&awake, &monotonic);
    pthread_condattr_destroy(&monotonic);
    link_init(&vacancies);
}

static void after_fork_in_child(void) {
    forget_watchers();
    unlock_watchers();
}

int start_watchers(void) {
    forget_watchers();
    return pthread_atfork(lock_watchers, unlock_watchers, after_fork_in_child);
}

static bool can_watch_many(void) {
    static int answer = -1;
    if (answer < 0)
        answer = futex_sleep_any(&(struct futex_watch){&(uint32_t){0}, 1}, 1, 0);
    return answer;
}

static unsigned words_of(const struct watch *watch) { return watch->words[1].word ? 2 : 1; }

bool words_have_changed(const struct watch *watch) {
    for (unsigned i = 0; i < words_of(watch); i++)
        if (peek32(watch->words[i].word) != watch->words[i].value)
            return true;
    return false;
}

/* The thread. */

/* Returns when this watch next needs the thread, if no wake comes. */
static int64_t tend(struct watch *watch, int64_t now) {
    struct waiter *waiter = &watch->wait->waiter;
    if (watch->state == WATCHED && words_have_changed(watch)) {
        bool has_claim = !watch->in_use && waiter->claim;
        watch->state = RUNG;
        watch->answer_by = now + (PATIENCE << (has_claim ? watch->setbacks : 0));
        watch->ring(watch);
    }
    if (watch->state != RUNG || watch->in_use)
        return FOREVER;
    if (now < watch->answer_by)
        return watch->answer_by;
    watch->setbacks += waiter->claim && watch->setbacks < MOST_SETBACKS;
    waiter->flags |= SLEPT;
    step_aside(&watch->wait->step, waiter);
    watch->state = UNWATCHED;
    return FOREVER;
}

static void tend_and_sleep(struct watcher *watcher) {
    struct futex_watch words[FUTEX_MAX_WORDS] = {{&watcher->readiness, watcher->readiness}};
    unsigned count = 1;
    uint32_t mask = FUTEX_ANYONE;
    /* A futex's deadline is 32 bits of seconds on some machines. */
    int64_t now = clock_now(), until = now + (watcher->words ? 86400 * SECOND : LINGER);
    watcher->rung_for = false;
    FOR_EACH_LINK(link, &watcher->watches) {
        struct watch *watch = MEMBER_OF(struct watch, link, link);
        int64_t due = tend(watch, now);
        until = due < until ? due : until;
        watch->in_kernel = watch->state == WATCHED;
        for (unsigned i = 0; watch->in_kernel && i < words_of(watch); i++)
            words[count++] = watch->words[i];
        mask = watch->mask;
    }
    pthread_cond_broadcast(&awake);
    unlock_watchers();
    if (count == 1)
        futex_sleep(words[0].word, words[0].value, FUTEX_ANYONE, until);
    else if (can_watch_many())
        futex_sleep_any(words, count, until);
    else
        futex_sleep(words[1].word, words[1].value, mask, until);
    lock_watchers();
}

static void *look_out(void *pointer) {
    struct watcher *watcher = pointer;
    sleep_as(&watcher->sleeper);
    pthread_setname_np(pthread_self(), "armsync watcher");
    lock_watchers();
    for (bool was_idle = false; !was_idle || watcher->words || watcher->rung_for;) {
        was_idle = !watcher->words;
        tend_and_sleep(watcher);
    }
    link_remove(&watcher->vacancy);
    unlock_watchers();
    free(watcher);
    return NULL;
}

static bool add_watcher(void) {
    struct watcher *watcher = calloc(1, sizeof *watcher);
    if (!watcher)
        return false;
    link_init(&watcher->watches);
    sleeper_init(&watcher->sleeper);
    bool started = start_helper(look_out, watcher) == 0;
    if (started)
        link_before(&vacancies, &watcher->vacancy);
    else
        free(watcher);
    return started;
}

/* The task's side. */

static void ring_for(struct watcher *watcher) {
    if (!watcher->rung_for) {
        watcher->rung_for = true;
        watcher->readiness++;
        futex_wake(&watcher->readiness, 1, FUTEX_ANYONE);
    }
}

static void count_words(struct watcher *watcher, int change) {
    watcher->words += (unsigned)change;
    link_remove(&watcher->vacancy);
    /* One word is the readiness descriptor, and the next watch may have two. */
    if (can_watch_many() ? watcher->words + 3 <= FUTEX_MAX_WORDS : watcher->words == 0)
        link_before(vacancies.next, &watcher->vacancy);
}

/* A sleep on words that nobody waits for any more could swallow a wake, so this sees it out. */
static void leave_kernel(struct watch *watch) {
    bool was_asleep = watch->in_kernel, was_rung = watch->state == RUNG;
    watch->state = UNWATCHED;
    while (watch->in_kernel) {
        ring_for(watch->watcher);
        if (!can_watch_many())
            futex_interrupt(&watch->watcher->sleeper);
        int64_t until = clock_now() + MILLISECOND;
        pthread_cond_timedwait(&awake, &lock,
                               &(struct timespec){.tv_sec = (time_t)(until / SECOND),
                                                  .tv_nsec = (long)(until % SECOND)});
    }
    if (was_rung || (was_asleep && words_have_changed(watch)))
        futex_wake(watch->words[0].word, 1, FUTEX_ANYONE);
}

static bool has_words_of(const struct watch *watch, const struct waiter *waiter) {
    const struct futex_watch *mine = watch->words, *wanted = waiter->watches;
    return mine[0].word == wanted[0].word && mine[0].value == wanted[0].value &&
           watch->mask == waiter->mask;
}

bool keep_watch(struct watch *watch) {
    const struct waiter *waiter = &watch->wait->waiter;
    lock_watchers();
    if (!watch->in_kernel || !has_words_of(watch, waiter)) {
        leave_kernel(watch);
        memcpy(watch->words, waiter->watches, sizeof watch->words);
        watch->mask = waiter->mask;
        if (!watch->watcher && (!link_is_alone(&vacancies) || add_watcher())) {
            watch->watcher = MEMBER_OF(struct watcher, vacancy, vacancies.next);
            link_before(&watch->watcher->watches, &watch->link);
            count_words(watch->watcher, (int)words_of(watch));
        }
        if (watch->watcher) {
            watch->state = WATCHED;
            ring_for(watch->watcher);
        }
    }
    watch->in_use = false;
    unlock_watchers();
    return watch->watcher;
}

void suspend_watch(struct watch *watch) {
    lock_watchers();
    watch->in_use = true;
    if (watch->state == RUNG) /* The attempt that follows answers for that wake. */
        watch->state = UNWATCHED;
    unlock_watchers();
}

void end_watch(struct watch *watch) {
    struct watcher *watcher = watch->watcher;
    if (!watcher)
        return;
    lock_watchers();
    leave_kernel(watch);
    link_remove(&watch->link);
    count_words(watcher, -(int)words_of(watch));
    if (!watcher->words) /* So that it starts to count the time until it ends. */
        ring_for(watcher);
    watch->watcher = NULL;
    unlock_watchers();
}
