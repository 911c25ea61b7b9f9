"""AtomicFloat, with NumPy's arithmetic of the same width as the reference."""

import math
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from armsync import AtomicFloat, LayoutError, Order
from support import scale

both_widths = pytest.mark.parametrize("bits", [32, 64])
NAN, INF = math.nan, math.inf


@both_widths
@given(data=st.data())
def test_arithmetic_is_that_of_the_width(bits, data):
    kind = {32: np.float32, 64: np.float64}[bits]
    operands = st.floats(width=bits) | st.floats(-1e38, 1e38) | st.integers(-(2**53), 2**53)
    atomic, expected = AtomicFloat(bits=bits), kind(0)
    for method, reference in data.draw(
        st.lists(st.sampled_from([("fetch_add", np.add), ("fetch_sub", np.subtract)]), max_size=6)
    ):
        operand = data.draw(operands)
        assert repr(getattr(atomic, method)(operand)) == repr(float(expected))
        with np.errstate(all="ignore"):
            expected = reference(expected, kind(float(operand)))
    assert repr(atomic.exchange(1)) == repr(float(expected)) and atomic.load() == 1


@pytest.mark.parametrize(
    ("bits", "old", "method", "operand", "new"),
    [
        (32, 0.1, "fetch_add", 0.0, 0.10000000149011612),
        (32, 2.0**24, "fetch_add", 1.0, 2.0**24),  # A tie goes to the even one.
        (32, 2.0**24 + 2, "fetch_add", 1.0, 2.0**24 + 4),
        (32, 1.0, "fetch_add", 2.0**-24 + 2.0**-50, 1.0),  # The operand is rounded first.
        (32, 2.0**-149, "fetch_add", 2.0**-149, 2.0**-148),
        (32, 1.0, "store", -1e-60, -0.0),
        (32, 3e38, "fetch_add", 3e38, INF),
        (64, -1e308, "fetch_sub", 1e308, -INF),
        *(
            (bits, *case)
            for bits in (32, 64)
            for case in [
                (INF, "fetch_sub", INF, NAN),
                (1.0, "fetch_add", NAN, NAN),
                (-0.0, "fetch_add", -0.0, -0.0),
                (-0.0, "fetch_sub", 0.0, -0.0),
                (-0.0, "fetch_add", 0.0, 0.0),
            ]
        ),
    ],
)
def test_an_edge(bits, old, method, operand, new):
    atomic = AtomicFloat(old, bits=bits)
    getattr(atomic, method)(operand)
    assert repr(atomic.load()) == repr(new)


@both_widths
def test_min_and_max_order_the_zeros_and_pass_over_nan(bits):
    ascending = [-INF, -2.0, -1.0, -0.0, 0.0, 1.0, INF]
    for method, pick in (("fetch_min", min), ("fetch_max", max)):
        cases = [(NAN, NAN, NAN)]
        for i, number in enumerate(ascending):
            cases += [(number, NAN, number), (NAN, number, number)]
            cases += [(number, other, ascending[pick(i, j)]) for j, other in enumerate(ascending)]
        for old, operand, new in cases:
            atomic = AtomicFloat(old, bits=bits)
            assert repr((getattr(atomic, method)(operand), atomic.load())) == repr((old, new))


@pytest.mark.parametrize(
    ("bits", "pattern"),
    [
        *((32, each) for each in (0x7FC00000, 0xFFC00001, 0x7F800001, 0x80000000, 1)),
        *((64, each) for each in (0x7FF8 << 48, (0xFFF0 << 48) + 1, 1 << 63, 1)),
    ],
)
def test_compare_exchange_goes_by_bits_and_matches_what_was_loaded(bits, pattern):
    """Signalling NaNs too, which a conversion would change."""
    memory = bytearray(b"\xaa" * 8 + pattern.to_bytes(bits // 8, "little") + b"\xaa" * 8)
    before, atomic = bytes(memory), AtomicFloat.from_buffer(memory, 8, bits=bits)
    seen = atomic.load()
    for other in (0.0, -seen):
        assert not atomic.compare_exchange(other, 5.0)[0] and memory == before
    assert atomic.compare_exchange(seen, seen)[0] and memory == before
    while not atomic.compare_exchange_weak(seen, 5.0, Order.RELAXED)[0]:
        pass
    assert memory == b"\xaa" * 8 + struct.pack("f" if bits == 32 else "d", 5) + b"\xaa" * 8


def test_a_nan_whose_payload_does_not_fit_stays_a_nan():
    [nan] = struct.unpack("d", struct.pack("Q", (0x7FF0 << 48) + 1))
    assert math.isnan(AtomicFloat(nan, bits=32).load())


@both_widths
def test_no_update_is_lost(bits, crew):
    total, peak, rounds = AtomicFloat(bits=bits), AtomicFloat(NAN, bits=bits), scale(30_000, 3000)

    def add():
        for _ in range(rounds):
            peak.fetch_max(total.fetch_add(0.5))

    for job in [crew.process(add) for _ in range(3)]:
        job.result()
    assert (total.load(), peak.load()) == (1.5 * rounds, 1.5 * rounds - 0.5)


def test_bad_input_changes_nothing(name):
    class Treacherous:
        def __float__(self):
            atomic.close()
            return 1.0

    atomic, other = AtomicFloat(2.0, bits=32, name=name), AtomicFloat(name=name)
    for call, error, cause in [
        (lambda: atomic.store(1e39), OverflowError, "32 bits"),
        (lambda: atomic.fetch_add(10**400), OverflowError, "too large"),
        (lambda: atomic.fetch_add("1"), TypeError, "real number"),
        (lambda: atomic.compare_exchange(2.0), TypeError, "desired"),
        (lambda: atomic.fetch_add(1.0, 4), ValueError, "order must be"),
        (lambda: atomic.store(1.0, Order.ACQUIRE), ValueError, "a store takes"),
        (lambda: atomic.load(Order.RELEASE), ValueError, "a load takes"),
        (lambda: AtomicFloat(bits=16), ValueError, "32 or 64"),
        (lambda: AtomicFloat(bits=64, name=name), LayoutError, "bits=32, not bits=64"),
        (lambda: AtomicFloat.from_buffer(bytearray(16), 4), ValueError, "misaligned"),
        (lambda: atomic.fetch_add(Treacherous()), ValueError, "closed"),
    ]:
        with pytest.raises(error, match=cause):
            call()
    assert (other.load(), other.bits) == (2.0, 32)
