"""A built extension: its data, its instructions, and where in the source each is from."""

import functools
import re
from dataclasses import dataclass, replace
from pathlib import Path

from elftools.elf.elffile import ELFFile

from recipe import run

_CP15 = {"cr7, cr10, {5}": "dmb", "cr7, cr10, {4}": "dsb", "cr7, cr5, {4}": "isb"}
_MARKER = "_translation_unit"


@dataclass(frozen=True)
class Instruction:
    address: int
    mnemonic: str
    operands: str
    is_thumb: bool = False

    @property
    def text(self) -> str:
        return f"{self.mnemonic} {self.operands}".strip()

    def __str__(self) -> str:
        return f"{self.address:x}: {self.text}"


@dataclass(frozen=True)
class Function:
    name: str
    start: int
    end: int
    backend: str | None  # None for the code that all backends share.
    file: str


@dataclass(frozen=True)
class Frame:
    function: str
    file: str
    line: int


def _parse(line: str, is_a32: bool) -> Instruction | None:
    found = re.match(r"\s*([0-9a-f]+):\t([0-9a-f ]+)\t(\S[^\t]*)\t?(.*)", line)
    if not found or found[3].startswith("."):
        return None
    mnemonic, operands = found[3].strip(), re.split(r"\s@|//|;", found[4])[0].strip()
    if mnemonic == "mcr":  # The ARMv6 barriers get the names of their successors.
        for registers, barrier in _CP15.items():
            if operands.startswith("15, 0") and operands.endswith(registers):
                mnemonic, operands = barrier, "cp15"
    if operands in ("un", "unst"):  # The old names of these options.
        operands = operands.replace("un", "nsh")
    if (mnemonic, operands) == ("isb", "sy"):
        operands = ""
    return Instruction(
        int(found[1], 16), mnemonic, operands, is_a32 and len(found[2].split()[0]) != 8
    )


class Library:
    def __init__(self, path: Path, tools: str = "") -> None:
        """`tools` is the prefix of the binutils for its architecture."""
        self.path, self._tools = path, tools
        with open(path, "rb") as file:
            elf = ELFFile(file)
            self.word = elf.elfclass // 8
            self._segments = [(s["p_vaddr"], s.data()) for s in elf.iter_segments("PT_LOAD")]
            relocations = elf.get_section_by_name(".rela.dyn")
            self._addends = (
                {r["r_offset"]: r["r_addend"] for r in relocations.iter_relocations()}
                if relocations
                else {}
            )
            self._read_symbols(elf)

    @functools.cached_property
    def code(self) -> dict[int, Instruction]:
        listing = run(f"{self._tools}objdump", "-d", self.path)
        parsed = (_parse(line, self.word == 4) for line in listing.splitlines())
        return {instruction.address: instruction for instruction in parsed if instruction}

    def _read_symbols(self, elf: ELFFile) -> None:
        self.symbols: dict[str, int] = {}
        self.sizes: dict[int, int] = {}  # Of the data at each address.
        self.functions: dict[int, Function] = {}
        # By backend, file and name: the compiler may give two functions one address.
        self.named: dict[tuple[str | None, str, str], Function] = {}
        files: list[tuple[str, list]] = [("", [])]
        for symbol in elf.get_section_by_name(".symtab").iter_symbols():
            if symbol["st_info"]["type"] == "STT_FILE":
                files.append((symbol.name, []))
            files[-1][1].append(symbol)
            self.symbols[symbol.name] = symbol["st_value"]
            if symbol["st_info"]["type"] == "STT_OBJECT":
                self.sizes[symbol["st_value"]] = symbol["st_size"]
        backends = sorted(
            (name.removesuffix(_MARKER) for name in self.symbols if name.endswith(_MARKER)), key=len
        )
        found = []
        for file, symbols in files:
            marked = (s.name.removesuffix(_MARKER) for s in symbols if s.name.endswith(_MARKER))
            backend = next(marked, None)
            for symbol in symbols:
                if symbol["st_info"]["type"] == "STT_FUNC" and symbol["st_size"]:
                    start = symbol["st_value"] & ~int(self.word == 4)  # Less the Thumb bit.
                    name, end = symbol.name, start + symbol["st_size"]
                    # An exported function has its backend in its name, and no file of its own.
                    if owners := [each for each in backends if name.startswith(f"{each}_")]:
                        name = name.removeprefix(f"{owners[-1]}_")
                        found.append(Function(name, start, end, owners[-1], ""))
                    else:
                        found.append(Function(name, start, end, backend, file))
        frames = self.frames([each.start for each in found if each.backend and not each.file])
        for each in found:
            if each.start in frames:
                each = replace(each, file=Path(frames[each.start][-1].file).name)
            self.functions[each.start] = self.named[each.backend, each.file, each.name] = each

    def _bytes_at(self, address: int) -> bytes:
        return next(
            data[address - at : address - at + 200]
            for at, data in self._segments
            if at <= address < at + len(data)
        )

    def pointer(self, address: int) -> int:
        return self._addends.get(address) or int.from_bytes(
            self._bytes_at(address)[: self.word], "little"
        )

    def string(self, address: int) -> str:
        return self._bytes_at(address).split(b"\0")[0].decode()

    def frames(self, addresses: list[int]) -> dict[int, list[Frame]]:
        """For each address, the functions that were inlined there, the innermost first."""
        asked = "".join(f"{address:x}\n" for address in addresses)
        answer = run(f"{self._tools}addr2line", "-afi", "-e", self.path, text=asked)
        found = {}
        for address, lines in re.findall(r"^0x(\w+)\n((?:(?!0x).*\n)+)", answer, re.MULTILINE):
            frames = re.findall(r"(.*)\n(?:.*/(?=csrc/))?(.*):(\d*).*\n", lines)
            found[int(address, 16)] = [Frame(name, file, int(n or 0)) for name, file, n in frames]
        return found

    def body(self, function: Function) -> list[Instruction]:
        return [self.code[at] for at in range(function.start, function.end) if at in self.code]
