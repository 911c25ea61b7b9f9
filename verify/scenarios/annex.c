/* Stands in for os/annex.c. Each window is one page of `memory`, after the queue's fixed part. */
#include "waiting.h"

#include <errno.h>

#define FIRST_PAGE 4
#define MOST_HANDLES 16

static_assert(sizeof(struct elastic) <= FIRST_PAGE * PAGE, "see small.h");
static_assert(FIRST_PAGE + MOST_WINDOWS - 1 <= PAGES, "see small.h");

/* A run has fewer handles than this, so each is done with by the time that its turn comes again. */
static struct handle {
    struct annex annex;
    struct piece pieces[MOST_WINDOWS];
    int refusals, error;
} handles[MOST_HANDLES];

/* In the shared memory, which each run starts by zeroing. */
#define has_headers ((bool *)DATA(16))

struct annex *new_annex(void) {
    static unsigned count;
    struct handle *own = &handles[__atomic_fetch_add(&count, 1, __ATOMIC_RELAXED) % MOST_HANDLES];
    *own = (struct handle){{.pieces = own->pieces}};
    return &own->annex;
}

void refuse(struct annex *annex, int error, int times) {
    ((struct handle *)annex)->error = error;
    ((struct handle *)annex)->refusals = times;
}

static bool is_refused(struct annex *annex, int error) {
    struct handle *own = (struct handle *)annex;
    return own->error == error && own->refusals > 0 && choose(2) && own->refusals-- &&
           (annex->error = error);
}

static char *page_at(uint64_t offset, uint64_t size) {
    expect(offset % ANNEX_GRAIN + size <= PAGE && offset / ANNEX_GRAIN < MOST_WINDOWS - 1);
    return memory + (FIRST_PAGE + offset / ANNEX_GRAIN) * PAGE;
}

char *in_annex(uint64_t offset) { return page_at(offset, 0) + offset % ANNEX_GRAIN; }

bool annex_has_room(struct annex *annex, UNUSED uint64_t offset, UNUSED uint64_t size) {
    return !is_refused(annex, EFBIG);
}

/* Headers that have stayed are left alone, since a peer may be reading them. */
bool annex_commit(struct annex *annex, uint64_t offset, uint64_t size) {
    char *page = page_at(offset, size);
    if (is_refused(annex, ENOSPC))
        return false;
    bool *has = &has_headers[offset / ANNEX_GRAIN];
    set_pages(__atomic_exchange_n(has, true, __ATOMIC_RELAXED) ? page + HEADERS : page, page + PAGE,
              true);
    return true;
}

void annex_release(UNUSED struct annex *annex, uint64_t offset, uint64_t size) {
    char *page = page_at(offset, size);
    if (offset % ANNEX_GRAIN == 0)
        __atomic_store_n(&has_headers[offset / ANNEX_GRAIN], false, __ATOMIC_RELAXED);
    set_pages(page + offset % ANNEX_GRAIN, page + PAGE, false);
}

uint64_t annex_resident(UNUSED struct annex *annex) {
    uint64_t bytes = 0;
    for (int page = 0; page < MOST_WINDOWS; page++)
        bytes += __atomic_load_n(&has_headers[page], __ATOMIC_RELAXED) * ANNEX_GRAIN;
    return bytes;
}

struct piece *annex_map(struct annex *annex, uint32_t number, uint64_t offset, uint64_t size) {
    if (is_refused(annex, ENOMEM))
        return NULL;
    if (number >= annex->piece_count)
        annex->piece_count = number + 1;
    annex->pieces[number] = (struct piece){page_at(offset, size), (size_t)size};
    return &annex->pieces[number];
}

void annex_unmap(struct annex *annex, uint32_t number) {
    if (!annex->in_use || !annex->pieces[number].cell_size)
        annex->pieces[number] = (struct piece){0};
}

void annex_unmap_all(struct annex *annex) {
    for (uint32_t number = 0; number < MOST_WINDOWS; number++)
        annex_unmap(annex, number);
}

void annex_prefault(UNUSED const struct piece *piece) {}
