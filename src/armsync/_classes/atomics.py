"""AtomicInt, AtomicArray and AtomicFloat."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Self, Unpack

from .. import _native
from .._asyncio.handle import Awaited
from .._asyncio.polling import is_native, poll_until_true
from .._base import checks
from .._base.annotations import Buffer
from .._shared.base import Shared, Sizes, Where
from .._shm.format import Kind

_LONGEST = 2**40


def _sizes(bits: int | None, signed: bool | None, length: int | None) -> Sizes:
    return {
        "bits": (None if bits is None else checks.width(bits), 64),
        "signed": (None if signed is None else bool(signed), True),
        "length": (
            None if length is None else checks.in_range("length", length, 0, _LONGEST),
            None,
        ),
    }


class _Atomic(Awaited, Shared):
    __slots__ = ()

    @property
    def bits(self) -> int:
        """The width: 8, 16, 32 or 64."""
        return self._shape[0]

    @property
    def signed(self) -> bool:
        """Whether values are two's complement."""
        return bool(self._shape[1])

    def _type(self) -> str:
        return f"{'int' if self.signed else 'uint'}{self.bits}"


@_native.adopt_methods
class AtomicInt(_native.AtomicInt, _Atomic):
    """An integer that threads and processes update without a lock. Arithmetic wraps.

    Left out, `bits` is 64 and `signed` is True, or what an existing named object has; `value` is
    then ignored.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.AtomicInt

    def __init__(
        self,
        value: int = 0,
        *,
        bits: int | None = None,
        signed: bool | None = None,
        **where: Unpack[Where],
    ) -> None:
        value = checks.integer("value", value)

        def initialize(atomic: Any) -> None:
            atomic.store(value)

        self._open(_sizes(bits, signed, 1), initialize, **where)

    @classmethod
    def from_buffer(
        cls, buf: Buffer, offset: int = 0, *, bits: int = 64, signed: bool = True
    ) -> Self:
        """The integer at `offset` in `buf`, which must be aligned to its size."""
        return cls._in_buffer(buf, offset, (checks.width(bits), bool(signed), 1))

    async def wait_async(self, old: int, timeout: float | None = None) -> bool:
        """wait() for asyncio."""
        if is_native(type(self).wait):
            return await self._wait_async(old, timeout)
        return await poll_until_true(lambda: self.wait(old, 0), _native.wait_seconds(timeout))

    def _state(self) -> str:
        return f"{self._type()} value={self.load()}"


@_native.adopt_methods
class AtomicArray(_native.AtomicArray, _Atomic):
    """Packed atomic integers, zero at first. The methods are AtomicInt's, with an index first.

    Neighbours share cache lines, so counters that different cores write are faster 128 bytes apart.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.AtomicArray

    def __init__(
        self,
        length: int | None = None,
        *,
        bits: int | None = None,
        signed: bool | None = None,
        **where: Unpack[Where],
    ) -> None:
        self._open(_sizes(bits, signed, length), **where)

    @classmethod
    def from_buffer(
        cls,
        buf: Buffer,
        offset: int = 0,
        *,
        length: int | None = None,
        bits: int = 64,
        signed: bool = True,
    ) -> Self:
        """`length` integers at `offset` in `buf`; as many as fit if it is left out."""
        bits = checks.width(bits)
        if length is None:
            with memoryview(buf) as view:  # With no room for one, let the usual error say so.
                length = max(1, (view.nbytes - checks.integer("offset", offset)) * 8 // bits)
        length = checks.in_range("length", length, 0, _LONGEST)
        return cls._in_buffer(buf, offset, (bits, bool(signed), length))

    async def wait_async(self, index: int, old: int, timeout: float | None = None) -> bool:
        """wait() for asyncio."""
        if is_native(type(self).wait):
            return await self._wait_async(index, old, timeout)
        seconds = _native.wait_seconds(timeout)
        return await poll_until_true(lambda: self.wait(index, old, 0), seconds)

    def __iter__(self) -> Iterator[int]:
        """Load each in turn. Together they are not a snapshot."""
        return map(self.load, range(len(self)))

    def _state(self) -> str:
        return f"{self._type()} length={len(self)}"


def _float_width(bits: int) -> int:
    if (number := checks.integer("bits", bits)) not in (32, 64):
        raise ValueError(f"bits must be 32 or 64, not {number}")
    return number


@_native.adopt_methods
class AtomicFloat(_native.AtomicFloat, Shared):
    """An IEEE 754 number that threads and processes update without a lock.

    Left out, `bits` is 64, or what an existing named object has; `value` is then ignored. With 32
    bits, each operand is rounded to that width first, and so is each result. A finite operand
    that is too large for that raises OverflowError, but a sum that is too large is an infinity.

    fetch_min and fetch_max prefer any number to a NaN, and count -0.0 as less than 0.0.
    compare_exchange compares bits: 0.0 does not match -0.0, and a loaded NaN matches itself.
    """

    __slots__ = ()
    __module__ = "armsync"
    _kind = Kind.AtomicFloat

    def __init__(
        self, value: float = 0.0, *, bits: int | None = None, **where: Unpack[Where]
    ) -> None:
        def initialize(atomic: Any) -> None:
            atomic.store(value)

        self._open(
            {"bits": (None if bits is None else _float_width(bits), 64)}, initialize, **where
        )

    @classmethod
    def from_buffer(cls, buf: Buffer, offset: int = 0, *, bits: int = 64) -> Self:
        """The number at `offset` in `buf`, which must be aligned to its size."""
        return cls._in_buffer(buf, offset, (_float_width(bits),))

    @property
    def bits(self) -> int:
        """The width: 32 or 64."""
        return self._shape[0]

    def _state(self) -> str:
        return f"float{self.bits} value={self.load()}"
