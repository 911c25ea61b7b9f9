"""Following every path through A32 and A64 code.

Small constants and the flags that come from them are tracked, so that a path is dropped only if it
provably cannot be taken. A store-exclusive both succeeds and fails. Everything else is unknown.
"""

import functools
import operator
import re
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace

from library import Function, Instruction, Library

WORD = "word"  # The value of a register that holds the function's first argument.
_MOST_STATES = 200_000

_OPPOSITES = {"eq": "ne", "cs": "cc", "mi": "pl", "vs": "vc", "hi": "ls", "ge": "lt", "gt": "le"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}
_COMPARISONS = {
    "eq": operator.eq,
    "cs": operator.ge,
    "hi": operator.gt,
    "ge": operator.ge,
    "gt": operator.gt,
    "mi": operator.lt,
}
_CONDITIONAL = re.compile(
    r"(b|bl|bx|blx|pop|push|mov|movw|movt|mvn|cmp|cmn|tst|teq|add|sub|rsb|and|orr|eor|bic|lsl|lsr|asr|uxt[bh]"
    rf"|(?:ldr|str)(?:b|h|d|sb|sh)?|ldm|stm)(s?)({'|'.join(_OPPOSITES)})"
)
_TESTS = ("cbz", "cbnz", "tbz", "tbnz")
_REGISTER = re.compile(r"\b(?:[rwx](\d+)|(ip|lr|fp|sl|sb))\b")
_WRITES_NO_REGISTER = re.compile(
    r"st(?!rex|l?xr)|push|cm[pn]|ccm[pn]|tst|teq|dmb|dsb|isb|nop|wf[ei]|sev|yield"
)
_SETS_FLAGS = re.compile(
    r"cm[pn]|ccm[pn]|tst|teq|(add|sub|rsb|and|orr|eor|bic|mov|mvn|neg|adc|sbc|lsl|lsr|asr|mul)s$"
)

LOAD_EXCLUSIVE = re.compile(r"ldrex|lda?xr|lda?xp|ldaex")
STORE_EXCLUSIVE = re.compile(r"strex|stl?xr|stl?xp|stlex")
LSE = re.compile(r"(cas|casp|swp|(ld|st)(add|clr|set|eor|smin|smax|umin|umax))(a|l|al)?[bh]?$")
MEMORY = re.compile(r"ld|st|v?push|v?pop|vld|vst|cas|swp|prfm|pld")


def registers(text: str) -> list[str]:
    return [number or alias for number, alias in _REGISTER.findall(text)]


def split_condition(library: Library, instruction: Instruction) -> tuple[str, str | None]:
    """The mnemonic without its condition, and the condition."""
    if instruction.mnemonic.startswith("b."):
        return "b", instruction.mnemonic[2:]
    if library.word == 4 and (found := _CONDITIONAL.fullmatch(instruction.mnemonic)):
        return found[1] + found[2], found[3]
    return instruction.mnemonic, None


def target_of(instruction: Instruction) -> int | None:
    found = re.search(r"([0-9a-f]+) <", instruction.operands)
    return int(found[1], 16) if found else None


def _returns(mnemonic: str, operands: str) -> bool:
    return (
        mnemonic == "ret"
        or (mnemonic, operands) == ("bx", "lr")
        or (mnemonic in ("pop", "ldm") and "pc" in operands)
    )


@dataclass(frozen=True)
class Transfer:
    """Where control can go from an instruction, whatever the registers hold."""

    successors: tuple[int, ...] = ()
    returns: bool = False  # A jump out of the file counts.
    callee: int = 0  # A function in the same file of the same backend, which it calls.


def _cases(library: Library, function: Function) -> Iterator[int]:
    """Where a switch's table could lead: to any branch's target, or to just after a branch."""
    for instruction in library.body(function):
        mnemonic = instruction.mnemonic
        if mnemonic in ("b", "br") or _returns(mnemonic, instruction.operands):
            yield instruction.address + 4
        if function.start <= (target := target_of(instruction) or 0) < function.end:
            yield target


@functools.cache
def transfer(library: Library, function: Function, instruction: Instruction) -> Transfer:
    mnemonic, condition = split_condition(library, instruction)
    operands, target = instruction.operands, target_of(instruction)
    following = (instruction.address + 4,) * (instruction.address + 4 < function.end)
    otherwise = following if condition or mnemonic in _TESTS else ()
    other = library.functions.get(target)
    stays = not other or (other.backend, other.file) == (function.backend, function.file)
    is_tail_call = mnemonic == "bx" or instruction.text in ("br x16", "br x17")
    if is_tail_call or _returns(mnemonic, operands):
        return Transfer(otherwise, returns=True)
    if mnemonic == "br" or operands.startswith("pc,"):
        return Transfer((*otherwise, *_cases(library, function)))
    if mnemonic == "b" or mnemonic in _TESTS:
        if stays and "@plt" not in operands:
            return Transfer((*otherwise, target))
        return Transfer(otherwise, returns=True)
    if mnemonic == "bl" and other and stays:
        return Transfer(otherwise, callee=target)
    return Transfer(following)


@dataclass(frozen=True)
class Step:
    """An instruction as it ran on one path."""

    instruction: Instruction
    mnemonic: str  # Without its condition.
    on_word: bool  # It accesses memory through the function's first argument.
    failed: bool = False  # A store-exclusive that did not store.


@dataclass(frozen=True)
class _State:
    at: int
    known: frozenset[tuple[str, object]]  # Registers, and conditions of the flags.
    summary: Hashable
    callers: tuple[int, ...] = ()


def _forget_flags(known: dict[str, object]) -> None:
    for condition in _OPPOSITES:
        known.pop(condition, None)


def _value(known: dict[str, object], operand: str) -> object:
    if operand in ("wzr", "xzr"):
        return 0
    if re.fullmatch(r"#(0x[0-9a-f]{1,7}|\d{1,9})", operand):
        return int(operand[1:], 0)
    return known.get(registers(operand)[0]) if _REGISTER.fullmatch(operand) else None


def _execute(known: dict[str, object], mnemonic: str, operands: str) -> None:
    parts = operands.split(", ")
    values = [_value(known, part) for part in parts]
    if _SETS_FLAGS.match(mnemonic):
        _forget_flags(known)
    if mnemonic == "cmp" and len(parts) == 2 and all(isinstance(value, int) for value in values):
        for condition, compare in _COMPARISONS.items():
            known[condition], known[_OPPOSITES[condition]] = compare(*values), not compare(*values)

    if mnemonic.startswith(("pop", "ldm")):
        written = registers(operands)
    elif mnemonic.startswith(("ldp", "ldrd", "ldrexd", "ldaexd", "umull", "smull")) or LSE.match(
        mnemonic
    ):
        written = registers(operands.split("[")[0])
        if mnemonic.endswith("d") and written[0].isdigit():  # The odd register may be implied.
            written.append(str(int(written[0]) + 1))
    else:
        written = [] if _WRITES_NO_REGISTER.match(mnemonic) else registers(parts[0])
    if "!" in operands or "], " in operands:
        written += registers(operands.split("[")[-1])[:1]
    for register in written:
        known.pop(register, None)
    if mnemonic == "mov" and len(parts) == 2 and values[1] is not None and written:
        known[written[0]] = values[1]


class Walk:
    """Folds `advance` over every path from `entry`, and notes (summary, result) at returns."""

    def __init__(
        self,
        library: Library,
        entry: int,
        advance: Callable[[Hashable, Step], Hashable],
        start: Hashable,
        arguments: dict[int, int] | None = None,
    ) -> None:
        self.library, self.advance = library, advance
        self.backend = library.functions[entry].backend
        self.ends: set[tuple[Hashable, object]] = set()
        self.visited: set[int] = set()
        known = {"0": WORD} | {str(number): value for number, value in (arguments or {}).items()}
        pending, seen = [_State(entry, frozenset(known.items()), start)], set()
        while pending:
            state = pending.pop()
            if state not in seen and state.summary is not None:  # None abandons a path.
                seen.add(state)
                assert len(seen) < _MOST_STATES, "too many paths"
                pending.extend(self._successors(state))

    def _successors(self, state: _State) -> Iterator[_State]:
        instruction = self.library.code.get(state.at)
        if instruction is None:  # Data, after a call that never returns.
            return
        self.visited.add(state.at)
        known = dict(state.known)
        mnemonic, condition = split_condition(self.library, instruction)
        if not condition:
            yield from self._run(state, known, instruction, mnemonic)
            return
        for holds in [known[condition]] if condition in known else [True, False]:
            assumed = known | {condition: holds, _OPPOSITES[condition]: not holds}
            if holds:
                yield from self._run(state, assumed, instruction, mnemonic)
            else:
                yield replace(state, at=state.at + 4, known=frozenset(assumed.items()))

    def _run(
        self, state: _State, known: dict[str, object], instruction: Instruction, mnemonic: str
    ) -> Iterator[_State]:
        operands = instruction.operands
        target = target_of(instruction)
        following = state.at + 4

        def go(at: int, **changes: object) -> _State:
            return replace(state, at=at, known=frozenset(known.items()), **changes)

        if mnemonic in _TESTS:
            value = known.get(registers(operands)[0]) if mnemonic[0] == "c" else None
            for zero in [value == 0] if isinstance(value, int) else [True, False]:
                yield go(target if zero == ("n" not in mnemonic) else following)
            return

        returns = _returns(mnemonic, operands)
        if (mnemonic, operands) in (("br", "x16"), ("br", "x17")):  # Kept for tail calls.
            known, returns = {}, True
        elif mnemonic in ("b", "bl", "blx", "blr"):
            callee = self.library.functions.get(target)
            is_local = mnemonic == "b" and not callee and "@plt" not in operands
            if is_local or (callee and callee.backend == self.backend):
                yield go(target, callers=state.callers + (following,) * (mnemonic != "b"))
                return
            _forget_flags(known)  # A call out of the backend, which holds no barrier of ours.
            for register in [*map(str, range(4 if self.library.word == 4 else 19)), "ip", "lr"]:
                known.pop(register, None)
            returns = mnemonic == "b"
        elif not returns:
            assert mnemonic not in ("br", "bx") and not operands.startswith("pc"), (
                f"cannot follow {instruction}"
            )
            base = registers(operands.split("[")[1])[:1] if "[" in operands else []
            step = Step(instruction, mnemonic, bool(base) and known.get(base[0]) == WORD)
            _execute(known, mnemonic, operands)
            for failed in [0, 1] if STORE_EXCLUSIVE.match(mnemonic) else [None]:
                if failed is not None:
                    known[registers(operands)[0]] = failed
                yield go(
                    following,
                    summary=self.advance(state.summary, replace(step, failed=bool(failed))),
                )
            return

        if not returns:
            yield go(following)
        elif state.callers:
            known = {"0": known["0"]} if "0" in known else {}
            yield go(state.callers[-1], callers=state.callers[:-1])
        else:
            self.ends.add((state.summary, known.get("0")))
