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
    int refusals;
} handles[MOST_HANDLES];

struct annex *new_annex(void) {
    static unsigned count;
    struct handle *own = &handles[__atomic_fetch_add(&count, 1, __ATOMIC_RELAXED) % MOST_HANDLES];
    *own = (struct handle){{.pieces = own->pieces, .piece_count = MOST_WINDOWS}};
    return &own->annex;
}

void refuse_pages(struct annex *annex, int times) { ((struct handle *)annex)->refusals = times; }

static char *page_at(uint64_t offset, uint64_t size) {
    expect(size <= PAGE && offset % ANNEX_GRAIN == 0 && offset / ANNEX_GRAIN < MOST_WINDOWS - 1);
    return memory + (FIRST_PAGE + offset / ANNEX_GRAIN) * PAGE;
}

bool annex_commit(struct annex *annex, uint64_t offset, uint64_t size) {
    bool is_refused = ((struct handle *)annex)->refusals-- > 0;
    annex->error = is_refused ? ENOSPC : 0;
    set_page(page_at(offset, size), !is_refused);
    return !is_refused;
}

void annex_release(UNUSED struct annex *annex, uint64_t offset, uint64_t size) {
    set_page(page_at(offset, size), false);
}

struct piece *annex_map(struct annex *annex, uint32_t number, uint64_t offset, uint64_t size) {
    annex->pieces[number] = (struct piece){page_at(offset, size), (size_t)size};
    return &annex->pieces[number];
}

void annex_unmap(struct annex *annex, uint32_t number) {
    if (!annex->in_use)
        annex->pieces[number] = (struct piece){0};
}

void annex_prefault(UNUSED const struct piece *piece) {}
