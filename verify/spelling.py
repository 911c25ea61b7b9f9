"""The instructions that each ARM backend is documented to execute for each operation of arch.h."""

import re
from collections.abc import Iterator

from flow import LSE
from library import Instruction

ORDERS = ["RELAXED", "ACQUIRE", "RELEASE", "ACQ_REL", "SEQ_CST"]
WIDTHS = [8, 16, 32, 64]
# In the order of enum atomic_update.
UPDATES = ["exchange", "add", "and", "or", "xor", "smin", "smax", "umin", "umax"]
BARRIERS = ("dmb", "dsb", "isb")

_LSE = {name: f"ld{name}" for name in UPDATES}
_LSE |= {"exchange": "swp", "and": "ldclr", "or": "ldset", "xor": "ldeor", "cas": "cas"}
FULL_BARRIERS = ("barrier_take", "barrier_give", "fence_after_update")

Events = tuple[str, ...]


class Spelling:
    """The documented instructions of one backend (docs/memory-ordering.md)."""

    def __init__(self, backend: str) -> None:
        self.backend, self.is_v8 = backend, backend.startswith("armv8")
        self.is_a64 = self.is_v8 and backend != "armv8_a32"

    def barrier(self, name: str, option: str = "ish") -> str:
        if self.backend == "armv6":
            return f"{name} cp15"
        if self.backend == "armv7" and option.endswith("ld"):
            option = option.removesuffix("ld") or "sy"
        return f"{name} {option}".strip()

    def sized(self, mnemonic: str, bits: int) -> str:
        return mnemonic + {8: "b", 16: "h", 32: "", 64: " x" if self.is_a64 else "d"}[bits]

    def around(self, order: str, *events: str) -> Events:
        """ARMv6 and ARMv7 have barriers where ARMv8 has letters."""
        before = order in ("RELEASE", "ACQ_REL", "SEQ_CST") and not self.is_v8
        after = order in ("ACQUIRE", "ACQ_REL", "SEQ_CST") and not self.is_v8
        return (self.barrier("dmb"),) * before + events + (self.barrier("dmb"),) * after

    def fence(self, order: str) -> Events:
        if order == "RELAXED":
            return ()
        for_qemu = ("ldrex", "strex") if (self.backend, order) == ("armv6", "SEQ_CST") else ()
        return (self.barrier("dmb", "ishld" if order == "ACQUIRE" else "ish"), *for_qemu)

    def letters(self, order: str) -> tuple[str, str]:
        acquires, releases = (
            order not in ("RELAXED", "RELEASE"),
            order not in ("RELAXED", "ACQUIRE"),
        )
        return "a" * (acquires and self.is_v8), "l" * (releases and self.is_v8)

    def pair(self, order: str, bits: int) -> Events:
        acquire, release = self.letters(order)
        if self.is_a64:
            return self.sized(f"ld{acquire}xr", bits), self.sized(f"st{release}xr", bits)
        return self.sized(f"ld{acquire or 'r'}ex", bits), self.sized(f"st{release or 'r'}ex", bits)

    def update(self, name: str, order: str, bits: int) -> Events:
        if self.backend == "armv8_lse":
            return (self.sized(_LSE[name] + "".join(self.letters(order)), bits),)
        return self.around(order, *self.pair(order, bits))

    def compare_exchange(self, order: str, bits: int) -> list[Events]:
        mismatch = (
            [] if self.backend == "armv8_lse" else [self.around(order, self.pair(order, bits)[0])]
        )
        return [self.update("cas", order, bits), *mismatch]

    def load(self, order: str, bits: int) -> Events:
        if self.is_a64:
            return (self.sized("ldr" if order == "RELAXED" else "ldar", bits),)
        order = "RELAXED" if order == "RELAXED" else "ACQUIRE"
        narrow = self.sized(f"ld{self.letters(order)[0] or 'r'}", bits)
        return self.around(order, self.pair(order, bits)[0] if bits == 64 else narrow)

    def store(self, order: str, bits: int) -> Events:
        if bits == 64 and not self.is_a64:
            return self.update("exchange", order, bits)
        ordered = "stlr" if self.is_a64 else "stl"
        store = self.sized(ordered if self.is_v8 and order != "RELAXED" else "str", bits)
        released = self.around("RELAXED" if order == "RELAXED" else "RELEASE", store)
        return released + (self.fence(order) if order == "SEQ_CST" else ())

    def sequences(self, operation: str, order: str, bits: int) -> list[Events]:
        """What arch_<operation> may execute. A compare-and-swap's last is for a mismatch."""
        if operation in FULL_BARRIERS:
            return [(self.barrier("dmb"),)]
        if operation == "fence":
            return [self.fence(order)]
        if operation in ("load", "store"):
            return [getattr(self, operation)(order, bits)]
        if operation in ("cas", "cas_once"):
            return self.compare_exchange(order, bits)
        return [self.update(operation, order, bits)]


def spelt(instruction: Instruction, mnemonic: str | None = None) -> str:
    """A barrier or an access, as a Spelling has it."""
    mnemonic = mnemonic or instruction.mnemonic
    if mnemonic in BARRIERS:
        return instruction.text
    data = instruction.operands.split("[")[0].split(", ")[-2]
    return f"{mnemonic} x" if data.startswith("x") else mnemonic


def weakenings(instruction: Instruction) -> Iterator[tuple[str, str]]:
    """The instruction without each ordering that it has."""
    mnemonic, operands = instruction.mnemonic, instruction.operands
    if mnemonic in BARRIERS:
        yield "nop", ""
        if operands in ("ish", "sy"):
            yield mnemonic, "ishst"
    elif found := re.fullmatch(r"(ld)a(x?r[bh]?)|(st)l(x?r[bh]?)", mnemonic):
        yield "".join(filter(None, found.groups())), operands
    elif found := re.fullmatch(r"(?:(ld)a|(st)l)((?:ex)?[bhd]?)", mnemonic):
        yield f"{found[1] or found[2]}r{found[3]}", operands
    elif (found := LSE.match(mnemonic)) and found[4]:
        for kept in {"al": ["a", "l"]}.get(found[4], [""]):
            yield mnemonic[: found.start(4)] + kept + mnemonic[found.end(4) :], operands
