"""Types for annotations that Python 3.11's `typing` cannot spell."""

from types import GenericAlias
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar


class Buffer(Protocol):
    """collections.abc.Buffer, which came with Python 3.12."""

    def __buffer__(self, flags: int, /) -> memoryview: ...


if TYPE_CHECKING:
    import typing_extensions

    Item = typing_extensions.TypeVar("Item", default=Any)

    class OfItems(Generic[Item]): ...

else:
    Item = TypeVar("Item")

    class OfItems:
        """Subscripted as queue.Queue is, so a subclass may put Generic anywhere in its bases."""

        __slots__ = ()
        __class_getitem__ = classmethod(GenericAlias)
