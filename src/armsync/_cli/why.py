"""why: who waits for what, and who has it, in plain sentences."""

import argparse
import contextlib
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

from .._base.errors import LayoutError
from .._shared.naming import command_of
from .._shm.format import KIND_NAMES, Kind
from .._shm.segment import FOLDER, Segment, check_name, open_file, path_of
from . import activity, processes, waits
from .output import printable, show_json
from .processes import File, Survey, Wait

_QUEUES = (Kind.Queue, Kind.JoinableQueue, Kind.SpscQueue)
_LONGEST_COMMAND = 100


class _Object(NamedTuple):
    segment: Segment
    name: str | None
    users: list[int]

    def title(self, noun: str = "", slot: int = 0) -> str:
        kind = KIND_NAMES[self.segment.kind]
        if self.name:
            return f"{kind} {self.name!r}"
        return f"the unnamed {noun or kind} {self.segment.key[1]}{f'+{slot}' * bool(noun)}"

    def pid_of(self, token: int) -> int | None:
        """As this namespace knows it, where a process records the id that it has in its own."""
        pid = self.segment.pid_of(token)
        inner = (
            each for each in self.users if processes.status_of(each, "NSpid")[-1:] == [str(pid)]
        )
        return pid if not pid or pid in self.users else next(inner, pid)


class _Finding(NamedTuple):
    kind: str
    text: str
    pids: list[int]  # The first is the one that it is about.
    file: File | None


class _Blocked(NamedTuple):
    wait: Wait
    wanted: str
    title: str
    blockers: list[int | None]


def _process(pid: int | None) -> str:
    if not pid:
        return "a process that has died" if pid is None else "a process with no known id"
    command = " ".join(command_of(pid).split())
    command = command[:_LONGEST_COMMAND] + "..." * (len(command) > _LONGEST_COMMAND)
    return f"process {pid} ({command})" if command else f"process {pid}"


def _several(pids: Any) -> str:
    return " and ".join(map(_process, pids))


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _named_files() -> dict[File, str]:
    found = {}
    for name in os.listdir(FOLDER):
        with contextlib.suppress(OSError):
            status = os.lstat(path_of(name))
            found[status.st_dev, status.st_ino] = name
    return found


def _open(name: str | None, paths: Iterator[str]) -> Segment | None:
    with contextlib.suppress(OSError, LayoutError):
        if name:
            return activity.look_at(name)
    for path in () if name else paths:
        with contextlib.suppress(OSError, LayoutError), open(path, "r+b", buffering=0) as file:
            return open_file(file.fileno(), None, path)
    return None


def _objects(survey: Survey) -> dict[File, _Object]:
    names, users, found = _named_files(), survey.users(), {}
    for file in {**names, **users}:
        pids = users.get(file, [])
        paths = (path for pid in pids for path in survey.paths_to(file, pid))
        if segment := _open(names.get(file), paths):
            found[file] = _Object(segment, names.get(file), pids)
    return found


def _blocked(survey: Survey, objects: dict[File, _Object]) -> list[_Blocked]:
    found = []
    for wait in survey.waits:
        if (thing := objects.get(wait.file)) and wait.offset + 8 <= thing.segment.size + 4:
            purpose = waits.purpose_of(thing.segment, wait)
            blockers = list(dict.fromkeys(map(thing.pid_of, purpose.blockers)))
            title = thing.title(purpose.noun, purpose.slot)
            found.append(_Blocked(wait, purpose.wanted, title, blockers))
    return found


def _clause(each: _Blocked, who: Any = _process) -> str:
    waiter, blockers = who(each.wait.pid), " and ".join(map(who, each.blockers))
    if each.wanted == waits.LOCK:
        held = f", which is held by {blockers}" if blockers else ""
        return f"{waiter} waits for {each.title}{held}"
    text = f"{waiter} waits for {each.wanted} on {each.title}"
    ending = {
        waits.PERMIT: f", whose permits are held by {blockers}",
        waits.REPLY: f" from {blockers}, which has accepted its request",
        waits.ROOM: f", where the subscriber in {blockers} is behind and holds it up",
    }
    return text + (ending[each.wanted] if blockers else "")


def _waiting(blocked: list[_Blocked]) -> Iterator[_Finding]:
    for each in blocked:
        pids = [each.wait.pid, *filter(None, each.blockers)]
        yield _Finding("waits", _sentence(_clause(each)), pids, each.wait.file)
        for pid in filter(processes.is_stopped, pids[1:]):
            way_out = f"`kill -CONT {pid}` resumes it"
            text = f"{_process(pid)} is stopped, and holds up {each.title}; {way_out}"
            yield _Finding("stopped", _sentence(text), [pid, each.wait.pid], each.wait.file)


def _cycles(blocked: list[_Blocked]) -> Iterator[list[_Blocked]]:
    """Any one holder of a permit could end a wait, so only a sole one counts."""
    edges: dict[int, dict[int, _Blocked]] = {}
    for each in blocked:
        if each.wanted != waits.PERMIT or len(each.blockers) == 1:
            edges.setdefault(each.wait.pid, {}).update(
                dict.fromkeys(filter(None, each.blockers), each)
            )
    for start in edges:  # The shortest cycle of which it has the lowest id.
        paths: dict[int, list[_Blocked]] = {start: []}
        for pid in (reached := [start]):
            if start in edges.get(pid, ()):
                yield [*paths[pid], edges[pid][start]]
                if pid != start:
                    break
            for other, edge in edges.get(pid, {}).items():
                if other > start and other not in paths:
                    paths[other] = [*paths[pid], edge]
                    reached.append(other)


def _deadlocks(blocked: list[_Blocked]) -> Iterator[_Finding]:
    """A lock is held by a process, so a thread that is not waiting might yet release it."""
    asleep = {each.wait.thread for each in blocked}
    for cycle in _cycles(blocked):
        pids = [each.wait.pid for each in cycle]
        is_certain = all(processes.own_threads(pid) <= asleep for pid in pids)
        if is_certain or len(cycle) > 1:
            clauses = "; ".join(_clause(each, lambda pid: f"process {pid}") for each in cycle)
            start = (
                "deadlock" if is_certain else "deadlock, unless another of their threads ends it"
            )
            yield _Finding("deadlock", _sentence(f"{start}: {clauses}"), pids, cycle[0].wait.file)


def _states(file: File, thing: _Object, blocked: list[_Blocked]) -> Iterator[_Finding]:
    segment, title = thing.segment, thing.title()
    here = [each for each in blocked if each.wait.file == file]
    if segment.is_shut_down:
        way_out = f"; pass replace=True, or run `armsync rm {thing.name}`" * bool(thing.name)
        text = f"{title} is shut down, and takes nothing more{way_out}"
        yield _Finding("shut down", _sentence(text), thing.users, file)
    elif segment.kind in _QUEUES and not any(each.wanted == waits.ITEM for each in here):
        writers = {each.wait.pid for each in here}
        others = [pid for pid in thing.users if pid not in writers]
        if (depth := activity.handle_on(segment).qsize()) and (thing.name or writers):
            rest = f" at the moment, though it is open in {_several(others)}" * bool(others)
            text = f"{title} holds {depth} item{'s' * (depth > 1)}, and nobody reads it{rest}"
            yield _Finding("unread", _sentence(text), thing.users, file)
    for role, token in () if here else activity.holders(segment):
        if role == "holder":
            pid = thing.pid_of(token)
            stopped = ", which is stopped" * bool(pid and processes.is_stopped(pid))
            text = f"{title} is held by {_process(pid)}{stopped}, and nobody waits for it"
            yield _Finding("held", _sentence(text), [pid] if pid else [], file)


def _bearing_on(findings: list[_Finding], pid: int | None, file: File | None) -> list[_Finding]:
    """Those about that process or file, and about whatever holds it up."""
    waiting = [each for each in findings if each.kind == "waits"]
    pids = {pid} | {one for each in waiting if each.file == file for one in each.pids}
    while more := {one for each in waiting if each.pids[0] in pids for one in each.pids} - pids:
        pids |= more
    files = {file} | {each.file for each in waiting if each.pids[0] in pids}
    return [
        each
        for each in findings
        if pid in each.pids
        or (each.pids[0] in pids if each.kind in ("waits", "deadlock") else each.file in files)
    ]


def _subject(text: str | None) -> tuple[int | None, File | None]:
    if text is None:
        return None, None
    if text.isdecimal() and os.path.isdir(f"/proc/{int(text)}"):
        return int(text), None
    if not os.path.lexists(path_of(name := check_name(text))):
        raise ValueError(
            f"no process and no object is called {text}; `armsync ls` lists the objects"
        )
    return None, activity.look_at(name).key[:2]


def _why(options: argparse.Namespace) -> int:
    pid, file = _subject(options.subject)
    survey = Survey(processes.every_pid())
    objects = _objects(survey)
    blocked = _blocked(survey, objects)
    findings = [*_deadlocks(blocked), *_waiting(blocked)]
    for key, thing in objects.items():
        with contextlib.suppress(LayoutError):
            findings += _states(key, thing, blocked)
    findings = list({each.text: each for each in findings}.values())
    findings = _bearing_on(findings, pid, file) if pid or file else findings
    shown = [each for key, each in objects.items() if file in (None, key)]
    users = {each for thing in shown for _, each in thing.segment.peers()}
    hidden = sorted(survey.hidden & ({pid} if pid else users))
    if options.json:
        rows = [
            {
                "kind": each.kind,
                "text": each.text,
                "object": objects[each.file].name if each.file else None,
                "processes": [{"pid": one, "command": command_of(one)} for one in each.pids],
            }
            for each in findings
        ]
        show_json({"findings": rows, "hidden": hidden})
        return 0
    lines = [each.text for each in findings] or ["Nothing is seen to wait for an armsync object."]
    if hidden:
        lines.append(f"/proc does not show what {_several(hidden)} may wait for; try with sudo.")
    print(*map(printable, lines), sep="\n")
    return 0


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("why", help="say who waits for what, and who holds it")
    parser.add_argument("subject", metavar="PID or NAME", nargs="?", help="default: everything")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=activity.leaving_no_trace(_why))
