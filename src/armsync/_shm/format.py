"""What Python needs to know of stored objects. csrc/lib/kinds.h and header.h define them."""

import types
from typing import Any

from .. import _native

HEADER_SIZE = _native.SEGMENT_HEADER_SIZE
LARGEST = 2**48  # The bytes of a buffer or an array.
ELASTIC = 0  # As a queue's buffer_size: it has none.

Shape = tuple[int, ...]
Ack = tuple[int, int]  # The offset of a word, and the number in it; see acks.py.

# What a segment holds. The numbers are stored, and the names are those of the classes.
KIND_NAMES = dict(enumerate(_native.KINDS.split(), 1))
Kind: Any = types.SimpleNamespace(**{name: number for number, name in KIND_NAMES.items()})
