/* Stands between the binding and the core of the extension as it was built. spy.py loads it, and
 * has it put a wrapper in place of each entry of each table.
 *
 * Calls     Each wrapper notes that its entry was reached.
 * Memory    Shared memory is unreadable except while some thread is inside the core.
 *           On request, it is also readable while the watched thread holds a lock.
 * Payloads  The binding is lent a private copy of each, which is unreadable for ever once it has
 *           been given up. A touch of either kind of memory is noted and then allowed.
 */
#include "core/core.h"

#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define MOST_ENTRIES 1000
#define MOST_CALLS 100000
#define MOST_LOANS 20000
#define MOST_AREAS 256
#define TRAP_SIZE (64 << 20)

/* spy.py tells these apart by the types of an entry's parameters. */
enum role { PLAIN, LENDS_SLOT, ENDS_SLOT, LENDS_NODE, ENDS_NODE };

/* Integers and pointers are passed alike, so one type of function will do for all. */
#define PARAMETERS long a, long b, long c, long d, long e, long f, long g, long h
typedef long (*function)(PARAMETERS);

static struct entry {
    function real;
    enum role role;
    int position; /* Of the parameter that the role is about. */
    bool may_block;
} entries[MOST_ENTRIES];

static struct loan {
    char *real, *copy, *pages;
    size_t size, length;
    bool is_over;
} loans[MOST_LOANS];

static struct area {
    char *start, *alias;
    size_t size;
} areas[MOST_AREAS];

static int entry_count, loan_count, area_count, inside;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_t watched;
static struct sigaction usual;
static size_t page;
static bool is_guarding;
static char *trap; /* Given in place of a payload by a call that lent none. */

/* spy.py reads and resets these. The calls are those of the thread that started the spy. */
int calls[MOST_CALLS], call_count, blocked_count, open_loans;
const char *fault;
/* The entries that take and release that lock, or -1. */
int taking = -1, releasing = -1;

static void note(const char *what) {
    if (!fault)
        fault = what;
}

/* Shared memory. */

static void protect_all(int access) {
    for (int i = 0; i < area_count; i++)
        mprotect(areas[i].start, areas[i].size, access);
}

static struct area *region_of(const char *address) {
    for (struct area *each = areas; each < areas + area_count; each++)
        if (address >= each->start && address < each->start + each->size)
            return each;
    return NULL;
}

void guard(char *start, size_t size) {
    pthread_mutex_lock(&lock);
    char *alias = mremap(start, 0, size, MREMAP_MAYMOVE);
    if (alias == MAP_FAILED || area_count == MOST_AREAS)
        abort();
    areas[area_count++] = (struct area){start, alias, size};
    is_guarding = true;
    if (!inside)
        mprotect(start, size, PROT_NONE);
    pthread_mutex_unlock(&lock);
}

void end_guards(void) {
    pthread_mutex_lock(&lock);
    is_guarding = false;
    mprotect(trap, TRAP_SIZE, PROT_NONE);
    protect_all(PROT_READ | PROT_WRITE);
    for (; area_count; area_count--)
        munmap(areas[area_count - 1].alias, areas[area_count - 1].size);
    for (; loan_count; loan_count--) /* A process may have only so many mappings. */
        if (loans[loan_count - 1].is_over)
            munmap(loans[loan_count - 1].pages, loans[loan_count - 1].length + page);
    pthread_mutex_unlock(&lock);
}

/* An elastic queue maps and unmaps its slabs as it goes. */

void *guarding_mmap(void *hint, size_t size, int access, int flags, int fd, off_t offset) {
    char *start = mmap(hint, size, access, flags, fd, offset);
    if (start != MAP_FAILED && is_guarding && (flags & MAP_SHARED) && (access & PROT_WRITE))
        guard(start, size);
    return start;
}

int unguarding_munmap(char *start, size_t size) {
    pthread_mutex_lock(&lock);
    for (int i = area_count; i-- > 0;) /* The kernel lists neighbours as one, so one may split. */
        if (start < areas[i].start + areas[i].size && areas[i].start < start + size) {
            struct area was = areas[i];
            size_t before = start > was.start ? (size_t)(start - was.start) : 0;
            size_t through = ((size_t)(start + size - was.start) + page - 1) / page * page;
            through = through < was.size ? through : was.size;
            munmap(was.alias + before, through - before);
            areas[i] = areas[--area_count];
            if (before)
                areas[area_count++] = (struct area){was.start, was.alias, before};
            if (through < was.size && area_count < MOST_AREAS)
                areas[area_count++] =
                    (struct area){was.start + through, was.alias + through, was.size - through};
        }
    pthread_mutex_unlock(&lock);
    return munmap(start, size);
}

static void on_fault(UNUSED int number, siginfo_t *info, UNUSED void *context) {
    char *address = info->si_addr;
    bool is_ours = region_of(address) || (address >= trap && address < trap + TRAP_SIZE);
    if (is_ours)
        note("the binding touched shared memory that the core had not lent it");
    for (struct loan *loan = loans; loan < loans + loan_count; loan++)
        if (address >= loan->pages && address < loan->pages + loan->length + page) {
            note(loan->is_over ? "the binding touched a payload after it had given it up"
                               : "the binding went past the end of a payload");
            is_ours = true;
        }
    if (is_ours)
        mprotect(address - (uintptr_t)address % page, page, PROT_READ | PROT_WRITE);
    else
        sigaction(SIGSEGV, &usual, NULL);
}

static uint64_t aliased(uint64_t address) {
    struct area *area = region_of((char *)address);
    return area ? (uint64_t)(area->alias + ((char *)address - area->start)) : address;
}

/* The kernel must still find the words that are slept on, so it is shown another mapping. */
long aliasing_syscall(long number, long a, long b, long c, long d, long e, long f) {
    struct {
        uint64_t value, address, flags;
    } words[FUTEX_MAX_WORDS];
    pthread_mutex_lock(&lock);
    if (number == SYS_futex)
        a = (long)aliased((uint64_t)a);
#ifdef SYS_futex_waitv
    if (number == SYS_futex_waitv && a && (unsigned)b <= FUTEX_MAX_WORDS) {
        a = (long)memcpy(words, (void *)a, (unsigned)b * sizeof *words);
        for (unsigned i = 0; i < (unsigned)b; i++)
            words[i].address = aliased(words[i].address);
    }
#endif
    pthread_mutex_unlock(&lock);
    return syscall(number, a, b, c, d, e, f);
}

/* Payloads. */

static char *lend(char *real, size_t size) {
    size_t length = (size + page) / page * page;
    char *pages = mmap(NULL, length + page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (pages == MAP_FAILED || loan_count == MOST_LOANS)
        abort();
    mprotect(pages, length, PROT_READ | PROT_WRITE);
    char *copy = memcpy(pages + length - (size + 7) / 8 * 8, real, size);
    loans[loan_count++] = (struct loan){real, copy, pages, size, length, false};
    open_loans++;
    return copy;
}

/* The real payload, or NULL if that one is not on loan. */
static char *recall(char *copy) {
    for (struct loan *loan = loans + loan_count; loan-- > loans;)
        if (loan->copy == copy && !loan->is_over) {
            memcpy(loan->real, copy, loan->size);
            mprotect(loan->pages, loan->length, PROT_NONE);
            madvise(loan->pages, loan->length, MADV_DONTNEED);
            loan->is_over = true;
            open_loans--;
            return loan->real;
        }
    note("the binding gave up a payload that it did not own");
    return NULL;
}

/* Calls. */

/* False if the call must not be made. */
static bool before(const struct entry *entry, long *argument) {
    if (inside++ == 0)
        protect_all(PROT_READ | PROT_WRITE);
    if (pthread_equal(pthread_self(), watched) && call_count < MOST_CALLS)
        calls[call_count++] = (int)(entry - entries);
    if (entry->role == ENDS_NODE)
        return (*argument = (long)recall((char *)*argument));
    if (entry->role == ENDS_SLOT)
        return (((struct slot *)*argument)->payload = recall(((struct slot *)*argument)->payload));
    return true;
}

static void after(const struct entry *entry, const long *arguments, enum outcome outcome) {
    struct slot *slot = (struct slot *)arguments[entry->position];
    char **node = (char **)arguments[entry->position];
    if (entry->role == LENDS_SLOT && outcome == DONE)
        slot->payload = lend(slot->payload, slot->size);
    if (entry->role == LENDS_SLOT && outcome != DONE)
        slot->payload = trap;
    if (entry->role == LENDS_NODE && outcome != DONE)
        *node = trap;
    if (entry->role == LENDS_NODE && outcome == DONE)
        *node = lend(*node, ((const struct stack *)arguments[0])->item_size);
    if (entry->may_block && outcome == BLOCKED && pthread_equal(pthread_self(), watched))
        blocked_count++;
    if (outcome == DONE && pthread_equal(pthread_self(), watched))
        inside += (entry - entries == taking) - (entry - entries == releasing);
    if (--inside == 0)
        protect_all(PROT_NONE);
}

static long pass_on(const struct entry *entry, long *v) {
    pthread_mutex_lock(&lock);
    bool may_call = before(entry, &v[entry->position]);
    pthread_mutex_unlock(&lock);
    long result = may_call ? entry->real(v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7]) : DAMAGED;
    pthread_mutex_lock(&lock);
    after(entry, v, (enum outcome)result);
    pthread_mutex_unlock(&lock);
    return result;
}

// clang-format off
#define TEN(X, n)     X(n##0) X(n##1) X(n##2) X(n##3) X(n##4) X(n##5) X(n##6) X(n##7) X(n##8) X(n##9)
#define HUNDRED(X, n) TEN(X, n##0) TEN(X, n##1) TEN(X, n##2) TEN(X, n##3) TEN(X, n##4)         \
                      TEN(X, n##5) TEN(X, n##6) TEN(X, n##7) TEN(X, n##8) TEN(X, n##9)
#define THOUSAND(X)   HUNDRED(X, 10) HUNDRED(X, 11) HUNDRED(X, 12) HUNDRED(X, 13) HUNDRED(X, 14) \
                      HUNDRED(X, 15) HUNDRED(X, 16) HUNDRED(X, 17) HUNDRED(X, 18) HUNDRED(X, 19)
#define WRAPPER(n)                                                                             \
    static long wrapper##n(PARAMETERS) {                                                       \
        return pass_on(&entries[n - 1000], (long[]){a, b, c, d, e, f, g, h});                  \
    }
#define NAME(n) wrapper##n,

THOUSAND(WRAPPER)
static const function wrappers[MOST_ENTRIES] = {THOUSAND(NAME)};
// clang-format on

/* Writes a pointer, even in a constant table, and returns the one that was there. */
function replace(function *slot, function with) {
    function was = *slot;
    mprotect((char *)slot - (uintptr_t)slot % page, page, PROT_READ | PROT_WRITE);
    *slot = with;
    return was;
}

void wrap(function *slot, enum role role, int position, bool may_block) {
    if (entry_count == MOST_ENTRIES)
        abort();
    entries[entry_count] = (struct entry){*slot, role, position, may_block};
    replace(slot, wrappers[entry_count++]);
}

void start(void) {
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO};
    page = (size_t)sysconf(_SC_PAGESIZE);
    watched = pthread_self();
    trap = mmap(NULL, TRAP_SIZE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    sigaction(SIGSEGV, &action, &usual);
}
