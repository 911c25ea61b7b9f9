"""Whether each barrier holds the compiler back too, which the machine code cannot show: one that
does not may come out right today, and wrong after any change nearby.

There are two checks. One reads every asm statement that the compiler is given. The other asks the
compiler what it still knows of memory after each operation that orders.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from recipe import COMMANDS, run

_STRING = r'"(?:\\.|[^"\\])*"'
_TOKEN = re.compile(rf"{_STRING}|'(?:\\.|[^'\\])*'|[():]")
_ASM = re.compile(r"\b(?:__)?asm(?:__)?\b([\w\s]*)\(")
_LINE_MARKER = re.compile(r'^# (\d+) "(.*)".*\n', re.MULTILINE)

# The only instructions that a statement may hold without a "memory" clobber. They are relaxed
# accesses and arithmetic. Every access orders on x86-64.
_UNORDERED_ON_ARM = re.compile(
    r"(ldr|str|ldrex|strex|ldxr|stxr)[bhd]?|mrs|cbn?z|b\.?(ne|eq|lo|hs|cs|cc)?"
    r"|(mov|cmp|add|adc|sub|sbc|and|orr|eor|lsl|csel)s?(eq|ne|lt|ge|lo|hs)?"
)
_UNORDERED_ON_X86 = re.compile("prefetchw")


@dataclass(frozen=True)
class Statement:
    place: str
    template: str
    is_volatile: bool
    clobbers_memory: bool

    def orders(self, backend: str) -> bool:
        unordered = _UNORDERED_ON_X86 if backend == "x86_64" else _UNORDERED_ON_ARM
        lines = re.split(r"\\n|;|\d+:", self.template)
        mnemonics = [line.split()[0] for line in lines if line.strip()]
        return not mnemonics or not all(map(unordered.fullmatch, mnemonics))


def preprocess(backend: str, file: str, *flags: str) -> str:
    return run(*COMMANDS[backend], *flags, "-E", file)


def ours(preprocessed: str) -> Iterator[tuple[str, int, str]]:
    """The pieces that came from this project: file, first line and text."""
    _, *fields = _LINE_MARKER.split(preprocessed)
    for line, file, text in zip(fields[::3], fields[1::3], fields[2::3], strict=True):
        if "csrc/" in file:
            yield file, int(line), text


def _sections(text: str, start: int) -> list[list[str]]:
    """The strings in each of an asm statement's colon-separated parts."""
    sections, depth = [[]], 1
    for token in (found[0] for found in _TOKEN.finditer(text, start)):
        depth += {"(": 1, ")": -1}.get(token, 0)
        if depth == 0:
            break
        if depth == 1 and token == ":":
            sections.append([])
        elif token.startswith('"'):
            sections[-1].append(token[1:-1])
    return sections


def statements(preprocessed: str) -> Iterator[Statement]:
    pieces = list(ours(preprocessed))
    whole, offset = "".join(text for _, _, text in pieces), 0
    for file, line, text in pieces:
        for found in _ASM.finditer(text):
            if re.search(r"\bregister\b[^;]*$", text[max(0, found.start() - 80) : found.start()]):
                continue  # It only names a variable's register.
            template, outputs, _, clobbers, *_ = *_sections(whole, offset + found.end()), [], [], []
            place = f"{file}:{line + text.count(chr(10), 0, found.start())}"
            is_volatile = "volatile" in found[1] or not outputs
            yield Statement(place, "".join(template), is_volatile, "memory" in clobbers)
        offset += len(text)


def loose_statements(backend: str, preprocessed: str) -> set[str]:
    return {
        f"{statement.place}: {statement.template}"
        for statement in statements(preprocessed)
        if statement.orders(backend) and not (statement.is_volatile and statement.clobbers_memory)
    }


def _ordering_calls(preprocessed: str) -> Iterator[str]:
    """A call of each arch_ function that takes an order, in each order, or that is a barrier."""
    text = "".join(text for _, _, text in ours(preprocessed))
    for name, parameters in re.findall(r"\b(arch_\w+)\(((?:[^(){};]|\(\(\w+\)\))*)\) *\{", text):
        if "enum order" in parameters:
            orders = ["ACQUIRE", "RELEASE", "ACQ_REL", "SEQ_CST"]
            orders = [o for o in orders if "load" not in name or o in ("ACQUIRE", "SEQ_CST")]
            orders = [o for o in orders if "store" not in name or o in ("RELEASE", "SEQ_CST")]
        elif re.search("barrier|fence|spin|device", name):
            orders = [""]
        else:
            continue
        kinds = [each for each in parameters.split(",") if each.strip() != "void"]
        arguments = [
            f"(void *)&words[{index}]" if "*" in kind else "{}" if "order" in kind else "number"
            for index, kind in enumerate(kinds)
        ]
        yield from map(f"{name}({', '.join(arguments)})".format, orders)


def leaky_calls(backend: str, preprocessed: str) -> tuple[list[str], int]:
    """Those across which the compiler remembers a plain variable, and how many were tried.

    The last probe is the control. It does nothing, and so must leak.
    """
    calls = [*_ordering_calls(preprocessed), "(void)0"]
    probes = "".join(
        f"void leaks_{index}(void);\n"
        f"void probe_{index}(int number) {{\n"
        f"    data = 1; {call}; if (__builtin_constant_p(data)) leaks_{index}();\n}}\n"
        for index, call in enumerate(calls)
    )
    source = f"{preprocessed}\nint data;\nuint64_t words[8];\n{probes}"
    options = ["-O1", "-g0", "-w", "-S", "-x", "cpp-output", "-", "-o", "-"]
    assembly = run(*COMMANDS[backend], *options, text=source)
    *leaky, control = sorted({int(index) for index in re.findall(r"leaks_(\d+)", assembly)})
    assert control == len(calls) - 1, "this compiler does not fold the probes"
    return [calls[index] for index in leaky], control
