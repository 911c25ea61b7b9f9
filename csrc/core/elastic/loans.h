/* Loans: items that stay in a reader's hand for as long as it likes. See elastic.h and broadcast.h.
 *
 * A loan is a `take` whose `finish` comes late, so it has no words of its own. Its *claim* is the
 * word that keeps writers off the cell, and that names the holder: the cell's READING tag, or a
 * pin. The head has passed the item, or may pass it, so a loan takes up no room in the queue.
 *
 * Forks     A child inherits the holder's pointers. So just before a fork, the claim is handed to a
 *           token of its own, which lives until every process that has the loan has let go of it or
 *           died (os/peer.h). Nobody finishes such a loan. It ends as a dead reader's does.
 *
 * Barriers  None of its own. A writer that sees either token finds it alive, and one that then
 *           proves the old one dead fails in its CAS. The kernel orders a holder's last read before
 *           the proof of its token's death.
 *
 * Death     the holder is...                    then...
 *           killed with a loan                  the cell is reclaimed before the queue grows or
 *                                               shrinks, and a pin also by a refused reader.
 *           killed before the hand-over         the same, and the new token dies with it.
 *           killed after it, before the fork    the same, by way of the new token.
 *           killed after the fork               the child keeps the loan, and the reverse.
 *           replaced by exec                    as if it were killed.
 *           stopped                             it keeps that cell, and nothing else waits for it.
 *
 * Limit     Only the lower half of the pins may be kept, so every reader still finds one to copy
 *           under.
 */
#pragma once

#include "core/elastic/broadcast.h"

/* Each `place` is that of a slot that has been taken, and whose slab is still mapped. */
struct loan_ops {
    uint64_t *(*tag_of)(const struct queue *, uint64_t place);
    uint64_t *(*pin_of)(const struct queue *, uint64_t place);
    bool (*may_keep_pin)(const struct queue *, uint64_t place);
    /* An SpscQueue has no use for tags, but its producer heeds them. The first call comes before
     * `finish`, and keeps the cell until the second. */
    void (*keep_cell)(const struct queue *, uint64_t place);
    void (*drop_cell)(const struct queue *, uint64_t place);
    /* Any thread may call this one. */
    void (*hand_over)(uint64_t *claim, uint32_t from, uint32_t to);
};
