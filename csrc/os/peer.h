/* Proof that another process is dead.
 *
 * Each process that uses a segment has a token there, and whatever it holds names that token. A
 * token is backed by an open file description lock on a range of the file. The kernel drops the
 * lock when the last descriptor or mapping of that description goes, and not while a process is
 * stopped.
 *
 * Own token     The process opens the file afresh, locks one token's range, and maps a page (the
 *               anchor) that forked children do not inherit. It then needs no descriptor, so a
 *               daemon that closes them all keeps its token, and the lock ends with the process.
 *
 * Family token  For a process that cannot open the file: it has dropped its privileges, or has no
 *               descriptor. Every mapping's description holds a shared lock on one of a few large
 *               ranges, and children inherit that with the mapping. The header says which PID
 *               namespace each range stands for, and a token in it is the process's id. Those of
 *               the same family prove it dead by that id; for others it lives as long as the
 *               family. A process whose namespace has no range gets a number instead of its id.
 *
 * Loan token    An own token whose anchor children do inherit, so that it stands for all the
 *               processes that share a loan (core/elastic/loans.h).
 *
 * Lone token    For a lock in a caller's buffer. No file lock backs it, and that memory may be a
 *               segment to others, so it is never taken for dead.
 *
 * An id alone would not do for everyone: ids are reused, and mean nothing in another namespace.
 * Here, either can only make a dead process seem alive for longer, never a live one seem dead.
 */
#pragma once

#include "os/descriptor.h"

#include <stddef.h>

/* A token fits in a 32-bit word beside three flags. Zero is nobody. */
#define TOKEN_MASK UINT32_C(0x1fffffff)

/* The top eighth of the tokens. Half of a family's are process ids, which are below 2^22. */
#define FAMILIES 8
#define FAMILY_BITS 23
#define FIRST_FAMILY_TOKEN (TOKEN_MASK + 1 - ((uint32_t)FAMILIES << FAMILY_BITS))

/* From here up to those. Own tokens are below. */
#define FIRST_LONE_TOKEN (UINT32_C(1) << 28)

/* Offsets in a segment's header. */
#define HEADER_NEXT_TOKEN 128
#define HEADER_FAMILIES 136

/* A mapped file, and the ways to ask the kernel about those who use it. */
struct registry {
    char *base;
    size_t size;
    struct kept_fd file; /* Of the description that is mapped. */
    char *path;          /* NULL if it has no name. */
    uint32_t family;
    uint32_t family_namespace; /* 0 if this process had to join another namespace's family. */
};

/* This process, as the others in one segment know it. */
struct peer {
    uint32_t token;
    const struct registry *registry; /* NULL outside a segment, where no death can be proven. */
};

/* `exchange` is a compare-and-swap on a shared word, which returns the value seen. */
void peers_start(uint32_t (*exchange)(uint32_t *, uint32_t expected, uint32_t desired));

/* A new description of the file, for the caller to close; or -1. */
int registry_reopen(const struct registry *);

/* Both lock a family's range through `fd`, the first choosing which. They return 0 or an errno. */
int registry_join_family(struct registry *, int fd);
int registry_lock_family(const struct registry *, int fd);

/* In place of a process id, for a token that stands for no one process. */
#define NO_ONE_PROCESS ((1 << 22) + 1)

/* Takes a new token for that process, and returns its anchor: a mapping of one page. NULL if it
 * cannot. The caller must keep other threads from forking meanwhile. */
void *registry_anchor(const struct registry *, int pid, uint32_t *token);
uint32_t registry_family_token(const struct registry *);
/* One that lives for as long as any of the family does. */
uint32_t registry_nameless_token(const struct registry *);

/* Whether any description but the registry's has a lock, other than that of this process's
 * token. */
bool peer_has_company(const struct peer *me);

/* A system call, except for this process's own token. Any doubt counts as alive. */
bool peer_is_dead(const struct peer *me, uint32_t token);

/* Finds some live own token in [first, last], and that process's id in its own PID namespace, or
 * NO_ONE_PROCESS. */
bool peer_find(const struct registry *, uint32_t first, uint32_t last, uint32_t *token, int *pid);

/* Moves on to the process with the next own token, from 0. */
bool peer_after(const struct registry *, uint32_t *token, int *pid);

/* The process id in a family token, or 0. */
int pid_in_token(uint32_t token);
