"""The names of `typing` that the package uses, without that module.

Importing it and `re` would take half as long again as all of armsync, in every spawned child. Type
checkers see the real names. At run time each is a stand-in that keeps an annotation valid.
"""

TYPE_CHECKING = False

if TYPE_CHECKING:
    from typing import Any as Any
    from typing import ClassVar as ClassVar
    from typing import Generic as Generic
    from typing import Literal as Literal
    from typing import Self as Self
    from typing import SupportsIndex as SupportsIndex
    from typing import TypedDict as TypedDict
    from typing import Unpack as Unpack

    from typing_extensions import TypeVar as TypeVar
else:
    from types import GenericAlias

    class Generic:
        __slots__ = ()
        __class_getitem__ = classmethod(GenericAlias)

    class TypedDict:
        def __init_subclass__(cls, total: bool = True) -> None:
            pass

    def TypeVar(name: str, **options: object) -> type:
        return object

    Any = Self = SupportsIndex = object
    ClassVar = Literal = Unpack = Generic
