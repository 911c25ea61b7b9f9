"""The conditions of a run, and whether they spoil its figures.

A run makes a `Watch` as it starts, and puts what `Watch.stop` returns in its report.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from time import monotonic

from ._emulator import read
from ._sensors import Reading, take_reading

_UNKNOWN = "not reported"
_BUSY_SHARE = 0.1  # Of the cores' time.
_BUSY_LOAD = 1.0
_HOT_C = 80  # A Pi starts to slow its cores here.
_WARMER_C = 10
_SAME_CLOCK = 0.9  # The least ratio of two frequencies that count as one.
_SLOW_CLOCK = 0.75  # Of the highest frequency. A Pi idles at 70% or less.
_SHORTEST_SECONDS = 1.0  # The kernel counts idle time in hundredths of a second.


def _clocks_differ(one: float | None, other: float | None) -> bool:
    return bool(one and other and min(one, other) < _SAME_CLOCK * max(one, other))


def _listed(flags: Sequence[str] | None) -> str:
    return " and ".join(flags or ["none"])


@dataclass(frozen=True)
class Conditions:
    """The machine before and after a run."""

    before: Reading
    after: Reading
    # The share of this process's cores that went to other processes. None for a very short run.
    other_work: float | None = None

    def _throttling(self) -> list[str]:
        """What is known to have happened during the run."""
        before, after = self.before, self.after
        flags = [*(before.throttling or ()), *(after.throttling or ())]
        if (earlier := before.throttling_since_boot) is not None:
            flags += [flag for flag in after.throttling_since_boot or () if flag not in earlier]
        return sorted(set(flags))

    @property
    def is_busy(self) -> bool:
        """Whether other work was in the way."""
        if self.other_work is None:  # The load average is second best: it includes earlier runs.
            return (self.before.load or 0) >= _BUSY_LOAD
        return self.other_work >= _BUSY_SHARE

    def _warnings(self) -> Iterator[str]:
        before, after = self.before, self.after
        if self.is_busy:
            yield (
                f"The load was {before.load:.1f}. Stop other work."
                if self.other_work is None
                else f"Other work took {self.other_work:.0%} of the cores' time. Stop it."
            )
        if flags := self._throttling():
            yield f"The Pi reported {_listed(flags)}. Check its power supply and its cooling."
        if earlier := [flag for flag in before.throttling_since_boot or () if flag not in flags]:
            yield f"The Pi has had {_listed(earlier)} since boot, so a repeat might go unseen."
        hottest = max(before.temperature_c or 0, after.temperature_c or 0)
        if hottest >= _HOT_C:
            yield f"The CPU reached {hottest:.0f} C, at which it may slow down. Cool it."
        if before.governor != after.governor:
            yield f"The governor changed from {before.governor} to {after.governor}."
        advice = "" if after.governor == "performance" else " Use the performance governor."
        fastest = max(before.frequency_mhz or 0, after.frequency_mhz or 0)
        if _clocks_differ(before.frequency_mhz, after.frequency_mhz):
            change = f"{before.frequency_mhz:.0f} to {after.frequency_mhz:.0f} MHz"
            yield f"The clock went from {change}.{advice}"
        elif 0 < fastest < _SLOW_CLOCK * (after.highest_mhz or 0):
            yield f"The clock ran at {fastest:.0f} of {after.highest_mhz:.0f} MHz.{advice}"

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence or two for each thing that spoils the figures."""
        return tuple(self._warnings())

    def _span(self, show: Callable[[Reading], str | None]) -> str:
        ends = (show(reading) or _UNKNOWN for reading in (self.before, self.after))
        return " to ".join(dict.fromkeys(ends))

    def describe(self) -> dict[str, str]:
        """Each condition in words, with both values if it changed."""

        def number(field: str, form: str) -> str:
            return self._span(
                lambda at: None if (value := getattr(at, field)) is None else form.format(value)
            )

        others = "" if self.other_work is None else f" (other work {self.other_work:.0%})"
        is_reported = self.before.throttling is not None or self.after.throttling is not None
        return {
            "load": number("load", "{:.2f}") + others,
            "governor": self._span(lambda at: at.governor),
            "frequency": number("frequency_mhz", "{:.0f} MHz"),
            "temperature": number("temperature_c", "{:.0f} C"),
            "throttling": _listed(self._throttling()) if is_reported else _UNKNOWN,
        }

    def summary(self) -> str:
        """What the machine reports, in one line."""
        known = (pair for pair in self.describe().items() if pair[1] != _UNKNOWN)
        return ", ".join(map(" ".join, known)) or _UNKNOWN

    def differences(self, other: "Conditions") -> tuple[str, ...]:
        """A sentence for each condition that differs enough to change a figure."""
        ours, theirs = self.after, other.after
        heats = ours.temperature_c, theirs.temperature_c
        differs = {
            "load": self.is_busy != other.is_busy
            or abs((self.other_work or 0) - (other.other_work or 0)) >= _BUSY_SHARE,
            "governor": ours.governor != theirs.governor,
            "frequency": _clocks_differ(ours.frequency_mhz, theirs.frequency_mhz),
            "temperature": heats[0] is not None
            and heats[1] is not None
            and abs(heats[0] - heats[1]) >= _WARMER_C,
            "throttling": self._throttling() != other._throttling(),
        }
        first, second = self.describe(), other.describe()
        return tuple(
            f"The {name} differs: {first[name]}, against {second[name]}."
            for name in differs
            if differs[name]
        )


def _idle_seconds(cores: Sequence[int]) -> float | None:
    lines = re.findall(r"^cpu(\d+) \d+ \d+ \d+ (\d+) (\d+)", read("/proc/stat"), re.MULTILINE)
    ticks = [int(idle) + int(waiting) for core, idle, waiting in lines if int(core) in cores]
    # Some sandboxes show only zeros, or number the cores afresh.
    return (
        sum(ticks) / os.sysconf("SC_CLK_TCK") if len(ticks) == len(cores) and any(ticks) else None
    )


class Watch:
    """Watches a run. The clock is read on the first of `cores`."""

    def __init__(self, cores: Sequence[int]) -> None:
        self._core, self._allowed = cores[0], sorted(os.sched_getaffinity(0))
        self._before = take_reading(self._core)
        self._started, self._accounted = monotonic(), self._idle_or_ours()

    def _idle_or_ours(self) -> float | None:
        idle = _idle_seconds(self._allowed)
        return None if idle is None else idle + sum(os.times()[:4])

    def stop(self) -> Conditions:
        """Call it once the run's child processes have been reaped, or they count as other work."""
        seconds, accounted = monotonic() - self._started, self._idle_or_ours()
        share = None
        if seconds >= _SHORTEST_SECONDS and accounted is not None and self._accounted is not None:
            share = 1 - (accounted - self._accounted) / (seconds * len(self._allowed))
            share = round(min(max(share, 0.0), 1.0), 2)
        return Conditions(self._before, take_reading(self._core), share)


def conditions() -> Conditions:
    """The load, the clock, the temperature and any throttling now, as both `before` and `after`."""
    now = take_reading(min(os.sched_getaffinity(0)))
    return Conditions(now, now)
