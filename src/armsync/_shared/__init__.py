"""A handle's tie to its place, and its way through a pickle."""

from __future__ import annotations

from typing import Any, ClassVar, TypeVar

from .. import _native
from .._shm import transfer
from .._shm.format import Shape
from .._shm.lifetime import Place

_Part = TypeVar("_Part", bound=_native.Handle)


class Placed(_native.Handle):
    """It has no public names, so a class may have just those of its standard twin."""

    __slots__ = ()

    _native_type: ClassVar[type[_native.Handle]]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for base in cls.__mro__:
            if base.__module__ == _native.__name__:
                cls._native_type = base
                break

    def _settle(self, place: Place) -> None:
        self._attach(place.segment, place.offset, place.shape, place)

    def _part(self, cls: type[_Part], offset: int, shape: Shape) -> _Part:
        """A handle on a piece of this object's memory."""
        place, part = self._place, cls.__new__(cls)
        part._attach(place.segment, place.offset + offset, shape, place)
        return part

    def __reduce__(self) -> tuple[Any, ...]:
        place = self._place
        if not isinstance(place, Place):
            raise TypeError(
                f"cannot pickle a {type(self).__name__} that lives in a caller's buffer; "
                f"put it in a SharedBuffer, or send the buffer's name and call from_buffer there"
            )
        place.mark_exported()
        ticket = transfer.send(place.segment, place.name)
        return _restore, (type(self), ticket, place.offset, place.shape), self.__getstate__()


def _restore(cls: Any, ticket: tuple[Any, ...], offset: int, shape: Shape) -> Any:
    """Stored pickles name this module and function."""
    self = cls.__new__(cls)
    sent = transfer.Ticket(*ticket)
    segment = transfer.receive(sent, cls.__name__)
    self._settle(Place(segment, offset, cls._native_type, shape, sent.name))
    return self
