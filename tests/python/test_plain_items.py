"""Plain items take a native path, and arrive exactly as pickle would deliver them."""

import collections
import copyreg
import gc
import pickle
import pickletools
import struct
import sys
import tracemalloc
from multiprocessing import reduction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as numpy_st

import armsync
from armsync import _native
from garbage import collect_garbage
from instances import MEMBERS, RECORDS
from plain_items import (
    QUEUE,
    SIGNATURE,
    by_pickle,
    check_natively,
    graphs,
    outline,
    plain_graphs,
    stored,
    through,
)
from support import FREE_THREADED, blocked_task, python, run, scale


@given(plain_graphs)
def test_a_plain_item_is_native_and_as_pickle_gives_it(item):
    payload = check_natively([item], by_pickle([item]))
    assert [opcode.name for opcode, *_ in pickletools.genops(payload)][-1] == "STOP"


@given(graphs)
def test_any_item_is_as_pickle_gives_it(item):
    assert outline(through(item)) == outline(by_pickle(item))
    QUEUE.put_many([item] * 3)
    assert list(map(outline, QUEUE.get_many(3))) == [outline(by_pickle(item))] * 3


def float_of(bits):
    return struct.unpack("<d", bits.to_bytes(8, "little"))[0]


EDGES = [
    sign * 2**bits + step for bits in range(7, 63) for step in (-1, 0, 1) for sign in (1, -1)
] + [0, -1, -(2**63), 2**63 - 1, 2**63, 2**64 - 1]
FLOATS = [-0.0, 5e-324, *map(float_of, [0x7FF0_0000_0000_0001, 0xFFF8_0000_DEAD_BEEF])]
SIZES = [*range(70), 254, 255, 256, 257, 4095, 4096, 65_535, 65_536, 300_000]


def test_numbers_at_every_edge():
    for number in [*EDGES, *FLOATS, None, True, False]:
        assert len(check_natively(number, number)) <= len(pickle.dumps(number, 5)) + 2


@pytest.mark.parametrize("letter", ["x", "é", "€", "😀"])
def test_strings_of_every_size(letter):
    for size in SIZES:
        text = (f"{size}\0{letter}" * size)[:size]
        item = [text, text.encode(), {text: text[::-1]}, letter * size, text]
        check_natively(text, text)
        check_natively(item, by_pickle(item))


def test_items_that_outgrow_every_first_allocation():
    shared = [[str(number)] for number in range(scale(5000, 600))]
    for item in (
        [shared, shared[::-1]],
        dict.fromkeys(range(1000)),
        [bytes(5000) for _ in range(9)],
    ):
        check_natively(item, by_pickle(item))


def test_the_end_of_the_encoders_memory_may_fall_anywhere():
    """Only a sanitizer sees a mistake here. A long string makes the encoder start afresh."""
    array, words = np.ones((2, 1, 1, 2), "c16", "F"), [f"{number:16}" for number in range(3)]
    tail = [words, 2**64 - 1, (((((0.5,),),),),), b"x" * 40, array, "y" * 300, words]
    for size in range(450):
        through("z" * 5000)
        assert outline(through([[None] * size, tail])[1]) == outline(tail)


class Text(str):
    pass


def nested(depth, wrap):
    item = 0
    for _ in range(depth):
        item = wrap(item)
    return item


def in_a_cycle():
    item = ([],)
    item[0].append({"parent": item})
    return item


LEFT_TO_PICKLE = [
    2**64,
    -(2**63) - 1,
    "\ud800",
    Text("x"),
    collections.OrderedDict(a=1),
    bytearray(b"x"),
    {1},
    in_a_cycle(),
    nested(65, lambda inner: [inner]),
]


@pytest.mark.parametrize("odd", LEFT_TO_PICKLE, ids=lambda odd: type(odd).__name__)
def test_what_is_not_plain_is_left_to_pickle(odd):
    for item in odd, ["a", odd, odd], {"a": (odd,)}:
        assert stored(item) == pickle.dumps(item, 5)
        assert outline(through(item)) == outline(by_pickle(item))


@pytest.mark.parametrize("wrap", [lambda x: [x], lambda x: {0: x}, lambda x: (x, 1, 2, 3)])
def test_depth_is_limited(wrap):
    item = nested(64, wrap)
    check_natively(item, item)
    with pytest.raises(RecursionError):
        through(nested(100_000, wrap))


def test_a_key_too_large_for_the_decoder_still_arrives():
    item = {tuple(range(100)): 1, nested(40, lambda inner: (inner,)): 2}
    assert through(item) == item


def test_equal_strings_are_shared_only_if_the_senders_were():
    first, second = (f"key {number}"[:3] for number in range(2))
    item = [{first: 1}, {second: 2}, first, second]
    for _ in range(3):  # The decoder remembers strings from item to item.
        check_natively(item, item)


def test_the_decoder_never_mistakes_one_key_for_another():
    for size in range(1, 70):
        for place in range(size):
            for letter in "ab":
                item = {"x" * place + letter + "x" * (size - place - 1): 0}
                assert through(item) == item


def test_a_key_that_instances_share_is_shared():
    class Record:
        pass

    records = Record(), Record()
    for record in records:
        vars(record)[f"field {id(Record)}"] = 1
    item = [vars(record) for record in records]
    check_natively(item, by_pickle(item))


def test_after_giving_up_late_the_encoder_rests_and_then_resumes():
    numbers = [0.5] * 1000
    assert stored(numbers).startswith(SIGNATURE) and stored([0.5]).startswith(SIGNATURE)
    assert through([*numbers, {1}]) == [*numbers, {1}]
    native = []
    for item in [[0.5], *[numbers] * 40]:
        QUEUE.put(item)
        with QUEUE.receive() as view:
            native.append(view[:4] == SIGNATURE)
    assert native == [True] + [False] * 31 + [True] * 9


def test_a_put_that_waits_sends_the_item_as_it_was():
    async def main():
        q, item = armsync.Queue(1), [np.zeros(2), f"{id(main):5000}", {"a": 1}]
        expected = outline(item)
        q.put(0)
        task = await blocked_task(q.put_async(item))
        item[0] += 1
        item.clear()
        assert through(["another", "y" * 5000]) == ["another", "y" * 5000] and q.get() == 0
        await task
        assert outline(q.get_nowait()) == expected

    run(main())


@pytest.mark.skipif(FREE_THREADED, reason="this Python never collects inside a native call")
@pytest.mark.parametrize("last", ["plain", "\ud800", 2**70, np.zeros(1, "M8[s]")], ids=ascii)
def test_a_finalizer_may_use_a_queue_in_the_middle_of_an_item(last):
    def interrupt(phase, _):
        other.put(item)
        results.append(other.get_nowait())

    first, second = (f"key {number}"[:3] for number in range(2))
    item = [[{first: [number], second: ()}, second] for number in range(100)] + [last]
    other, results, thresholds = armsync.Queue(), [], gc.get_threshold()
    gc.callbacks.append(interrupt)
    gc.set_threshold(50)
    try:
        copy = through(item)
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(interrupt)
    assert results and all(outline(each) == outline(item) for each in [copy, *results[:3]])


def test_pickle_takes_over_whichever_allocation_fails():
    hooks = pytest.importorskip("_testcapi", reason="needs CPython's hooks for failing allocations")

    def failing(number, function, *arguments):
        hooks.set_nomemory(number, number + 1)
        try:
            return function(*arguments)
        finally:
            hooks.remove_mem_hooks()

    words = [f"{number:70}" for number in range(140)]
    item = [{"a key of some length": 2**40}, "x" * 5000, b"y" * 999, (words, *words)]
    q, expected, payload, declined = armsync.Queue(), outline(item), stored(item), 0
    for number in range(170):
        assert stored(item) == payload
        failing(number, q.put, item)
        q.put(item)
        assert outline(q.get_nowait()) == expected
        assert outline(failing(number, q.get_nowait)) == expected
        # The first few allocations are those of the call itself.
        declined += failing(number + 5, _native._decode_plain, payload) is NotImplemented
    assert 100 < declined < 170


def test_nothing_leaks():
    text, array, large = "x" * 5000, np.ones(3), np.ones(5000)
    items = [{"a": [text, array, (1.5, 2**40)], "b": text}, [text, array, {1}], {(0,) * 99: "a"}]
    items += [[*(cls(text, array) for cls in RECORDS), *MEMBERS, array[0]], [large, large[::2]]]

    def memory_after(rounds):
        for turn in range(rounds):
            QUEUE.put_many(items)
            QUEUE.get_many(5, copy=turn % 2)
        collect_garbage()
        # NumPy's reducer leaves names in Python's cache of attributes.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        return tracemalloc.get_traced_memory()[0]

    references = sys.getrefcount(text), sys.getrefcount(array), sys.getrefcount(large)
    tracemalloc.start()
    try:
        before = memory_after(50)
        assert memory_after(300) - before < 300 * 16
    finally:
        tracemalloc.stop()
    assert references == (sys.getrefcount(text), sys.getrefcount(array), sys.getrefcount(large))


# Arrays.

NUMBERS = st.sampled_from("?bBhHiIlLqQefdFD").map(np.dtype)
SHAPES = numpy_st.array_shapes(min_dims=0, max_dims=5, min_side=0, max_side=3)


def as_before(array):
    """By pickle, with the data beside it."""
    buffers = []
    data = pickle.dumps(array, 5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[bytearray(each.raw()) for each in buffers])


@given(numpy_st.arrays(NUMBERS, SHAPES), st.sampled_from("CF"), st.booleans())
def test_a_small_array_is_native_and_arrives_writable(array, order, writable):
    array = array.copy(order)
    expected = as_before({"a": array, "b": [array.copy(), array]})
    array.flags.writeable = writable
    check_natively(array, expected["a"])
    check_natively({"a": array, "b": [array.copy(), array]}, expected)


def test_an_array_with_gaps_is_native():
    for column in np.arange(12).reshape(3, 4)[::-1, 1], np.broadcast_to(1.5, 4), CUBE[:, ::2]:
        check_natively(column, column.copy())


CUBE = np.arange(24.0).reshape(2, 3, 4)
ODD_ARRAYS = {
    "swapped": CUBE.astype(CUBE.dtype.newbyteorder()),
    "metadata": CUBE.astype(np.dtype(float, metadata={"unit": "m"})),
    "fields": np.ones(2, ("i4", [("low", "i2"), ("high", "i2")])),
    "text": np.array(["a"]),
    "dates": np.zeros(2, "M8[s]"),
    "objects": CUBE.astype(object),
    "long double": CUBE.astype(np.longdouble),
    "transposed": CUBE.transpose(1, 0, 2),
    "unaligned": np.frombuffer(bytearray(17), offset=1),
    "masked": np.ma.masked_less(CUBE, 3),
}


@pytest.mark.parametrize("kind", ODD_ARRAYS)
def test_any_other_array_is_left_to_pickle(kind):
    array = ODD_ARRAYS[kind]
    copy, expected = through(array), as_before(array)
    assert not stored(array).startswith(SIGNATURE)
    assert pickle.dumps(copy, 4) == pickle.dumps(expected, 4) and copy.strides == expected.strides


@pytest.mark.parametrize(
    "table", [copyreg.dispatch_table, reduction.ForkingPickler._extra_reducers]
)
def test_a_reducer_for_arrays_or_their_dtype_applies(table, monkeypatch):
    array = np.zeros(2, "i4")
    check_natively(array, array)
    monkeypatch.setitem(table, type(array.dtype), lambda _: (np.dtype, ("f4",)))
    assert through(array).dtype == "f4"
    monkeypatch.setitem(table, np.ndarray, lambda _: (str, ("reduced",)))
    assert through(array) == "reduced"


def test_a_receiver_imports_numpy_when_an_array_comes_and_later_reducers_apply(name):
    program = """if True:
        import armsync, sys
        q = armsync.Queue(name=sys.argv[1])
        assert q.get_nowait() == {"a": 1} and "numpy" not in sys.modules
        for array in q.get_nowait(), q.get_nowait():
            assert array.tolist() == [0, 1, 2] and array.flags.writeable
        q.put(array)
        from multiprocessing.reduction import register
        register(type(array), lambda _: (str, ("reduced",)))
        q.put(array)
    """
    q = armsync.Queue(name=name)
    q.put_many([{"a": 1}, np.arange(3), np.arange(3)])
    python("-c", program, name)
    assert q.get_nowait().tolist() == [0, 1, 2] and q.get_nowait() == "reduced"
