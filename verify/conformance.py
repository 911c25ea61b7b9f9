"""Holds one ARM backend's machine code against what the model ran. No function has a rule here.

The code is reduced to its events (events.py), and to which can follow which. There are two checks.

  Calls   Each sequence of accesses that the model ran through a function must be a path through
          that function's events, spelt as the backend is documented to. This finds a barrier that
          is missing, weaker or in another place.
  Sites   Each event must be what the model has at that line of the source, with the barriers that
          belong before and after it on every path. This covers each copy that the compiler made,
          and paths that no scenario took.
"""

import collections
import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Iterator
from pathlib import Path

from events import Event, events_in
from flow import LOAD_EXCLUSIVE, STORE_EXCLUSIVE, Transfer, transfer
from library import Function, Library
from recipe import is_algorithm
from runs import Call, Site
from spelling import BARRIERS, Events, Spelling

_RETURN = -1

# Where a path stands: the next instruction, and the addresses that its calls will return to.
_Position = tuple[int, tuple[int, ...]]


def _is_barrier(text: str) -> bool:
    return text.startswith(BARRIERS)


def _are_pair(first: str, second: str) -> bool:
    return bool(LOAD_EXCLUSIVE.match(first) and STORE_EXCLUSIVE.match(second))


class Conformance:
    def __init__(self, library: Library, backend: str, sites: Iterable[Site]) -> None:
        self.library, self.backend, self._spell = library, backend, Spelling(backend)
        self.functions = [f for f in library.functions.values() if f.backend == backend]
        self.owners = {i.address: f for f in self.functions for i in library.body(f)}
        self.events = events_in(library, self.functions)
        self._nodes = collections.defaultdict(list)  # Each function's events and calls.
        for at, function in self.owners.items():
            if at in self.events or self._transfer(at).callee:
                self._nodes[function].append(at)
        self._sites = collections.defaultdict(list)
        for site in sites:
            self._sites[site.file, site.line, f"arch_{site.primitive}"].append(site)
        self._all_stops = functools.cache(self._find_stops)
        self._gone: set[int] = set()

    @contextlib.contextmanager
    def changed(self, texts: dict[int, str | None]) -> Iterator[None]:
        """For mutants: the events at those addresses are spelt otherwise, or are gone."""
        kept = {address: self.events[address] for address in texts}
        self._gone = {address for address, text in texts.items() if not text}
        self.events |= {at: dataclasses.replace(kept[at], text=texts[at] or "") for at in texts}
        try:
            yield
        finally:
            self.events |= kept
            self._gone = set()

    # The graph.

    def _transfer(self, address: int) -> Transfer:
        return transfer(self.library, self.owners[address], self.library.code[address])

    def _find_stops(self, start: int) -> frozenset[int]:
        """The events, calls within the file and returns that can come first from `start` on."""
        stops, seen, pending = set(), set(), [start]
        while pending:
            at = pending.pop()
            if at in seen or at not in self.owners:  # Past a call that never returns.
                continue
            seen.add(at)
            step = self._transfer(at)
            if at in self.events or step.callee:
                stops.add(at)
            if step.returns:
                stops.add(_RETURN)
            if at not in self.events:
                pending += step.successors
        return frozenset(stops)

    def _stops(self, start: int) -> frozenset[int]:
        """The same, past any event that a mutant has removed."""
        stops, passed = self._all_stops(start), set()
        while gone := (stops & self._gone) - passed:
            passed |= gone
            stops = stops.union(*(self._all_stops(at + 4) for at in gone))
        return stops - passed if passed else stops

    def _ahead(self, positions: Iterable[_Position]) -> set[_Position]:
        """The next events, and (_RETURN, ()) if the outermost function can return first."""
        found, pending, seen = set(), list(positions), set()
        while pending:
            start, stack = position = pending.pop()
            if position in seen:
                continue
            seen.add(position)
            for stop in self._stops(start):
                if stop == _RETURN and stack:
                    pending.append((stack[-1], stack[:-1]))
                elif stop == _RETURN or stop in self.events:
                    found.add((stop, stack))
                elif stop + 4 not in stack:  # Recursion is followed once.
                    pending.append((self._transfer(stop).callee, (*stack, stop + 4)))
        return found

    def _text(self, stop: int) -> str:
        if stop in self.events:
            return self.events[stop].text
        return "a return" if stop == _RETURN else "a call"

    # Calls.

    def _spelt(self, call: Call) -> Iterator[tuple[Site | None, str]]:
        for site, missed in call.accesses:
            if site.file.startswith("csrc/core/"):  # Not a backend's own, nor a callback's.
                sequences = self._spell.sequences(site.operation, site.order, site.bits)
                yield from ((site, text) for text in sequences[-1 if missed else 0])
        yield None, "a return"

    def function_of(self, call: Call) -> Function | None:
        return self.library.named.get((self.backend, call.file, call.function))

    def call_fault(self, call: Call) -> str | None:
        name = f"{self.backend} {call.file} {call.function}"
        if not (function := self.function_of(call)):
            return f"{name}: the model ran it, but it is not in the machine code"
        positions = {(function.start, ())}
        for site, text in self._spelt(call):
            ahead = self._ahead(positions)
            positions = {(stop + 4, stack) for stop, stack in ahead if self._text(stop) == text}
            if not positions:
                found = " or ".join(sorted({self._text(stop) for stop, _ in ahead}))
                return f"{name}: {site or 'the end'} needs {text}, but the code has {found}"
        return None

    # Sites.

    def sites_of(self, event: Event) -> list[Site]:
        return self._sites.get((event.file, event.line, event.primitive), [])

    def _neighbours(self, function: Function) -> tuple[dict[int, set[int]], dict[int, set[int]]]:
        """What can come just before and just after each event. A start counts as a return."""
        before, after = collections.defaultdict(set), {}
        for stop in self._stops(function.start):
            before[stop].add(_RETURN)
        for at in self._nodes[function]:
            if at not in self._gone:
                after[at] = set(self._stops(at + 4))
                for stop in after[at]:
                    before[stop].add(at)
        return before, after

    def is_doubled(self, at: int) -> bool:
        """Whether the same barrier stands just before this one, or just after, on every path."""
        sides = (side[at] for side in self._neighbours(self.owners[at]))
        return any({self._text(stop) for stop in side} == {self._text(at)} for side in sides)

    def _fits(self, at: int, sequence: Events, before: set[int], after: set[int]) -> bool:
        text = self.events[at].text
        if text not in sequence or _is_barrier(text):
            return text in sequence

        def borders_on(stops: set[int], barrier: Events) -> bool:
            """Within an exclusive loop, it may border on the other half of the pair instead."""
            others = {self._text(stop) for stop in stops}
            return not barrier or all(
                other in barrier or _are_pair(text, other) or _are_pair(other, text)
                for other in others
            )

        accesses = [index for index, each in enumerate(sequence) if not _is_barrier(each)]
        leading, trailing = sequence[: accesses[0]][-1:], sequence[accesses[-1] + 1 :][:1]
        return borders_on(before, leading) and borders_on(after, trailing)

    def site_faults(self, function: Function, near: int = 0) -> Iterator[str]:
        before, after = self._neighbours(function)
        for at in sorted(after.keys() & self.events.keys(), key=lambda at: abs(at - near)):
            event = self.events[at]
            where = f"{self.backend} {function.name} {at:x} ({Path(event.file).name}:{event.line})"
            sites = self.sites_of(event)
            if not sites and is_algorithm(event.file):
                yield f"{where}: the model has nothing there for {event.text}"
            if not sites or any(site.order == "?" for site in sites):
                continue
            sequences = {
                sequence
                for site in sites
                for sequence in self._spell.sequences(site.operation, site.order, site.bits)
            }
            if not any(self._fits(at, sequence, before[at], after[at]) for sequence in sequences):
                wanted = " or ".join("; ".join(sequence) for sequence in sorted(sequences))
                yield f"{where}: {event.text} does not always stand in {wanted}"

    def faults(self, calls: Iterable[Call]) -> list[str]:
        found = [fault for function in self.functions for fault in self.site_faults(function)]
        return sorted({*found, *filter(None, map(self.call_fault, calls))})
