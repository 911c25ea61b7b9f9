"""Items on each side of every size at which the code might take another path."""

import collections
import pickle
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from recipe import ROOT, sources

_CONSTANT = re.compile(r"^#define \w+ \(?(\d+)(?: (\*|<<) (\d+))?\)?(?: +/\*.*)?$", re.MULTILINE)
_WRAPPING = 200  # More than any encoding adds to these items.


def _constants() -> Iterator[int]:
    for file in sources("csrc/python/**/*.[ch]") + sources("csrc/core/**/*.[ch]"):
        for first, operator, second in _CONSTANT.findall((ROOT / file).read_text()):
            factor = 2 ** int(second) if operator == "<<" else int(second or 1)
            yield int(first) * factor


# Any constant of such a size may be one, so a new threshold needs no entry here.
THRESHOLDS = sorted({value for value in _constants() if 256 <= value <= 4 << 20})
SIZES = sorted({size for each in THRESHOLDS for size in (each - _WRAPPING, each, each + 1)})
_PATTERN = bytes(range(251)) * (SIZES[-1] // 251 + 1)


def data_of(size: int) -> bytes:
    return _PATTERN[:size]


def items_of(size: int, raw: bool) -> Iterator[tuple[Any, Any]]:
    """One for each way of encoding, as it is put and as `comparable` gives what arrives."""
    data = data_of(size)
    yield data, data
    if raw:
        yield bytearray(data), data
        return
    yield [data], [data]  # The native codec.
    yield collections.deque([data]), collections.deque([data])  # pickle.
    yield [pickle.PickleBuffer(bytearray(data))], [data]  # In parts.
    yield np.frombuffer(data, np.uint8).copy(), data


def comparable(item: Any) -> Any:
    return item.tobytes() if isinstance(item, np.ndarray | memoryview) else item
