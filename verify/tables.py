"""Every entry of every table of operations, found by following the type of `core` in a binary."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from elftools.dwarf.die import DIE
from elftools.elf.elffile import ELFFile

from library import Library

_TRANSPARENT = ("DW_TAG_typedef", "DW_TAG_const_type", "DW_TAG_volatile_type")


@dataclass(frozen=True)
class Entry:
    function: int
    slot: int  # The address of the pointer through which the binding calls it.
    parameters: tuple[str, ...]  # Their types, such as "slot*".
    labels: dict[str, str]  # The strings in the same row of the table.


def _name(die: DIE) -> str:
    return die.attributes["DW_AT_name"].value.decode() if "DW_AT_name" in die.attributes else ""


def _type(die: DIE) -> DIE | None:
    """What `die` has, holds or points to, without typedefs and qualifiers. None is void."""
    if "DW_AT_type" not in die.attributes:
        return None
    inner = die.get_DIE_from_attribute("DW_AT_type")
    return _type(inner) if inner.tag in _TRANSPARENT else inner


def _describe(kind: DIE | None) -> str:
    if kind is None:
        return "void"
    return _describe(_type(kind)) + "*" if kind.tag == "DW_TAG_pointer_type" else _name(kind)


def _members(struct: DIE) -> Iterator[tuple[str, DIE, int]]:
    for member in struct.iter_children():
        if offset := member.attributes.get("DW_AT_data_member_location"):  # Not a bit field.
            yield _name(member), _type(member), offset.value


def _lengths(array: DIE) -> list[int]:
    ranges = [child.attributes for child in array.iter_children()]
    return [
        each["DW_AT_count"].value if "DW_AT_count" in each else each["DW_AT_upper_bound"].value + 1
        for each in ranges
    ]


def _size(kind: DIE) -> int:
    if kind.tag == "DW_TAG_array_type":
        return math.prod(_lengths(kind)) * _size(_type(kind))
    size = kind.attributes.get("DW_AT_byte_size")
    return size.value if size else kind.cu["address_size"]


def _rows(name: str, lengths: list[int]) -> list[str]:
    names = [name]
    for length in lengths:
        names = [f"{prefix}[{index}]" for prefix in names for index in range(length)]
    return names


def _walk(
    library: Library, name: str, kind: DIE, at: int, moved: int, labels: dict[str, str]
) -> Iterator[tuple[str, Entry]]:
    """`moved` is how far from `at` the copy lies that is called through."""
    if kind.tag == "DW_TAG_structure_type":
        labels = {
            field: library.string(library.pointer(at + offset))
            for field, inner, offset in _members(kind)
            if _describe(inner) == "char*" and library.pointer(at + offset)
        }
        for field, inner, offset in _members(kind):
            yield from _walk(library, f"{name}.{field}", inner, at + offset, moved, labels)
    elif kind.tag == "DW_TAG_array_type":
        inner = _type(kind)
        for index, row in enumerate(_rows(name, _lengths(kind))):
            yield from _walk(library, row, inner, at + index * _size(inner), moved, labels)
    elif kind.tag == "DW_TAG_pointer_type" and (inner := _type(kind)) and library.pointer(at):
        target = library.pointer(at)
        if inner.tag == "DW_TAG_subroutine_type":
            parameters = tuple(_describe(_type(each)) for each in inner.iter_children())
            yield name, Entry(target, at + moved, parameters, labels)
        elif inner.tag != "DW_TAG_base_type":
            length = library.sizes[target] // _size(inner)
            for index, row in enumerate(_rows(name, [length] if length > 1 else [])):
                yield from _walk(library, row, inner, target + index * _size(inner), 0, labels)


@functools.cache
def _structs(library: Library) -> dict[str, DIE]:
    """Those that core.h can see."""
    with open(library.path, "rb") as file:
        elf = ELFFile(file)
        assert elf.get_section_by_name(".debug_info"), f"{library.path} was built without -g"
        tops = (unit.get_top_DIE() for unit in elf.get_dwarf_info().iter_CUs())
    top = next(top for top in tops if _name(top).endswith("core/select.c"))
    return {_name(die): die for die in top.iter_children() if die.tag == "DW_TAG_structure_type"}


@functools.cache
def entries(library: Library, backend: str) -> dict[str, Entry]:
    """By names such as "mutex.lock" and "atomic.widths[2].load[1]". A NULL is no entry."""
    found = {}
    for part, kind, offset in _members(_structs(library)["core"]):
        if at := library.symbols.get(f"{backend}_{part}"):  # Not the name, nor a part left out.
            found |= _walk(library, part, kind, at, library.symbols["core"] + offset - at, {})
    return found
