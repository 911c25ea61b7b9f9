"""Watching the installed extension's binding from below. binding/spy.c says how."""

import contextlib
import ctypes
import gc
import re
from collections.abc import Iterator
from ctypes import c_char_p, c_int, c_size_t, c_void_p
from pathlib import Path

from elftools.elf.elffile import ELFFile

import armsync
from library import Library
from recipe import run, sources
from tables import Entry, entries

_PLAIN, _LENDS_SLOT, _ENDS_SLOT, _LENDS_NODE, _ENDS_NODE = range(5)
_STAND_INS = {
    "syscall": "aliasing_syscall",
    "mmap64": "guarding_mmap",
    "munmap": "unguarding_munmap",
}


def _role(entry: Entry) -> tuple[int, int]:
    """What an entry does with a payload, and which parameter says where that is."""
    types = entry.parameters
    if "slot*" in types:
        return _LENDS_SLOT if "waiter*" in types else _ENDS_SLOT, types.index("slot*")
    for kind, role in (("char**", _LENDS_NODE), ("char*", _ENDS_NODE)):
        if kind in types and types[0] == "stack*":
            return role, types.index(kind)
    return _PLAIN, 0


def _imports_of(path: str, name: str) -> list[int]:
    """Where the library keeps the address of a function of the C library."""
    with open(path, "rb") as file:
        elf = ELFFile(file)
        symbols = elf.get_section_by_name(".dynsym")
        return [
            each["r_offset"]
            for section in elf.iter_sections("SHT_RELA")
            for each in section.iter_relocations()
            if each["r_info_sym"] and symbols.get_symbol(each["r_info_sym"]).name == name
        ]


class Spy:
    """There can be one in a process, and it stays. Objects made before it may bypass it."""

    def __init__(self, folder: Path) -> None:
        assert ctypes.sizeof(c_void_p) == 8, "the spy needs a 64-bit Python"
        flags = ["-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", "-D_GNU_SOURCE", "-Icsrc"]
        run("gcc", *flags, *sources("verify/binding/*.c"), "-o", folder / "spy.so")
        self._native = ctypes.PyDLL(str(folder / "spy.so"))
        self._native.replace.restype = c_void_p
        self._native.start()

        path = armsync._native.__file__
        library = Library(Path(path))
        loaded = ctypes.cast(ctypes.CDLL(path).PyInit__native, c_void_p).value
        self._base = loaded - library.symbols["PyInit__native"]
        self._library, self._backend = library, armsync.backend().replace("-", "_")
        self.entries = entries(library, self._backend)
        self._names = list(self.entries)
        for name, entry in self.entries.items():
            may_block = "waiter*" in entry.parameters and not name.startswith("waiter.")
            self._native.wrap(self._slot(name), *_role(entry), may_block)
        for function, stand_in in _STAND_INS.items():
            slots = _imports_of(path, function)
            assert slots, f"the extension was expected to call {function}"
            for slot in slots:
                self._native.replace(c_void_p(self._base + slot), self._native[stand_in])

    def _slot(self, name: str) -> c_void_p:
        return c_void_p(self._base + self.entries[name].slot)

    def _counter(self, name: str) -> c_int:
        return c_int.in_dll(self._native, name)

    @property
    def blocked(self) -> int:
        """How many attempts of the main thread have been blocked so far."""
        return self._counter("blocked_count").value

    def peek(self) -> list[str]:
        """The entries that the main thread has reached since the last `take`."""
        calls = ctypes.pointer(self._counter("calls"))[: self._counter("call_count").value]
        return [self._names[index] for index in calls]

    def take(self) -> list[str]:
        """The same, after which it starts afresh. Raises if memory has been misused meanwhile."""
        reached, fault = self.peek(), c_char_p.in_dll(self._native, "fault")
        text, fault.value, self._counter("call_count").value = fault.value, None, 0
        assert not text, text.decode()
        return reached

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Guards all shared memory. No object may be made or freed inside."""
        gc.disable()
        maps = Path("/proc/self/maps").read_text()
        for start, end in re.findall(r"^(\w+)-(\w+) rw-s", maps, re.MULTILINE):
            self._native.guard(c_void_p(int(start, 16)), c_size_t(int(end, 16) - int(start, 16)))
        self._counter("open_loans").value = self._counter("call_count").value = 0
        c_char_p.in_dll(self._native, "fault").value = None
        try:
            yield
        finally:
            self._native.end_guards()
            gc.enable()
            self.take()
        assert self._counter("open_loans").value == 0, "the binding kept a payload"

    @contextlib.contextmanager
    def lending_under(self, takes: str, gives: str) -> Iterator[None]:
        """Shared memory may be touched between these entries, as a Value's data is."""
        taking, releasing = self._counter("taking"), self._counter("releasing")
        taking.value, releasing.value = self._names.index(takes), self._names.index(gives)
        try:
            yield
        finally:
            taking.value = releasing.value = -1

    # Mutants.

    @contextlib.contextmanager
    def diverted(self, name: str, to: str) -> Iterator[None]:
        """As if the binding called one entry wherever it means to call another."""
        was = self._native.replace(self._slot(name), c_void_p.from_address(self._slot(to).value))
        try:
            yield
        finally:
            self._native.replace(self._slot(name), c_void_p(was))

    @contextlib.contextmanager
    def mutated(self, part: str, mutant: str, **settings: int) -> Iterator[None]:
        """With one of binding/mutants.c above that part of the core."""
        for name, value in settings.items():
            self._counter(name).value = value
        first = next(name for name in self.entries if name.startswith(f"{part}."))
        size = self._library.sizes[self._library.symbols[f"{self._backend}_{part}"]]
        kept = ctypes.string_at(self._slot(first), size)
        self._native[mutant](self._slot(first))
        try:
            yield
        finally:
            ctypes.memmove(self._slot(first), kept, size)
