"""The header that starts every segment. docs/internals/format.md gives it offset by offset."""

import os
import stat
import struct

from .._base.errors import LayoutError

MAGIC = b"ARMSYNC\0"
NEWEST_VERSION = 2
HEADER_SIZE = 256
SHAPE_SIZE = 4
LARGEST = 2**48  # The bytes of a buffer or an array.

_FIELDS = struct.Struct(f"<8sIIQ16s{SHAPE_SIZE}QI")
_ACKS_IN_HEADER = range(168, HEADER_SIZE, 4)

Shape = tuple[int, ...]
Ack = tuple[int, int]  # The offset of a word, and the number in it; see acks.py.


class Kind:
    """What a segment holds. The numbers are stored; the names are those of the classes."""

    Arena = 1
    Mutex = 2
    Semaphore = 3
    SpscQueue = 4
    AtomicInt = 5
    AtomicArray = 6
    SpinMutex = 7
    SpinSemaphore = 8
    Queue = 9
    Stack = 10
    RecursiveMutex = 11
    BoundedSemaphore = 12
    Event = 13
    Condition = 14
    Barrier = 15
    JoinableQueue = 16
    RWLock = 17
    SharedBuffer = 18
    Value = 19
    Array = 20
    AtomicFloat = 21
    Broadcast = 22
    Latest = 23


KIND_NAMES = {number: name for name, number in vars(Kind).items() if name[0] != "_"}

# As a queue's buffer_size: it has none.
ELASTIC = 0
_QUEUES = (Kind.SpscQueue, Kind.Queue, Kind.JoinableQueue)
_ALWAYS_ELASTIC = (Kind.Broadcast, Kind.Latest)


class Header:
    __slots__ = ("identity", "is_elastic", "kind", "shape", "size", "trailer")

    def __init__(self, kind: int, size: int, identity: bytes, shape: Shape, trailer: int) -> None:
        self.kind, self.size, self.identity, self.shape = kind, size, identity, shape
        self.trailer = trailer  # Bytes for acknowledgements at the end of an anonymous file.
        # Whether the file grows beyond `size`.
        self.is_elastic = kind in _ALWAYS_ELASTIC or (kind in _QUEUES and shape[0] == ELASTIC)

    @property
    def version(self) -> int:
        """The oldest that can describe the object, so that older releases open all they can."""
        return 2 if self.is_elastic else 1

    def acks(self) -> range:
        """The offsets of the words that acknowledgements may use."""
        start = self.size - self.trailer
        is_sound = self.trailer and start >= HEADER_SIZE and start % 4 == self.trailer % 4 == 0
        return range(start, self.size, 4) if is_sound else _ACKS_IN_HEADER

    def pack(self) -> bytes:
        shape = self.shape + (0,) * (SHAPE_SIZE - len(self.shape))
        return _FIELDS.pack(
            MAGIC, self.version, self.kind, self.size, self.identity, *shape, self.trailer
        )


def has_magic(fd: int) -> bool:
    return stat.S_ISREG(os.fstat(fd).st_mode) and os.pread(fd, len(MAGIC), 0) == MAGIC


def read_header(fd: int, path: str) -> Header:
    """Read and check the header, before anything is mapped. `path` is for messages."""
    size = os.fstat(fd).st_size
    if not has_magic(fd):
        raise LayoutError(f"{path} is not an armsync object; remove it or choose another name")
    if size < HEADER_SIZE:
        raise LayoutError(f"{path} is damaged: it is shorter than a header")
    _, version, kind, stated, identity, *shape, trailer = _FIELDS.unpack(
        os.pread(fd, _FIELDS.size, 0)
    )
    if not 1 <= version <= NEWEST_VERSION:
        raise LayoutError(
            f"{path} has format version {version}; this armsync reads 1 to {NEWEST_VERSION}"
        )
    if kind not in KIND_NAMES:
        raise LayoutError(f"{path} holds kind {kind}, which this armsync does not know")
    header = Header(kind, stated, identity, tuple(shape), trailer)
    if version != header.version:
        raise LayoutError(
            f"{path} is damaged: no such {KIND_NAMES[header.kind]} has format version {version}"
        )
    if stated != size and not (header.is_elastic and HEADER_SIZE <= stated < size):
        raise LayoutError(f"{path} is damaged: it has {size} bytes and its header says {stated}")
    return header
