/* The table of peers that are following addresses. See elastic.h. */
#pragma once

#include "core/elastic/words.h"
#include "core/parts.h"
#include "os/cpu.h"

#define HAZARDS (HAZARD_LINES * HAZARDS_PER_LINE)
/* Only damage, or a thousand stopped peers, can keep the table full for this many rounds. */
#define MOST_ROUNDS 1000

/* Neighbouring numbers are on different cache lines, and so are neighbouring tokens' first
 * choices. */
INLINE uint32_t *hazard_at(const struct queue *queue, uint32_t number) {
    return &shared(queue)->hazards[number % HAZARD_LINES][number / HAZARD_LINES % HAZARDS_PER_LINE];
}

UNUSED NOINLINE uint32_t *enter_any_hazard(const struct queue *queue) {
    uint32_t token = queue->me->token;
    for (uint32_t tries = 1; tries < MOST_ROUNDS * HAZARDS; tries++) {
        uint32_t *hazard = hazard_at(queue, token % HAZARD_LINES + tries * (HAZARD_LINES + 1));
        uint32_t seen = arch_load32(hazard, RELAXED);
        if ((!seen || (tries >= HAZARDS && peer_is_dead(queue->me, seen & TOKEN_MASK))) &&
            arch_cas32(hazard, seen, token, RELAXED) == seen)
            return hazard;
        if (tries % HAZARDS == 0)
            cpu_yield();
    }
    return NULL;
}

/* NULL stands for DAMAGED. */
INLINE uint32_t *enter_hazards(const struct queue *queue) {
    uint32_t token = queue->me->token, *hazard = hazard_at(queue, token % HAZARD_LINES);
    if (arch_cas32(hazard, 0, token, RELAXED) != 0 && !(hazard = enter_any_hazard(queue)))
        return NULL;
    arch_fence_after_update(); /* (K) */
    return hazard;
}

INLINE void leave_hazards(uint32_t *hazard) { arch_store32(hazard, 0, RELEASE); /* (M) */ }
INLINE void leave_hazards_after_fence(uint32_t *hazard) { arch_store32(hazard, 0, AFTER_FENCE); }
