"""Building the scenarios and the real core into a program, for Relacy or for ThreadSanitizer."""

from pathlib import Path

from recipe import COMMANDS, CORE, SELECTOR, in_parallel, is_algorithm, run, sources
from spelling import UPDATES, WIDTHS

_THREADS = "verify/scenarios/threads.c"
_SCENARIOS = [file for file in sources("verify/scenarios/*.c") if file != _THREADS]
_SYSTEM = [SELECTOR, *sources("csrc/os/**/*.c")]
_FLAGS = [
    *("-g", "-O1", "-Wall", "-Wextra", "-Werror", "-Wno-missing-field-initializers"),
    *("-fno-strict-aliasing", "-D_GNU_SOURCE", "-DBACKEND=c11", "-DBACKEND_c11"),
    *("-Icsrc", "-Iverify/scenarios", "-include", "verify/scenarios/small.h"),
]
_LINKED = ["-no-pie", "-lstdc++"]
_COUNTED = ["-fprofile-instr-generate", "-fcoverage-mapping", "-w"]


def _build(program: Path, units: dict[str, list[str]], *link_flags: str) -> Path:
    """A driver comes first in `units`, and its functions replace those of csrc/os."""

    def compile_one(file: str) -> Path:
        output = program.parent / (file.replace("/", "-") + ".o")
        compiler = "clang" if _COUNTED[0] in units[file] else "gcc"
        run(compiler, *_FLAGS, *units[file], "-c", file, "-o", output)
        return output

    absent = [f"-Wl,--defsym={backend}_install=c11_install" for backend in COMMANDS]
    objects = in_parallel(compile_one, units).values()
    linker = "clang" if _COUNTED[0] in link_flags else "gcc"
    run(linker, *objects, *absent, "-Wl,--allow-multiple-definition", *link_flags, "-o", program)
    return program


def _every_width() -> str:
    macros = {name: f"MODEL_{name.upper()}(" for name in ("load", "store", "cas", "cas_once")}
    macros |= {name: f"MODEL_UPDATE({name}, " for name in UPDATES}
    return "".join(
        f"#define arch_{name}{bits}(...) {macro}{bits}, __VA_ARGS__)\n"
        for name, macro in macros.items()
        for bits in WIDTHS
    )


def _model_units(folder: Path, root: str, *core_flags: str) -> dict[str, list[str]]:
    (folder / "every_width.h").write_text(_every_width())
    modelled = ["-Wno-unused-value", f"-I{folder}", "-include", "verify/model/backend.h"]
    # Relacy switches stacks with longjmp, which the fortified one refuses.
    units = {"verify/model/driver.cpp": ["-O2", "-std=c++14", "-w", "-U_FORTIFY_SOURCE"]}
    units["verify/model/record.c"] = ["-O2"]
    units |= {root + file: [*modelled, *core_flags] for file in filter(is_algorithm, CORE)}
    units |= {file: [*modelled, "-O0"] for file in CORE if not is_algorithm(file)}  # Never run.
    units |= {file: [*modelled] for file in _SCENARIOS}
    return units | {file: [] for file in _SYSTEM}


def build_model(folder: Path) -> Path:
    return _build(folder / "model", _model_units(folder, "", "-finstrument-functions"), *_LINKED)


def build_counting_model(folder: Path) -> Path:
    return _build(folder / "model", _model_units(folder, "", *_COUNTED), *_LINKED, _COUNTED[0])


def build_planted_model(folder: Path) -> Path:
    """From the copy of csrc/core that is in the folder."""
    units = _model_units(folder, f"{folder}/", f"-iquote{folder}/csrc", "-w")
    return _build(folder / "model", units | {"verify/model/planted.c": []}, *_LINKED)


def build_threads(folder: Path, *flags: str) -> Path:
    files = [_THREADS, *filter(is_algorithm, CORE), *_SCENARIOS, *_SYSTEM]
    units = {file: ["-fsanitize=thread", "-Wno-tsan", *flags] for file in files}
    units |= {file: ["-O0"] for file in CORE if not is_algorithm(file)}  # Never run.
    return _build(folder / "threads", units, "-fsanitize=thread")
