"""What a check is, and what comes of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from .._litmus import LitmusResult


class Fault(Exception):
    """The library, or the machine, did something that it must not."""


class Skip(Exception):
    """This machine cannot run the check."""


class Step(NamedTuple):
    """News from a running check, which also shows that it is alive."""

    rounds: int = 0  # Made since the last step.
    doing: str = ""  # From now on. A fault or a hang is reported with it.
    litmus: tuple[LitmusResult, ...] = ()


class Check(NamedTuple):
    group: str
    name: str
    weight: float  # Its share of the time.
    body: Callable[[float], Iterator[Step]]  # Takes the seconds that it may use.


@dataclass(frozen=True)
class Result:
    group: str
    name: str
    status: Literal["passed", "skipped", "failed"]
    rounds: int
    seconds: float
    detail: str | None  # The fault, or why it was skipped.


def expect(holds: object, otherwise: str) -> None:
    if not holds:
        raise Fault(otherwise)
