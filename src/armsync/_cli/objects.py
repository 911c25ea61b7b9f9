"""ls, inspect and rm."""

import argparse
import contextlib
import os
import struct
from collections.abc import Iterator
from typing import Any

import armsync

from .. import _native
from .._base.errors import LayoutError
from .._shm.format import HEADER_SIZE, KIND_NAMES, Kind
from .._shm.lifetime import Place
from .._shm.segment import FOLDER, Segment, check_name, open_named, path_of
from . import activity
from .output import complain, facts, printable, show, show_json, table

# Where an object keeps the tokens of those who hold something.
_HOLDERS = {
    **{
        kind: {"holder": 0}
        for kind in (
            Kind.Mutex,
            Kind.RecursiveMutex,
            Kind.Condition,
            Kind.RWLock,
            Kind.Value,
            Kind.Array,
        )
    },
    Kind.SpscQueue: {"producer": 0, "consumer": 256},
}
_ELASTIC_HOLDERS = {Kind.SpscQueue: {"producer": 512, "consumer": 640}}


def _handle_on(segment: Segment) -> Any:
    cls = getattr(armsync, KIND_NAMES[segment.kind], None)
    if cls is None:
        raise LayoutError(f"{path_of(str(segment.name))} is of a kind that has no name")
    handle = cls.__new__(cls)
    handle._settle(Place(segment, HEADER_SIZE, cls._native_type, segment.shape, segment.name))
    return handle


def _holders(segment: Segment) -> Iterator[dict[str, Any]]:
    holders = _ELASTIC_HOLDERS if segment.is_elastic else _HOLDERS
    for role, offset in holders.get(segment.kind, {}).items():
        if token := struct.unpack_from("<I", segment, HEADER_SIZE + offset)[0] & _native.TOKEN_MASK:
            pid = segment.pid_of(token)
            yield {"role": role, "pid": pid or None, "alive": pid is not None}


def _describe(name: str, with_waiters: bool = True) -> dict[str, Any]:
    """Any user's object will do: nothing in it is unpickled or acted on."""
    path = path_of(name)
    status = os.lstat(path)
    segment = open_named(name, status.st_uid)
    handle = _handle_on(segment)
    attached = [pid for token, pid in segment.peers() if token != segment.token()]
    subscribers = list(activity.subscribers(segment, handle))
    depth = max((each["lag"] for each in subscribers if each["alive"]), default=None)
    return {
        **_about_file(name, status),
        "kind": KIND_NAMES[segment.kind],
        "format": segment.version,
        "state": str(handle._state()),
        "holders": list(_holders(segment)),
        "attached": attached,
        "depth": handle.qsize() if hasattr(handle, "qsize") else depth,
        "put": activity.items_put(segment),
        "waiters": activity.waiters(segment, attached) if with_waiters else None,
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


def every_object(with_waiters: bool = True) -> Iterator[dict[str, Any]]:
    """To count the waiters is to read about every thread of every attached process."""
    for name in sorted(os.listdir(FOLDER)):
        with contextlib.suppress(OSError):  # It has gone, or cannot be read to tell what it is.
            status = os.lstat(path_of(name))
            if _native.is_object(name, status.st_uid):
                try:
                    yield _describe(name, with_waiters)
                except (LayoutError, PermissionError) as error:
                    unknown: dict[str, Any] = {
                        "kind": None,
                        "format": None,
                        "holders": [],
                        "attached": [],
                        "depth": None,
                        "put": None,
                        "waiters": None,
                        "subscribers": [],
                    }
                    yield _about_file(name, status) | unknown | {"state": str(error)}


def cells_of(about: dict[str, Any]) -> dict[str, Any]:
    holders = (f"{h['role']} {h['pid'] or '?' if h['alive'] else 'dead'}" for h in about["holders"])
    return about | {
        "kind": about["kind"] or "?",
        "holders": ", ".join(holders) or "-",
        "attached": " ".join(map(str, about["attached"])) or "-",
        "depth": "-" if about["depth"] is None else about["depth"],
        "waiters": "?" if about["waiters"] is None else about["waiters"],
    }


def _published(about: dict[str, Any]) -> dict[str, Any]:
    """A counter that wraps serves only to work out a rate."""
    return {key: value for key, value in about.items() if key != "put"}


def _list(options: argparse.Namespace) -> int:
    found = list(map(_published, every_object(with_waiters=options.json)))
    if options.json:
        show_json(found)
    elif not found:
        show(f"There are no armsync objects in {FOLDER}.")
    else:
        listing = table("name", "kind", ">size", "state", "holders", "attached")
        for cells in map(cells_of, found):
            listing.add_row(*(printable(cells[str(column.header)]) for column in listing.columns))
        show(listing)
    return 0


def _inspect(options: argparse.Namespace) -> int:
    about = _published(_describe(check_name(options.name)))
    if options.json:
        show_json(about)
        return 0
    cells, listing = cells_of(about), table("subscriber", ">lag", ">missed")
    for each in cells.pop("subscribers"):
        process = (each["pid"] or "?") if each["alive"] else "dead"
        listing.add_row(str(process), str(each["lag"]), str(each["missed"]))
    show(facts(cells), *[listing] * bool(listing.rows))
    return 0


def _remove(options: argparse.Namespace) -> int:
    removed = []
    for given in options.names:
        try:
            name = check_name(given)
            path = path_of(name)
            if not options.force and not _native.is_object(name, os.lstat(path).st_uid):
                raise LayoutError(f"{path} is not an armsync object; --force removes it anyway")
            os.unlink(path)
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
    remove = commands.add_parser("rm", help="unlink objects; open handles keep working")
    remove.add_argument("names", metavar="NAME", nargs="+")
    remove.add_argument("--force", action="store_true", help="even if it is not an armsync object")
    for parser, run in ((listing, _list), (inspect, _inspect), (remove, _remove)):
        parser.add_argument("--json", action="store_true", help="print JSON")
        parser.set_defaults(run=run)
