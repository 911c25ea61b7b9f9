"""What the pickle of an object calls. Stored pickles name this module and function."""

from __future__ import annotations

from ._memory import transfer
from ._memory.format import Shape
from ._memory.lifetime import Place
from ._typing import Any


def _restore(cls: Any, ticket: tuple[Any, ...], offset: int, shape: Shape) -> Any:
    self = cls.__new__(cls)
    segment = transfer.receive(transfer.Ticket(*ticket), cls.__name__)
    self._settle(Place(segment, offset, cls._native_type(), shape))
    return self
