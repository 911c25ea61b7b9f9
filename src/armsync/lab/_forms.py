"""Reports as JSON and CSV, and reading the JSON back whatever has happened to it."""

import csv
import dataclasses
import io
import json
import reprlib
import types
import typing
from collections.abc import Sequence
from typing import Any

from ._conditions import Conditions
from ._machine import Machine

_FORMAT = 1
_LARGEST = 2**63  # Of any number in a report.
_FORMULA_SIGNS = ("=", "+", "-", "@")
# Rows have these in JSON only when they have a value, since release 0.1.0 refuses them.
_LATER_FIELDS = ("cycles", "speedup")
_KINDS = {
    str: "text",
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    type(None): "null",
}


def conditions_as_data(conditions: Conditions) -> dict[str, Any]:
    """The members that a JSON document has for them."""
    return {"conditions": dataclasses.asdict(conditions), "warnings": conditions.warnings}


def _row_as_data(row: Any) -> dict[str, Any]:
    fields = dataclasses.asdict(row).items()
    return {name: value for name, value in fields if value is not None or name not in _LATER_FIELDS}


def as_json(
    machine: Machine, rows: Sequence[Any], conditions: Conditions | None = None, **notes: object
) -> str:
    """Of `notes`, those that are true become members."""
    document = {
        "format": _FORMAT,
        "caveat": machine.caveat,
        "machine": dataclasses.asdict(machine),
        **(conditions_as_data(conditions) if conditions else {}),
        **{name: note for name, note in notes.items() if note},
        "rows": [_row_as_data(row) for row in rows],
    }
    return json.dumps(document, indent=1) + "\n"


def _cell(value: object) -> object:
    """Text that a spreadsheet would run gets the apostrophe that marks it as text."""
    if not isinstance(value, str):
        return value
    text = value.replace("\r\n", "\n").replace("\r", "\n")  # Some Pythons leave a CR unquoted.
    return f"'{text}" if text.lstrip().startswith(_FORMULA_SIGNS) else text


def _conditions_as_columns(conditions: Conditions) -> dict[str, object]:
    columns: dict[str, object] = {}
    for when, reading in (("before", conditions.before), ("after", conditions.after)):
        for name, value in dataclasses.asdict(reading).items():
            columns[f"{name}_{when}"] = (
                "; ".join(value) or "none" if isinstance(value, tuple) else value
            )
    return columns | {
        "other_work": conditions.other_work,
        "warnings": " ".join(conditions.warnings),
    }


def as_csv(machine: Machine, rows: Sequence[Any], conditions: Conditions | None = None) -> str:
    """The machine is repeated on every line, so that files from several can be joined."""
    about = dataclasses.asdict(machine)
    about |= {"cores": " ".join(map(str, machine.cores)), "caveat": machine.caveat}
    about |= _conditions_as_columns(conditions) if conditions else {}
    lines = [dataclasses.asdict(row) | about for row in rows]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(lines[0] if lines else about)
    writer.writerows(map(_cell, line.values()) for line in lines)
    return text.getvalue()


def _brief(value: object) -> str:
    shortener = reprlib.Repr()
    shortener.maxlevel = 1
    return shortener.repr(value)


def _wrong(where: str, value: object, wanted: str) -> ValueError:
    return ValueError(f"{where} is {_brief(value)}, and should be {wanted}")


def _is_a(kind: type, value: Any) -> bool:
    if kind not in (int, float):
        return isinstance(value, kind)
    is_number = type(value) in (int, float) and abs(value) < _LARGEST
    return is_number and (kind is float or value == int(value))


def _read(kind: Any, value: Any, where: str) -> Any:
    """`value` as the annotation `kind` describes it."""
    choices = typing.get_args(kind) or (kind,)
    if isinstance(kind, types.UnionType) and choices[0] not in _KINDS:  # A list or object, or null.
        return None if value is None else _read(choices[0], value, where)
    if dataclasses.is_dataclass(kind):
        return _read_record(kind, value, where)
    if typing.get_origin(kind) is tuple:
        if not isinstance(value, list):
            raise _wrong(where, value, "a list")
        return tuple(_read(choices[0], each, f"{where}[{i}]") for i, each in enumerate(value))
    for choice in choices:
        if _is_a(choice, value):
            return int(value) if choice is int else value
    raise _wrong(where, value, " or ".join(_KINDS[choice] for choice in choices))


def _read_record(kind: Any, value: Any, where: str) -> Any:
    if not isinstance(value, dict):
        raise _wrong(where, value, "an object")
    fields = {field.name: field for field in dataclasses.fields(kind)}
    for name, field in fields.items():
        if name not in value and field.default is dataclasses.MISSING:
            raise ValueError(f"{where} has no {name!r}")
    for name in value.keys() - fields.keys():
        raise ValueError(f"{where} has the unknown field {_brief(name)}")
    return kind(**{key: _read(fields[key].type, value[key], f"{where}.{key}") for key in value})


def _parse(text: str | bytes) -> Any:
    if not isinstance(text, str | bytes | bytearray):
        raise _wrong("it", text, "text or bytes")
    try:
        return json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except RecursionError:
        cause = "it is nested too deeply"
    except UnicodeDecodeError as error:
        cause = f"byte {error.start} is not {error.encoding.upper()}"
    except json.JSONDecodeError as error:
        cause = f"its syntax is broken at line {error.lineno}, column {error.colno} ({error.msg})"
    except ValueError:
        cause = "a number in it has too many digits"
    raise ValueError(cause if text.strip() else "it is empty")


def from_json(text: str | bytes, report: Any) -> Any:
    """An instance of the dataclass `report`, or a ValueError of one line, which names the place."""
    document = _parse(text)
    if not isinstance(document, dict):
        raise _wrong("it", document, "an object")
    if "format" in document and document["format"] != _FORMAT:
        found = _brief(document["format"])
        raise ValueError(f"its format is {found}, and this reads {_FORMAT}")
    for name in ("format", "machine", "rows"):
        if name not in document:
            raise ValueError(f"it has no {name!r}")
    fields = (field for field in dataclasses.fields(report) if field.name in document)
    return report(
        **{each.name: _read(each.type, document[each.name], each.name) for each in fields}
    )
