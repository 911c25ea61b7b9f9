"""Classes of every kind that the native codec has a recipe for."""

import abc
import collections
import enum
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")


@dataclass
class Plain:
    first: object = None
    second: object = None

    @dataclass
    class Inner:
        first: object = None
        second: object = None


@dataclass(frozen=True)
class Frozen:
    first: object = None
    second: object = None


@dataclass(slots=True)
class Slots:
    first: object = None
    second: object = None


@dataclass(frozen=True, slots=True)
class FrozenSlots:
    first: object = None
    second: object = None


@dataclass
class Derived(Plain, abc.ABC, Generic[T]):
    third: list = field(default_factory=list, init=False)


@dataclass(slots=True)
class DerivedSlots(Slots):
    third: int = 3


class Typed(NamedTuple):
    first: object = None
    second: object = None


class Pair(collections.namedtuple("Pair", "first second")):
    """It has a dict."""


class Mode(enum.Enum):
    OFF, ON, HALF = 0, "on", 0.5


class Level(enum.IntEnum):
    LOW, HIGH = 1, 2**40


class Unit(enum.StrEnum):
    METRE = "m"


class Option(enum.Flag):
    A, B = 1, 2


RECORDS = [Plain, Plain.Inner, Frozen, Slots, FrozenSlots, Derived, DerivedSlots, Typed, Pair]
MEMBERS = [*Mode, *Level, *Unit, *Option]
