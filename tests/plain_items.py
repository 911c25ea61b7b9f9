"""Making items with shared parts, and comparing them exactly."""

import dataclasses
import pickle
import struct

import numpy as np
from hypothesis import strategies as st

import armsync
from armsync import _native
from instances import MEMBERS, RECORDS

SIGNATURE = b"\x80\x05\x80\x05"

_QUEUE = armsync.SpscQueue()


def stored(item):
    """Its payload. The encoder may be resting after another item, and so gets enough tries."""
    for _ in range(32):
        _QUEUE.put(item)
        with _QUEUE.receive() as view:
            payload = bytes(view)
        if payload.startswith(SIGNATURE):
            break
    return payload


def outline(item):
    """Equal for two items only if their types, bits, orders and shared references all are."""
    numbers, lines, waiting = {}, [], [item]
    while waiting:
        each = waiting.pop()
        kind = type(each)
        if kind is float:
            lines.append(struct.pack("<d", each))
        elif kind is int or (kind in (str, bytes) and len(each) < 2):  # Python shares some itself.
            lines.append((kind, each))
        elif id(each) in numbers:
            lines.append(numbers[id(each)])
        else:
            numbers[id(each)] = len(numbers)
            if dataclasses.is_dataclass(kind) or (isinstance(each, tuple) and kind is not tuple):
                state = object.__getstate__(each) or {}
                state = state[1] if type(state) is tuple else state
                lines.append((kind, *state))
                waiting += [*state.values(), *(each if isinstance(each, tuple) else ())]
            elif isinstance(each, np.generic):
                lines.append((kind, each.tobytes()))
            elif isinstance(each, list | tuple | dict):
                lines.append((kind, len(each)))
                waiting += [*each, *each.values()] if isinstance(each, dict) else each
            elif kind is np.ndarray:
                flags = each.flags.writeable, each.flags.aligned, each.flags.f_contiguous
                lines.append((each.dtype.str, each.shape, flags, each.tobytes("A")))
            else:
                lines.append((kind, each))
    return lines


QUEUE = armsync.Queue()


def through(item):
    QUEUE.put(item)
    return QUEUE.get_nowait()


def by_pickle(item):
    return pickle.loads(pickle.dumps(item, 5))


def check_natively(item, expected):
    """Both halves are native, and a receiver that has only pickle gets the same."""
    payload = stored(item)
    assert payload.startswith(SIGNATURE)
    for load in _native._decode_plain, pickle.loads, pickle._loads:
        assert outline(load(payload)) == outline(expected)
    QUEUE.put_many([item] * 2)
    for copy in [*QUEUE.get_many(2), through(item)]:
        assert outline(copy) == outline(expected)
    return payload


_floats = st.floats() | st.binary(min_size=8, max_size=8).map(lambda b: struct.unpack("d", b)[0])
_plain_leaves = st.one_of(
    st.none(), st.booleans(), st.integers(-(2**63), 2**64 - 1), _floats, st.text(), st.binary()
)
_odd_leaves = st.one_of(
    st.integers(-(2**80), 2**80),
    st.lists(st.sampled_from("a\ud800\udfff")).map("".join),
    st.frozensets(st.integers(), max_size=2),
)


_instances = st.sampled_from(MEMBERS) | _floats.map(np.float64) | st.integers(0, 9).map(np.uint8)


def _build(leaves, others, steps, links):
    """Each step makes a container of earlier objects. A link adds to one, and may close a cycle."""
    objects = [*others, *leaves]
    for kind, picks in steps:
        parts = [objects[-1 - pick % len(objects)] for pick in picks]
        keys = [leaves[pick % len(leaves)] for pick in picks]
        if kind is dict:
            keys = [
                (key, 0) if pick % 4 == 3 else key for key, pick in zip(keys, picks, strict=True)
            ]
        if kind in RECORDS:
            objects.append(kind(*[*parts, None, None][:2]))
            continue
        objects.append(dict(zip(keys, parts, strict=True)) if kind is dict else kind(parts))
    for source, target in links:
        container, part = objects[-1 - source % len(objects)], objects[-1 - target % len(objects)]
        if type(container) is list:
            container.append(part)
        elif type(container) is dict:
            container["link"] = part
        elif type(container) is RECORDS[0]:
            container.link = part
    return objects[-1]  # The list goes, so that an object used once has one reference.


def _graphs(leaves, most_links):
    picks = st.integers(0, 20)
    step = st.tuples(
        st.sampled_from([list, tuple, dict]) | st.sampled_from(RECORDS), st.lists(picks, max_size=6)
    )
    return st.builds(
        _build,
        st.lists(leaves, min_size=1, max_size=8),
        st.lists(_instances, max_size=3),
        st.lists(step, max_size=10),
        st.lists(st.tuples(picks, picks), max_size=most_links),
    )


plain_graphs = _graphs(_plain_leaves, 0)
graphs = _graphs(_plain_leaves, 2) | _graphs(_plain_leaves | _odd_leaves, 2)
