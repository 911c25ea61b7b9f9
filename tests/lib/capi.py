"""armsync.h through ctypes, with the types of its functions read from the header itself."""

import ctypes
import re
import types
from pathlib import Path

import armsync

FOLDER = Path(armsync.__file__).parent / "_c"
HEADER = re.sub(r"/\*.*?\*/", "", (FOLDER / "armsync.h").read_text(), flags=re.S)
PROTOTYPES = {
    name: (result.strip(), [each.strip() for each in parameters.split(",") if each != "void"])
    for result, name, parameters in re.findall(
        r"^([\w *]+?)armsync_(\w+)\((.*?)\);", HEADER, re.M | re.S
    )
}
C = types.SimpleNamespace(
    FOREVER=2**63 - 1,
    ROOT=2**32 - 1,
    **{name: int(number) for name, number in re.findall(r"ARMSYNC_(\w+) = (-?\d+)", HEADER)},
)
_NUMBERS = {
    "int": ctypes.c_int,
    "int64_t": ctypes.c_int64,
    "uint32_t": ctypes.c_uint32,
    "size_t": ctypes.c_size_t,
    "void": None,
}


class Options(ctypes.Structure):
    _fields_ = (
        ("create", ctypes.c_int),
        ("mode", ctypes.c_uint),
        ("maxsize", ctypes.c_size_t),
        ("raw", ctypes.c_int),
        ("owner", ctypes.c_uint32),
        ("buffer_size", ctypes.c_size_t),
        *((name, ctypes.c_int) for name in ("overflow", "bits", "sign")),
        ("group", ctypes.c_uint32),
        ("wait_ns", ctypes.c_int64),
        ("recover", ctypes.c_int),
        ("reserved", ctypes.c_uint32 * 11),
    )


class Loan(ctypes.Structure):
    _fields_ = ("data", ctypes.c_void_p), ("size", ctypes.c_size_t), ("rest", ctypes.c_uint64 * 6)


def _type_of(declaration):
    if declaration.startswith("const char *"):
        return ctypes.c_char_p
    return ctypes.c_void_p if "*" in declaration else _NUMBERS[declaration.split()[0]]


class Library:
    """`library.mutex_lock` is armsync_mutex_lock. It closes what `open` has opened."""

    def __init__(self, path=FOLDER / "libarmsync.so.0"):
        loaded, self._opened = ctypes.CDLL(str(path)), []
        for name, (result, parameters) in PROTOTYPES.items():
            function = loaded[f"armsync_{name}"]
            function.restype, function.argtypes = _type_of(result), [*map(_type_of, parameters)]
            setattr(self, name, function)

    def try_open(self, cls, *arguments, **options):
        """The result and the handle. A first argument that is a str is the name."""
        handle = ctypes.c_void_p(1)
        if isinstance(arguments[0], str):
            arguments = arguments[0].encode(), *arguments[1:], ctypes.byref(Options(**options))
        function = getattr(self, cls if cls.endswith("_in_buffer") else f"{cls}_open")
        result = function(ctypes.byref(handle), *arguments)
        assert (result == C.OK) == bool(handle)
        self._opened.append((cls.removesuffix("_in_buffer").rpartition("_")[2], handle))
        return result, handle

    def open(self, cls, *arguments, **options):
        result, handle = self.try_open(cls, *arguments, **options)
        assert result == C.OK, self.open_error()
        return handle

    def close(self, handle):
        cls = next(cls for cls, each in self._opened if each is handle)
        getattr(self, f"{cls}_close")(handle)
        handle.value = None

    def close_all(self):
        for _, handle in self._opened:
            self.close(handle)

    def get(self, cls, handle, *rest, capacity=1 << 16):
        """The result, and the item or else its size."""
        buffer, size = ctypes.create_string_buffer(capacity), ctypes.c_size_t()
        result = getattr(self, f"{cls}_get")(handle, buffer, capacity, ctypes.byref(size), *rest)
        return result, buffer.raw[: size.value] if result >= 0 else size.value

    def value(self, function, *arguments, kind=ctypes.c_int64):
        """What a call leaves in its last argument."""
        found = kind()
        assert getattr(self, function)(*arguments, ctypes.byref(found)) == C.OK
        return found.value
