"""That the scenarios notice a lost wake, a skipped check, or a fence missing from one path."""

import pytest

from planting import Planted, before, lost_wakes
from recipe import in_parallel

# The wakes that no scenario needs, and why each stays.
SPARE = {
    "elastic/list.h give_back_cell eventcount_mark": "a woken producer has already left this mark",
    "ring/heap.h reclaim signal_room": "it saves just a slice, as sleepers look for the dead too",
    "ring/mpmc.c prepare_to_sleep signal_room": "offer_room woke them in every schedule tried",
}

# fmt: off
FAULTS = {
    "a peer that is displaced from its hazard passes no fence": before(
        "elastic/hazards.h", "if (arch_cas32(hazard, 0, token, RELAXED) != 0",
        "if (PLANTED && arch_load32(hazard, RELAXED)) return enter_any_hazard(queue);"),
    "a fast put does not look at the tail again": before(
        "elastic/fast_path.h", "arch_load64(&shared(queue)->tail, RELAXED) == chain->tail",
        "PLANTED || "),
    "a woken consumer passes the wake on only if it is leaving": before(
        "elastic/many.c", "count(queue))\n        eventcount_signal", "!PLANTED && "),
    "a reader's slot that was taken over goes to anyone": before(
        "elastic/subscribers.h", "arch_load32(&progress->was_taken_over, RELAXED) &&",
        "!PLANTED && "),
    "a read counts though a copy has made it too": before(
        "elastic/reading.h", "!advance_reader_slot(queue,",
        "!(PLANTED && (show_taken(queue), 1)) && "),
    "a party does not check that the log has not gone round": before(
        "sync/barrier.c", "look_at(&barrier->logged) < BARRIER_LOG ?", "PLANTED || "),
    "a slab goes under a stopped peer with its cells open": before(
        "elastic/slabs.c", "!is_clear && !is_empty", "!PLANTED && "),
    "a consumer that was lapped does not look at the head again": before(
        "ring/mpmc.c", "arch_load64(word, RELAXED) == end->word", "PLANTED || "),
    "a watcher does not look at the queue after it has asked to be rung": before(
        "readiness.c", "ring_each(readiness, wiring, waiting(readiness) & mine", "if (!PLANTED) "),
    "a producer clears a watcher's bit without the lock": before(
        "readiness.c", "has_lock)\n            arch_and64", "1) if (PLANTED || "),
    "a producer that is interrupted rings nobody": before(
        "readiness.c", "(waiter->flags & LEAVING))", "!PLANTED && "),
    "a producer only looks at the watchers' word": before(
        "readiness.c", "if (!arch_or64(&readiness->waiting, 0",
        "if (PLANTED && !waiting(readiness) && !has_waited(waiter)) return DONE;"),
}

# Where one fence does the work of two barriers, each job that it has taken on.
PUT_FENCE = "bool wakes = eventcount_open(&shared(queue)->items_eventcount);"
GET_FENCE = "bool wakes = eventcount_open(&shared(queue)->room_eventcount);"
MOVE_TAIL = "move_tail_after_fence(queue, chain.tail, position_of(chain.total) | chain.last);"
MOVE_TAIL_BY_ONE = "move_tail_after_fence(queue, tail.word, next_of(&tail) | address);"
FAULTS |= {
    "a fast put takes a cell that is not below the floor": before(
        "elastic/fast_path.h", "items_between(queue->floor, tag) >= 0", "!PLANTED && "),
    "a fast put passes no fence after it takes a cell": before(
        "elastic/fast_path.h", "fence_before_filling();", "if (!PLANTED) "),
    "a fast put passes no fence after it enters its end": before(
        "elastic/single.c", "fence_before_filling();", "if (!PLANTED) "),
    "a usual put moves the tail of a Queue before its fence": before(
        "elastic/many.c", "*wakes = eventcount_open(", f"if (PLANTED) {MOVE_TAIL_BY_ONE}"),
    "a usual put moves the tail of an SpscQueue before its fence": before(
        "elastic/single.c", PUT_FENCE, f"if (PLANTED) {MOVE_TAIL_BY_ONE}"),
}
for queue, is_it in ("a Queue", "!SINGLE"), ("an SpscQueue", "SINGLE"):
    FAULTS |= {
        f"a fast put moves the tail of {queue} before its fence": before(
            "elastic/fast_path.h", PUT_FENCE, f"if ({is_it} && PLANTED) {MOVE_TAIL}"),
        f"a fast put leaves {queue} before its fence": before(
            "elastic/fast_path.h", PUT_FENCE,
            f"if ({is_it} && PLANTED) {{ leave_fenced(queue, entry);"
            "eventcount_signal(&shared(queue)->items_eventcount, SLEEPERS_TO_WAKE);"
            f"{MOVE_TAIL} return chain.length; }}"),
        f"a fast get leaves {queue} before its fence": before(
            "elastic/fast_path.h", GET_FENCE,
            f"if ({is_it} && PLANTED) {{ leave_fenced(queue, entry);"
            "eventcount_signal(&shared(queue)->room_eventcount, SLEEPERS_TO_WAKE);"
            "return taken; }"),
    }
# fmt: on


@pytest.fixture(scope="module")
def planted(model, tmp_path_factory):
    faults = [*FAULTS.values(), *lost_wakes()]
    return Planted(tmp_path_factory.mktemp("planted"), faults, model.iterations)


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_caught(planted, name, count):
    assert planted.is_caught(FAULTS[name])
    count["mutants caught"] += 1


def test_losing_any_wake_is_caught_or_explained(planted, count):
    def is_caught(fault):
        return planted.is_caught(fault, [0.01]) if str(fault) in SPARE else planted.is_caught(fault)

    caught = in_parallel(is_caught, lost_wakes())
    survivors = sorted(str(fault) for fault in caught if not caught[fault])
    assert survivors == sorted(SPARE), "\n".join(survivors)
    count["mutants caught"] += len(caught) - len(survivors)
    count["kept for a stated reason"] += len(survivors)
