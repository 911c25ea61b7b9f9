"""ls, inspect and rm."""

import argparse
import contextlib
import os
from collections.abc import Iterator
from typing import Any

from .. import _native
from .._base.errors import LayoutError
from .._shared.naming import command_of
from .._shm.format import KIND_NAMES
from .._shm.segment import FOLDER, Segment, check_name, path_of
from . import activity
from .output import complain, facts, printable, show, show_json, table
from .processes import Survey, every_pid
from .waits import purpose_of


def _holders(segment: Segment) -> Iterator[dict[str, Any]]:
    for role, token in activity.holders(segment):
        pid = segment.pid_of(token)
        yield {"role": role, "pid": pid or None, "alive": pid is not None}


def _waiting(segment: Segment, survey: Survey) -> list[dict[str, Any]]:
    """An event loop's watcher counts as one thread."""
    here = {(each.pid, each.thread): each for each in survey.waits if each.file == segment.key[:2]}
    return [{"pid": each.pid, "for": purpose_of(segment, each).wanted} for each in here.values()]


def _attached(segment: Segment) -> list[int]:
    return [pid for token, pid in segment.peers() if token != segment.token()]


def _describe(name: str, segment: Segment, survey: Survey) -> dict[str, Any]:
    handle, attached = activity.handle_on(segment), _attached(segment)
    subscribers = list(activity.subscribers(segment))
    depth = max((each["lag"] for each in subscribers if each["alive"]), default=None)
    waiting, age, is_shut_down = (
        _waiting(segment, survey),
        getattr(handle, "age", None),
        segment.is_shut_down,
    )
    state = (
        f"{handle._state()}{'' if age is None else f' age={age:.3g}s'}{' shut down' * is_shut_down}"
    )
    return {
        **_about_file(name, os.lstat(path_of(name))),
        "kind": KIND_NAMES[segment.kind],
        "format": segment.version,
        "state": state,
        "shut_down": is_shut_down,
        "age": age,
        "holders": list(_holders(segment)),
        "attached": attached,
        "depth": handle.qsize() if hasattr(handle, "qsize") else depth,
        "put": activity.items_put(segment),
        "waiters": None if survey.hidden & set(attached) else len(waiting),
        "waiting": waiting,
        "subscribers": subscribers,
    }


def _about_file(name: str, status: os.stat_result) -> dict[str, Any]:
    mode = f"{status.st_mode & 0o777:04o}"
    return {
        "name": name,
        "path": path_of(name),
        "size": min(status.st_size, 512 * status.st_blocks),  # An elastic queue has holes.
        "owner": status.st_uid,
        "mode": mode,
    }


def _about_unknown(name: str, error: Exception) -> dict[str, Any]:
    about = _about_file(name, os.lstat(path_of(name))) | {"state": str(error)}
    about |= dict.fromkeys(("kind", "format", "shut_down", "age", "depth", "put", "waiters"))
    return about | {key: [] for key in ("holders", "attached", "waiting", "subscribers")}


def every_object() -> Iterator[dict[str, Any]]:
    survey = Survey(every_pid())
    for name in sorted(os.listdir(FOLDER)):
        with contextlib.suppress(OSError):  # It has gone, or cannot be read to tell what it is.
            if _native.is_object(name, os.lstat(path_of(name)).st_uid):
                try:
                    yield _describe(name, activity.look_at(name), survey)
                except (LayoutError, PermissionError) as error:
                    yield _about_unknown(name, error)


def cells_of(about: dict[str, Any]) -> dict[str, Any]:
    holders = (f"{h['role']} {h['pid'] or '?' if h['alive'] else 'dead'}" for h in about["holders"])
    return about | {
        "kind": about["kind"] or "?",
        "holders": ", ".join(holders) or "-",
        "attached": " ".join(map(str, about["attached"])) or "-",
        "depth": "-" if about["depth"] is None else about["depth"],
        "age": "-" if about["age"] is None else f"{about['age']:.3g} s",
        "waiting": ", ".join(f"{each['pid']} for {each['for']}" for each in about["waiting"])
        or "-",
        "waiters": "?" if about["waiters"] is None else about["waiters"],
    }


def _published(about: dict[str, Any]) -> dict[str, Any]:
    """A counter that wraps serves only to work out a rate."""
    return {key: value for key, value in about.items() if key != "put"}


def _list(options: argparse.Namespace) -> int:
    found = list(map(_published, every_object()))
    if options.json:
        show_json(found)
    elif not found:
        show(f"There are no armsync objects in {FOLDER}.")
    else:
        listing = table("name", "kind", ">size", "state", "holders", ">waiters", "attached")
        for cells in map(cells_of, found):
            listing.add_row(*(printable(cells[str(column.header)]) for column in listing.columns))
        show(listing)
    return 0


def _inspect(options: argparse.Namespace) -> int:
    segment = activity.look_at(name := check_name(options.name))
    about = _published(_describe(name, segment, Survey(every_pid())))
    if options.json:
        show_json(about)
        return 0
    cells, listing = cells_of(about), table("subscriber", ">lag", ">missed")
    del cells["shut_down"]  # The state says so.
    for each in cells.pop("subscribers"):
        process = (each["pid"] or "?") if each["alive"] else "dead"
        listing.add_row(str(process), str(each["lag"]), str(each["missed"]))
    show(facts(cells), *[listing] * bool(listing.rows))
    return 0


def _check_that_it_may_go(name: str) -> None:
    """The next to open the name would get another object than those who have it now."""
    path = path_of(name)
    if not _native.is_object(name, os.lstat(path).st_uid):
        raise LayoutError(f"{path} is not an armsync object; --force removes it anyway")
    try:
        segment = activity.look_at(name)
    except (LayoutError, PermissionError):
        return
    mappers = Survey(every_pid()).users().get(segment.key[:2], [])
    if pids := sorted({*_attached(segment), *mappers}):
        users = ", ".join(f"process {pid} ({command_of(pid)})" for pid in pids)
        raise ValueError(
            f"{path} is in use by {users}; stop that first, or --force removes it anyway"
        )


def _unlink(path: str) -> None:
    try:
        os.unlink(path)
    except PermissionError:
        raise ValueError(f"{path} is another user's; remove it with `sudo rm {path}`") from None


def _remove(options: argparse.Namespace) -> int:
    removed = []
    for given in options.names:
        try:
            name = check_name(given)
            if not options.force:
                _check_that_it_may_go(name)
            _unlink(path_of(name))
            removed.append(name)
        except (LayoutError, OSError, ValueError) as error:
            complain(error)
    if options.json:
        show_json({"removed": removed})
    return len(removed) < len(options.names)


def add_commands(commands: Any) -> None:
    listing = commands.add_parser("ls", help="list the named objects")
    inspect = commands.add_parser("inspect", help="show an object's state and who has it open")
    inspect.add_argument("name", metavar="NAME")
    remove = commands.add_parser("rm", help="remove objects that no process has open")
    remove.add_argument("names", metavar="NAME", nargs="+")
    remove.add_argument(
        "--force", action="store_true", help="even if it is in use, or not armsync's"
    )
    for parser, run in ((listing, _list), (inspect, _inspect), (remove, _remove)):
        parser.add_argument("--json", action="store_true", help="print JSON")
        parser.set_defaults(run=activity.leaving_no_trace(run))
