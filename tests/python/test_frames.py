"""copy=False, arrays of any strides, tuples of buffers and truncate()."""

import contextlib
import ctypes
import dataclasses
import os
import pickle
import queue
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import armsync
from plain_items import stored
from support import memory_for, objects_can_run_out, run

MIB = 1 << 20
KINDS = {
    "Queue": armsync.Queue,
    "Broadcast": armsync.Broadcast,
    "Latest": armsync.Latest,
    "SpscQueue": armsync.SpscQueue,
    "fixed Queue": lambda **options: armsync.Queue(buffer_size=4 * MIB, **options),
    "fixed SpscQueue": lambda **options: armsync.SpscQueue(buffer_size=4 * MIB, **options),
}
LENDERS = [*KINDS][:3]
IMAGE = np.arange(120 * 200 * 3, dtype=np.uint8).reshape(120, 200, 3)


@dataclasses.dataclass
class Frame:
    image: object
    extra: object = None


def ends_of(kind, **options):
    thing = KINDS[kind](**options)
    reader = thing.subscribe() if kind == "Broadcast" else thing
    return thing, getattr(thing, "put", None) or thing.set, reader


def ways_to_get(reader):
    yield lambda: reader.get(copy=False)
    yield lambda: reader.get_nowait(copy=False)
    yield lambda: run(reader.get_async(copy=False))
    if isinstance(reader, armsync.Latest):
        yield lambda: reader.wait(0, copy=False)[1]
        yield lambda: run(reader.wait_async(0, 1, copy=False))[1]
    else:
        yield lambda: reader.get_many(5, copy=False)[0]
        yield lambda: next(reader.stream(copy=False))
        yield lambda: run(anext(reader.stream(copy=False)))


def is_view(array):
    return not array.flags.writeable and array.ctypes.data % 64 == 0


@pytest.mark.parametrize("kind", KINDS)
def test_every_call_gives_the_same_on_every_class(kind):
    _, put, reader = ends_of(kind)
    gets = 0
    for get in ways_to_get(reader):
        for extra in None, {"left to pickle"}:
            put(Frame([IMAGE[1:, 1:], np.ones(301), {"depth": IMAGE.T}], extra))
            cropped, small, more = get().image
            assert is_view(cropped) and is_view(more["depth"]) and small.tolist() == [1] * 301
            assert np.array_equal(cropped, IMAGE[1:, 1:]) and np.array_equal(more["depth"], IMAGE.T)
            with pytest.raises(ValueError, match="WRITEABLE"):
                cropped.flags.writeable = True
        for data in b"", b"short", IMAGE.tobytes():
            put(data)
            view = get()
            assert type(view) is memoryview and view.readonly and view == data
        for item in {"plain": 1}, ["long" * 50_000]:
            put(item)
            assert get() == item
        gets += 7
    assert reader.copied == (0 if kind in LENDERS else gets)


@pytest.mark.parametrize("kind", LENDERS)
@pytest.mark.parametrize("extra", [None, {"left to pickle"}])
def test_a_frame_is_never_copied_to_private_memory(kind, extra):
    _, put, reader = ends_of(kind)
    padded = np.ones((300, 1024, 3), np.uint8)
    images = [padded, padded[:, :1000], padded[::-1, :, ::-1], padded.transpose(2, 0, 1)]
    images += [padded.view("S3")[:, 1:], np.zeros((300, 300), "M8[s]")[:, 1:]]
    for image in images * 2:
        tracemalloc.start()
        try:
            put(Frame(image, extra))
            arrived = reader.get(copy=False).image
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert peak < 200_000 and is_view(arrived) and np.array_equal(arrived, image)


@st.composite
def strided_arrays(draw):
    shape = draw(st.lists(st.integers(1, 4), max_size=3))
    shape.insert(draw(st.integers(0, len(shape))), draw(st.sampled_from([2, 300, 20_000])))
    dtype = draw(st.sampled_from(["u1", "<i2", ">i2", "f4", "f8", "c16", "S3", "m8[s]", "u1,f4"]))
    array = np.arange(np.prod(shape)).astype("u1").astype(dtype).reshape(shape)
    cuts = st.sampled_from(
        [slice(None), slice(1, None), slice(None, None, 2), slice(None, None, -1)]
    )
    array = array[tuple(draw(cuts) for _ in shape)]
    array = array.transpose(draw(st.permutations(range(len(shape)))))
    return np.broadcast_to(array, (2, *array.shape)) if draw(st.integers(0, 5)) == 0 else array


QUEUE, RAW = armsync.Queue(), armsync.Queue(raw=True)


@given(strided_arrays(), st.booleans(), st.booleans())
def test_an_array_of_any_strides_arrives_as_pickle_gives_it(array, copy, is_plain):
    QUEUE.put([array, array, None if is_plain else set()])
    arrived, again, _ = QUEUE.get(copy=copy)
    expected = pickle.loads(pickle.dumps(array, 5))
    assert arrived is again and arrived.flags.aligned and (arrived.flags.writeable or not copy)
    assert arrived.shape == array.shape and np.array_equal(arrived, array)
    assert arrived.dtype == array.dtype
    if array.dtype.kind != "m" and array.dtype.isnative:  # NumPy's pickle makes copies of those.
        assert arrived.flags.c_contiguous == expected.flags.c_contiguous
        assert arrived.flags.f_contiguous == expected.flags.f_contiguous
    if array.dtype.kind != "m":
        RAW.put((b"head", array, array))
        assert RAW.get() == b"head" + array.tobytes() * 2


@pytest.mark.parametrize(
    "thing",
    [
        IMAGE,
        IMAGE[:, 1:],
        IMAGE.swapaxes(0, 1),
        IMAGE[0, :9].astype(object),
        np.zeros(2, "M8[s]"),
        np.float32(1),
        np.True_,
        np.longdouble(1),
        np.datetime64(1, "s"),
        np.timedelta64(1, "s"),
    ],
)
def test_what_is_stored_names_only_what_every_numpy_has(thing):
    for item in thing, [thing, set()]:
        assert b"core" not in stored(item)
        QUEUE.put(item)
        arrived = QUEUE.get() if item is thing else QUEUE.get()[0]
        assert type(arrived) is type(pickle.loads(pickle.dumps(thing)))
        assert np.array_equal(arrived, thing)


def test_an_array_that_is_misaligned_in_the_queue_is_copied_and_counted():
    q = armsync.Queue()
    q.put([pickle.PickleBuffer(bytearray(b"odd")), IMAGE])
    odd, image = q.get(copy=False)
    assert odd == b"odd" and is_view(image) and np.array_equal(image, IMAGE) and q.copied == 1


def test_an_array_that_claims_any_size_is_refused():
    huge = np.broadcast_to(np.uint8(0), np.iinfo(np.intp).max)
    for q, item in (QUEUE, [huge, huge[:], huge[:]]), (RAW, (huge, huge, b"ab")):
        with pytest.raises(ValueError, match="max_item_size"):
            q.put(item)
        assert q.empty()


class Unloadable:
    fails = True

    def __setstate__(self, state):
        if Unloadable.fails:
            raise KeyError
        self.image = state["image"]


@pytest.mark.parametrize("kind", ["Queue", "SpscQueue"])
def test_an_item_that_fails_to_load_can_be_loaded_later(kind, monkeypatch):
    q, item = KINDS[kind](), Unloadable()
    item.image = IMAGE
    q.put(item)
    with pytest.raises(KeyError) as failure:
        q.get(copy=False)
    for _ in range(5):
        q.put(~IMAGE), q.get()
    monkeypatch.setattr(Unloadable, "fails", False)
    assert np.array_equal(failure.value.load_item().image, IMAGE)


@objects_can_run_out
@pytest.mark.skipif("ASAN_OPTIONS" in os.environ, reason="its malloc aborts where it would fail")
def test_with_no_memory_for_a_copy_it_lends_past_the_limit_or_leaves_the_item(crew):
    def work():
        lender, other = armsync.Queue(), armsync.SpscQueue()
        with memory_for(MIB), contextlib.suppress(OSError), lender.reserve(200 * MIB):
            return None  # Otherwise it has unmapped the slabs that earlier tests left.
        lender.put_many([b"small"] * 200)
        kept = lender.get_many(200, copy=False)
        for q in lender, other:
            with q.reserve(80 * MIB):
                pass
        with memory_for(8 * MIB) as is_limited:
            if not is_limited:
                return None
            kept[0] = lender.get(copy=False)
            assert len(kept[0]) == 80 * MIB
            with pytest.raises(MemoryError, match="still in the queue"):
                other.get(copy=False)
        return len(other.get(copy=False)) + len(kept)

    assert (crew.process(work).result() or pytest.skip("qemu ignores RLIMIT_AS")) == 80 * MIB + 200


def test_a_subclass_is_told_of_copy_only_when_it_is_false():
    class Old(armsync.Queue):
        def get(self, block=True, timeout=None):
            return "old", super().get(block, timeout)

    class New(armsync.Latest):
        def get(self, block=True, timeout=None, *, copy=True):
            return copy

    old, new = Old(), New()
    old.put_many(range(3))
    assert [old.get_nowait(), next(old.stream()), run(old.get_async())] == [
        ("old", number) for number in range(3)
    ]
    assert [new.get_nowait(), new.get_nowait(copy=False), run(new.get_async(copy=False))] == [
        1,
        0,
        0,
    ]
    with pytest.raises(TypeError, match="positional"):
        armsync.Queue().get(True, None, False)


class Header(ctypes.Structure):
    _fields_ = (("width", ctypes.c_uint32), ("height", ctypes.c_uint32))


@pytest.mark.parametrize("kind", KINDS)
def test_a_raw_object_sends_a_tuple_of_buffers_as_one_item(kind):
    _, put, reader = ends_of(kind, raw=True)
    for parts in (Header(199, 120), IMAGE[:, 1:]), (), (b"", b"one"):
        put(parts)
        assert reader.get() == b"".join(bytes(memoryview(each)) for each in parts)
    with pytest.raises(TypeError, match="bytes-like"):
        put((b"fine", "text"))


@pytest.mark.parametrize("kind", KINDS)
def test_truncate_sends_only_what_was_filled(kind):
    thing, _, reader = ends_of(kind)
    for size in 0, 5, 70_000, MIB:
        room = thing.reserve(MIB)
        with pytest.raises(RuntimeError, match="inside a reserve"):
            room.truncate(1)
        with room as view:
            view[:size] = b"x" * size
            for wrong in -1, MIB + 1, 2**70:
                with pytest.raises(ValueError, match=f"from 0 to the {MIB} reserved"):
                    room.truncate(wrong)
            room.truncate(size)
        assert reader.get_nowait() == b"x" * size
    with pytest.raises(RuntimeError, match="inside a reserve"):
        room.truncate(1)
    with pytest.raises(KeyError), (room := thing.reserve(9)):
        room.truncate(1)
        raise KeyError
    if kind != "Latest":
        with pytest.raises(queue.Empty):
            reader.get_nowait()
