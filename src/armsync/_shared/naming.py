"""What the keywords of a named object mean, and what a handle can tell of its name and peers."""

from __future__ import annotations

import shlex
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypedDict

from .. import _native
from .._base import checks
from .._shm.lifetime import Place
from .._shm.segment import ATTACH, CREATE, EITHER, NOBODY, REPLACE


class Where(TypedDict, total=False):
    """The keywords that every constructor takes."""

    name: str | None
    create: bool | None
    mode: int
    owner: int | None
    group: int | str | None


class WhereOrReplace(Where, total=False):
    """Those of a class that can be shut down."""

    replace: bool


def how_to_open(where: WhereOrReplace) -> int:
    create = where.get("create")
    if where.get("replace") and create is not None:
        raise ValueError("replace=True attaches or creates as needed; leave create= out")
    if create is None:
        return REPLACE if where.get("replace") else EITHER
    return CREATE if create else ATTACH


def trust_of(where: Where) -> tuple[int, int]:
    """The ids of the owner and the group."""
    owner, group = where.get("owner"), where.get("group")
    owner = NOBODY if owner is None else checks.integer("owner", owner)
    if isinstance(group, str):
        import grp

        try:
            group = grp.getgrnam(group).gr_gid
        except KeyError:
            raise ValueError(f"there is no group called {group!r}") from None
    group = NOBODY if group is None else checks.in_range("group", group, 0, 2**32 - 2)
    return owner if 0 <= owner < 2**32 else NOBODY, group


class Peer(NamedTuple):
    """A process that has an object. Its command is empty if /proc does not show it."""

    pid: int
    command: str


Peer.__module__ = "armsync"


def command_of(pid: int) -> str:
    try:
        with open(f"/proc/{pid}/cmdline", "rb") as file:
            words = file.read().decode(errors="replace").removesuffix("\0").split("\0")
    except OSError:
        return ""
    return shlex.join(words) if any(words) else ""


class Default:
    """A property that gives way to an attribute, which programs and subclasses may have already."""

    def __init__(self, get: Callable[..., object]) -> None:
        self._get, self.__doc__ = get, get.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> object:
        return self if instance is None else self._get(instance)


if TYPE_CHECKING:
    _default = property
else:
    _default = Default


class Named(_native.Handle):
    __slots__ = ()

    @_default
    def replaced(self) -> bool:
        """Whether its name now holds another object."""
        place = self._place
        return isinstance(place, Place) and place.segment.is_replaced

    def peers(self) -> list[Peer]:
        """The live processes that have opened or used the object, this one included."""
        place = self._place
        if not isinstance(place, Place) or place.segment.is_arena():
            raise ValueError(f"this {type(self).__name__} has no file of its own; give it a name")
        place.segment.token()
        pids = dict.fromkeys(pid for _, pid in place.segment.peers())
        return [Peer(pid, command_of(pid)) for pid in pids]
