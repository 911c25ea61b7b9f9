"""What a ctypes type means in memory, as a number that any process can compare with its own.

Types have the same *code* if they read the same bytes in the same way. So c_long is c_int64 in a
64-bit process and c_int32 in a 32-bit one, and a structure's fields count but its name does not.
"""

from __future__ import annotations

import binascii
import ctypes
import functools
from collections.abc import Iterator
from multiprocessing import sharedctypes
from typing import Any

from ..._base.errors import LayoutError

# A simple type's code is its letter << 8, plus its size. See docs/internals/format.md.
_BIG_ENDIAN = 1 << 16
_COMPOUND = 1 << 32  # Plus the CRC-32 of its description.
DIGEST_SIZE = 48

_LETTERS = {
    **dict.fromkeys("bhilq", "i"),
    **dict.fromkeys("BHILQ", "u"),
    **dict.fromkeys("fdg", "f"),
    **dict.fromkeys("FDGCE", "j"),
    **dict.fromkeys("zZOP", "p"),
    **{"c": "c", "u": "w", "?": "b", "v": "v"},
}
_WORDS = {"i": "int", "u": "uint", "f": "float", "j": "complex", "p": "pointer"}
_NAMES = {"c": "c_char", "w": "c_wchar", "b": "c_bool"}
_FOLLOWED = ("z", "Z", "O")  # c_char_p, c_wchar_p and py_object.
# A program may add to it.
_TYPE_OF_CODE: dict[object, Any] = vars(sharedctypes)["typecode_to_type"]
_C_NAMES = "char wchar byte ubyte short ushort int uint long ulong longlong ulonglong float double"
_SIMPLE_TYPES = [
    getattr(ctypes, f"c_{name}") for name in f"{_C_NAMES} bool longdouble void_p".split()
]

# A type as it is pickled: the innermost item's type or code, and the lengths of arrays round it.
Recipe = tuple[Any, ...]


class Layout:
    def __init__(self, ctype: Any, code: int, size: int, letter: str, follows: bool) -> None:
        self.ctype, self.code, self.size = ctype, code, size
        self.letter = (
            letter  # For csrc/python/values/items.h. A subclass or a swapped type has none.
        )
        self.follows_pointers = follows  # Merely reading it goes to an address that it holds.


def fields_of(ctype: Any) -> Iterator[tuple[Any, ...]]:
    """The entries of _fields_, the inherited ones first, each after its descriptor."""
    for base in reversed(ctype.__mro__):
        for entry in vars(base).get("_fields_", ()):
            yield vars(base)[entry[0]], *entry


def _is_simple(ctype: Any) -> bool:
    return issubclass(ctype, ctypes._SimpleCData)


def _simple_code(ctype: Any) -> int:
    size = ctypes.sizeof(ctype)
    if not _is_simple(ctype):
        return ord("p") << 8 | size
    is_swapped = size > 1 and memoryview(ctype.from_buffer(bytearray(size))).format[0] == ">"
    return _BIG_ENDIAN * is_swapped | ord(_LETTERS.get(ctype._type_, "?")) << 8 | size


def _describe(ctype: Any, leaves: list[Any]) -> str:
    if issubclass(ctype, ctypes.Array):
        return f"{_describe(ctype._type_, leaves)}*{ctype._length_}"
    if not issubclass(ctype, ctypes.Structure | ctypes.Union):
        leaves.append(ctype)
        return f"{_simple_code(ctype):x}"
    return f"{{{','.join(_describe_fields(ctype, leaves))}}}{ctypes.sizeof(ctype)}"


def _describe_fields(ctype: Any, leaves: list[Any]) -> Iterator[str]:
    for field, name, member, *bits in fields_of(ctype):
        width = f".{field.size & 0xFFFF}.{bits[0]}" if bits else ""  # The lowest bit, and how many.
        yield f"{name}@{field.offset}{width}:{_describe(member, leaves)}"


def _digests(ctype: Any, count: int) -> list[bytes]:
    """Of its fields, as wide as they can be for a structure of `count` fields."""
    width = 2 if 2 * count < DIGEST_SIZE else 1
    sums = (binascii.crc32(each.encode()) for each in _describe_fields(ctype, []))
    return [each.to_bytes(4, "little")[:width] for each in sums]


def digest_of(ctype: Any) -> bytes:
    """What a named object stores, so that a field which differs can be named."""
    count = min(len([*fields_of(ctype)]), 255)
    return (bytes([count]) + b"".join(_digests(ctype, count)))[:DIGEST_SIZE]


def first_difference(ctype: Any, stored: bytes) -> str:
    """Empty if the digest does not tell."""
    count, names = stored[0], [entry[1] for entry in fields_of(ctype)]
    if not count or not names:
        return ""
    for index, digest in enumerate(_digests(ctype, count)[:count]):
        if stored[1 + index * len(digest) :][: len(digest)] not in (digest, b""):
            return f"a structure that differs from {ctype.__name__} at the field {names[index]!r}"
    if len(names) > count != 255:
        return f"a structure that lacks {ctype.__name__}'s field {names[count]!r}"
    if len(names) < count:
        return f"a structure that has more fields after {ctype.__name__}'s last, {names[-1]!r}"
    if count < DIGEST_SIZE:
        return f"a structure that differs from {ctype.__name__} in its padding or packing"
    return ""


@functools.lru_cache(maxsize=256)
def _layout(typecode_or_type: Any) -> Layout:
    ctype = _TYPE_OF_CODE.get(typecode_or_type, typecode_or_type)
    size = ctypes.sizeof(ctype)  # This and the next raise TypeError unless it is a ctypes type.
    is_array = issubclass(ctype, ctypes.Array)
    if size == 0 and not is_array:
        ctype.from_buffer(bytearray())  # It can then not be given fields, which would outdate this.
    leaves: list[Any] = []
    description = _describe(ctype, leaves)
    follows = any(_is_simple(leaf) and leaf._type_ in _FOLLOWED for leaf in leaves)
    if leaves != [ctype]:
        return Layout(ctype, _COMPOUND | binascii.crc32(description.encode()), size, "", follows)
    code = _simple_code(ctype)
    return Layout(ctype, code, size, chr(code >> 8) if ctype in _SIMPLE_TYPES else "", follows)


def layout_of(typecode_or_type: Any) -> Layout:
    try:
        return _layout(typecode_or_type)
    except TypeError:
        raise TypeError(
            f"expected a ctypes type or one of the typecodes {''.join(map(str, _TYPE_OF_CODE))!r}, "
            f"not {typecode_or_type!r}"
        ) from None


@functools.lru_cache(maxsize=64)
def layout_with(code: int) -> Layout | None:
    """Of a simple type with that code, if this process has one."""
    types = [*_SIMPLE_TYPES, *(getattr(each, "__ctype_be__", each) for each in _SIMPLE_TYPES)]
    alike = (each for each in types if ctypes.sizeof(each) == code & 0xFF)
    return next((layout for layout in map(_layout, alike) if layout.code == code), None)


def spell(code: int) -> str:
    if code >> 32:
        return f"compound({code & 0xFFFFFFFF:08x})"
    letter, order = chr(code >> 8 & 0xFF), "big-endian " * bool(code & _BIG_ENDIAN)
    return order + _NAMES.get(letter, f"{_WORDS.get(letter, 'other')}{8 * (code & 0xFF)}")


@functools.lru_cache(maxsize=256)
def array_of(item: Any, length: int) -> Any:
    """ctypes forgets an array type with its last instance, and is slow to make one."""
    return item * length


@functools.lru_cache(maxsize=256)
def recipe_for(ctype: Any) -> Recipe:
    """Pickle would go by names. `item * length` has none that could be imported, and c_int64's is
    c_long in a 64-bit process, which is another type in a 32-bit one."""
    if ctype.__base__ is ctypes.Array and ctype is array_of(ctype._type_, ctype._length_):
        return (*recipe_for(ctype._type_), ctype._length_)
    simple = layout_with(layout_of(ctype).code)
    return (simple.code if simple and simple.ctype is ctype else ctype,)


def type_from(recipe: Recipe, code: int) -> Any:
    """The type in a pickle, if it means here what it meant to the sender."""
    item, *lengths = recipe
    if isinstance(item, int):
        if (simple := layout_with(item)) is None:
            raise LayoutError(f"the pickled object holds {spell(item)}, which this process lacks")
        item = simple.ctype
    ctype = functools.reduce(array_of, lengths, item)
    if (here := layout_of(ctype).code) != code:
        raise LayoutError(
            f"{ctype.__name__} is {spell(here)} here and {spell(code)} in the process that pickled "
            f"it; both need the same definition, made of types with fixed widths"
        )
    return ctype


def refuse_pointers(layout: Layout) -> None:
    if layout.follows_pointers:
        raise TypeError(
            f"{layout.ctype.__name__} cannot be shared: a c_char_p, c_wchar_p or py_object is an "
            f"address, and reading it would crash another process. For text, use an array of "
            f"c_char or c_wchar"
        )
