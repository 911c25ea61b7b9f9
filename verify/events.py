"""Which instructions of a backend are *events*: barriers, and accesses to shared words.

A relaxed load looks like any other, so the debugging information says which came from csrc/arch.
"""

import re
from dataclasses import dataclass

from flow import LOAD_EXCLUSIVE, LSE, STORE_EXCLUSIVE, registers, target_of
from library import Frame, Function, Instruction, Library
from spelling import BARRIERS, spelt

ARCH = "csrc/arch/"
_ATOMIC = (LOAD_EXCLUSIVE, STORE_EXCLUSIVE, LSE, re.compile(r"lda|stl"))
_PLAIN = re.compile(r"(ldr|str)[bh]? \w+, \[(?!sp|pc)\w+]")


@dataclass(frozen=True)
class Event:
    text: str
    primitive: str  # The arch_ function that the core called for it, if any.
    file: str
    line: int


def _may_be_event(instruction: Instruction) -> bool:
    return (
        instruction.mnemonic in BARRIERS
        or any(pattern.match(instruction.mnemonic) for pattern in _ATOMIC)
        or bool(_PLAIN.fullmatch(instruction.text))
    )


def _fetches_an_address(body: list[Instruction], frames: dict[int, list[Frame]]) -> bool:
    """Whether body[0] only finds the word for an access that follows, on the same line."""
    first, derived = body[0], set(registers(body[0].operands)[:1])
    for instruction in body[1:32]:
        used = registers(instruction.operands)
        if instruction.mnemonic in ("b", "ret"):
            break
        if frames.get(instruction.address) == frames[first.address] and "[" in instruction.operands:
            return used[-1] in derived
        if instruction.mnemonic in ("add", "mov") and derived & set(used[1:]):
            derived.add(used[0])
    return False


def _borrows_a_line(body: list[Instruction], frames: dict[int, list[Frame]]) -> bool:
    """Whether body[0] and body[1] are loads of which only one can be the line's own. The compiler
    may give a load that it has moved the place of its neighbour."""
    pair = [each for each in body[:2] if each.mnemonic == "ldr" and each.address in frames]
    return len(pair) == 2 and frames[pair[0].address] == frames[pair[1].address]


def _event(body: list[Instruction], frames: dict[int, list[Frame]]) -> Event | None:
    instruction, stack = body[0], frames[body[0].address]
    depth = next((i for i, frame in enumerate(stack) if not frame.file.startswith(ARCH)), 0)
    primitive = stack[depth - 1].function if depth else ""
    if primitive.startswith("arch_spin_"):  # The model has C in their place; see rules.py.
        return None
    if plain := _PLAIN.fullmatch(instruction.text):
        is_load = plain[1] == "ldr"
        if not stack[0].function.startswith("arch_load" if is_load else "arch_store"):
            return None
        if is_load and (_fetches_an_address(body, frames) or _borrows_a_line(body, frames)):
            return None
    return Event(spelt(instruction), primitive, stack[depth].file, stack[depth].line)


def _shape(function: Function, body: list[Instruction]) -> tuple[str, ...]:
    return function.file, *(each.mnemonic if target_of(each) else each.text for each in body)


def events_in(library: Library, functions: list[Function]) -> dict[int, Event]:
    bodies = {function: library.body(function) for function in functions}
    frames = library.frames(
        [i.address for body in bodies.values() for i in body if _may_be_event(i)]
    )

    def has_lines(body: list[Instruction]) -> bool:
        return any(len(frames.get(instruction.address, ())) > 1 for instruction in body)

    # When the compiler finds two functions equal, it describes only one of them.
    described = {_shape(each, body): body for each, body in bodies.items() if has_lines(body)}
    found = {}
    for function, body in bodies.items():
        twin = body if has_lines(body) else described.get(_shape(function, body), body)
        for index, instruction in enumerate(twin):
            if instruction.address in frames and (event := _event(twin[index:], frames)):
                found[body[index].address] = event
    return found
