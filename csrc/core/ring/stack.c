#include "arch/arch.h"
#include "core/core.h"

/* An index of `nodes` ends a list. */

INLINE uint64_t *list_of(const struct stack *stack, bool items) {
    return items ? &stack->lists->items : &stack->lists->free;
}

INLINE uint32_t first_of(const struct stack *stack, bool items, uint64_t list) {
    return ((uint32_t)list & STACK_MAX_NODES) ^ (items ? stack->nodes : 0);
}

INLINE uint64_t with_first(const struct stack *stack, bool items, uint64_t list, uint32_t index) {
    return ((list | STACK_MAX_NODES) + 1) | first_of(stack, items, index);
}

INLINE char *first_node(const struct stack *stack) { return (char *)(stack->lists + 1); }

static enum outcome unlink_node(const struct stack *stack, bool items, char **payload,
                                uint32_t *length) {
    for (;;) {
        uint64_t list = arch_load64(list_of(stack, items), ACQUIRE); /* (B) */
        uint32_t index = first_of(stack, items, list);
        if (index >= stack->nodes)
            return index == stack->nodes ? BLOCKED : DAMAGED;
        struct stack_node *node =
            (struct stack_node *)(first_node(stack) + index * stack_stride(stack->item_size));
        uint32_t next = index + 1 + arch_load32(&node->link, RELAXED);
        if (arch_cas64(list_of(stack, items), list, with_first(stack, items, list, next),
                       RELEASE) != list) /* (C) */
            continue;
        *payload = (char *)(node + 1);
        *length = arch_load32(&node->length, RELAXED);
        return *length <= stack->item_size ? DONE : DAMAGED;
    }
}

static void link_node(const struct stack *stack, bool items, char *payload, uint32_t length) {
    struct stack_node *node = (struct stack_node *)payload - 1;
    uint32_t index =
        (uint32_t)((size_t)((char *)node - first_node(stack)) / stack_stride(stack->item_size));
    uint64_t list, linked;
    arch_store32(&node->length, length, RELAXED);
    do {
        list = arch_load64(list_of(stack, items), RELAXED);
        arch_store32(&node->link, first_of(stack, items, list) - index - 1, RELAXED);
        linked = with_first(stack, items, list, index);
    } while (arch_cas64(list_of(stack, items), list, linked, RELEASE) != list); /* (A) */
}

static bool is_empty(const struct stack *stack) {
    uint64_t list = arch_load64(list_of(stack, true), ACQUIRE); /* (B) */
    return first_of(stack, true, list) == stack->nodes;
}

const struct stack_ops PER_BACKEND(stack) = {unlink_node, link_node, is_empty};
