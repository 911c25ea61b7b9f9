/* A circular list whose links are fields of its members. A link alone points to itself. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct link {
    struct link *next, *previous;
};

#define MEMBER_OF(type, field, pointer) ((type *)((char *)(pointer) - offsetof(type, field)))
#define FOR_EACH_LINK(each, head)                                                                  \
    for (struct link *each = (head)->next; each != (head); each = each->next)

static inline void link_init(struct link *link) { link->next = link->previous = link; }
static inline bool link_is_alone(const struct link *link) { return link->next == link; }

/* Before the head of a list is at its end. */
static inline void link_before(struct link *place, struct link *link) {
    link->next = place;
    link->previous = place->previous;
    place->previous->next = link;
    place->previous = link;
}

static inline void link_remove(struct link *link) {
    link->previous->next = link->next;
    link->next->previous = link->previous;
    link_init(link);
}
