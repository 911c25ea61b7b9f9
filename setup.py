"""Builds armsync._native, with the core once per backend, and the C library of the same objects."""

import copy
import functools
import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SETTINGS = {
    name: words.split()
    for name, words in re.findall(
        r"^(\w+) = (.*)", Path(__file__).with_name("csrc").joinpath("build.mk").read_text(), re.M
    )
}
# For each predefined macro of the compiler: flags for all files, then each backend's own flags.
BACKENDS: dict[str, tuple[list[str], dict[str, list[str]]]] = {
    f"__{target}__": (
        SETTINGS.get(f"FLAGS_{target}", []),
        {
            name: SETTINGS.get(f"FLAGS_{target}_{name}", [])
            for name in SETTINGS[f"BACKENDS_{target}"]
        },
    )
    for target in SETTINGS["TARGETS"]
}
# A free-threaded CPython has no stable ABI before 3.15, and so gets a wheel of its own.
HAS_GIL = not sysconfig.get_config_var("Py_GIL_DISABLED")
COMPILE_FLAGS = [
    *SETTINGS["FLAGS"],
    *["-DPy_LIMITED_API=0x030B0000"] * HAS_GIL,
    # cffi 1.15's code counts on Python.h for these, which under the stable ABI leaves them out.
    *["-include", "stdlib.h", "-include", "string.h"],
]

# Room for one compiler: about twice what gcc needs for the largest file.
MEMORY_PER_JOB = 128 << 20

APT_LINE = "On Debian or Raspberry Pi OS: sudo apt install gcc python3-dev"


def sources(pattern: str) -> list[str]:
    return sorted(str(path) for path in Path("csrc").glob(pattern))


def spare_memory() -> int:
    """The bytes that can be had without swapping, within a container's limit if there is one."""
    amounts = []
    for path, pattern, unit in [
        ("/proc/meminfo", r"MemAvailable: *(\d+)", 1024),
        ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),
    ]:
        if os.access(path, os.R_OK) and (found := re.search(pattern, Path(path).read_text())):
            amounts.append(int(found[1]) * unit)
    return min(amounts, default=0)


def job_count() -> int:
    """A compiler on each core, unless memory is short: a Zero 2 has four cores and 512 MB."""
    if wanted := os.environ.get("ARMSYNC_BUILD_JOBS"):
        if not wanted.isdecimal() or int(wanted) == 0:
            sys.exit(f"ARMSYNC_BUILD_JOBS must be a positive whole number, not {wanted!r}.")
        return int(wanted)
    return max(1, min(len(os.sched_getaffinity(0)), spare_memory() // MEMORY_PER_JOB))


@functools.cache
def digest_of(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if os.path.exists(path) else ""


def fingerprint(built: Path, command: str) -> str:
    """What an object was made from. Contents count and dates do not, since a Pi has no clock."""
    rule = built.with_suffix(".d")
    paths = re.findall(r"(?:\\ |[^\s\\])+", rule.read_text())[1:] if rule.exists() else []
    return " ".join([command, *(digest_of(path.replace("\\ ", " ")) for path in paths)])


class BuildBackends(build_ext):
    def finalize_options(self) -> None:
        if self.editable_mode:  # pip's own folder would not be there for the next build.
            self.build_temp = "build/editable"
        super().finalize_options()
        self.is_in_place = self.editable_mode or self.inplace  # That is cleared during the build.

    def target(self) -> tuple[list[str], dict[str, list[str]]]:
        """Ask the compiler: under a 64-bit kernel, uname says aarch64 to a 32-bit Python too."""
        command = [*self.compiler.compiler_so, "-dM", "-E", "-x", "c", os.devnull]
        try:
            macros = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"armsync needs a working C compiler ({error}). {APT_LINE}")
        if not Path(sysconfig.get_path("include"), "Python.h").exists():
            sys.exit(f"armsync needs Python's headers. {APT_LINE}")
        return next(entry for macro, entry in BACKENDS.items() if f" {macro} " in macros)

    def compile_unit(self, source: str, backend: str | None, flags: list[str]) -> str:
        """Does nothing if the object is up to date."""
        folder = os.path.join(self.build_temp, backend or "")
        built = Path(*self.compiler.object_filenames([source], output_dir=folder))
        options = {
            "macros": [("BACKEND", backend), (f"BACKEND_{backend}", "1")] if backend else [],
            "include_dirs": ["csrc"],
            "debug": self.debug,
            "extra_postargs": [*COMPILE_FLAGS, *flags, "-MMD"],
        }
        command = repr([self.compiler.compiler_so, self.compiler.include_dirs, options])
        stamp = built.with_suffix(".stamp")
        is_fresh = built.exists() and stamp.exists() and not self.force
        if not is_fresh or stamp.read_text() != fingerprint(built, command):
            stamp.unlink(missing_ok=True)
            self.compiler.compile([source], output_dir=folder, **options)
            stamp.write_text(fingerprint(built, command))
        return str(built)

    def compile_all(self, units: list[tuple[str, str | None, list[str]]]) -> list[str]:
        """Return the objects in the order of `units`, so that timing cannot change the library."""
        jobs = job_count()
        # tools/build-in-place shows the lines that start with "armsync: ".
        print(f"armsync: compiling {len(units)} files, {jobs} at a time", flush=True)
        pool = ThreadPoolExecutor(jobs)
        try:
            names = {
                pool.submit(self.compile_unit, source, backend, flags): Path(source).name
                + (f" for {backend}" if backend else "")
                for source, backend, flags in units
            }
            for number, future in enumerate(as_completed(names), 1):
                future.result()
                # One write, which the other threads' logging cannot split.
                print(f"armsync: [{number}/{len(units)}] {names[future]}\n", end="", flush=True)
        finally:
            pool.shutdown(cancel_futures=True)
        return [future.result() for future in names]

    def build_extension(self, ext: Extension) -> None:
        common, backends = self.target()
        each = [
            source
            for folder in SETTINGS["PER_BACKEND"]
            for source in sources(f"{folder}/**/*.c")
            if source.removeprefix("csrc/") not in SETTINGS["ONCE"]
        ]
        once = set(sources("**/*.c")).difference(each)
        units = [(source, None, common) for source in sorted({*ext.sources, *once})]
        for backend, flags in backends.items():
            units += [(source, backend, common + flags) for source in each]

        library = copy.copy(ext)
        library.sources = []
        library.extra_objects = self.compile_all(units)
        library.extra_link_args = SETTINGS["LINK_FLAGS"]
        self.force = True  # Linking is quick, and its own test goes by dates.
        super().build_extension(library)

        folders = tuple(f"csrc/{folder}/" for folder in SETTINGS["LIBRARY"])
        objects = [
            built
            for (source, *_), built in zip(units, library.extra_objects, strict=True)
            if source.startswith(folders) and source[5:] not in SETTINGS["NOT_IN_LIBRARY"]
        ]
        self.build_c_library(
            objects, Path("src" if self.is_in_place else self.build_lib, "armsync/_c")
        )

    def build_c_library(self, objects: list[str], folder: Path) -> None:
        """As csrc/library.mk does."""
        compiler, merged = self.compiler.compiler_so, f"{self.build_temp}/armsync.o"
        objcopy, ar = (
            subprocess.check_output([*compiler, f"-print-prog-name={name}"], text=True).strip()
            for name in ("objcopy", "ar")
        )
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy("csrc/include/armsync.h", folder)
        linker = [word for word in compiler if not word.startswith(("-fsanitize", "-flto"))]
        self.spawn([*linker, "-r", "-nostdlib", *objects, "-o", merged])
        self.spawn([objcopy, "--strip-debug", *SETTINGS["LOCALIZE_FLAGS"], merged])
        self.spawn([ar, "rcs", str(folder / "libarmsync.a"), merged])
        (name,) = SETTINGS["SONAME"]
        flags = [*SETTINGS["LINK_FLAGS"], *SETTINGS["SHARED_FLAGS"], f"-Wl,-soname,{name}"]
        self.spawn([*self.compiler.linker_so, *objects, *flags, "-o", str(folder / name)])


if sys.platform != "linux" or sys.implementation.name != "cpython":
    sys.exit(
        f"armsync needs CPython on Linux, for its futexes and file locks; "
        f"this is {sys.implementation.name} on {sys.platform}."
    )

if not HAS_GIL and sys.version_info < (3, 14):
    sys.exit("A free-threaded CPython must be 3.14 or later for armsync.")

setup(
    cffi_modules=["csrc/python/lab/ffi_build.py:builder"],
    cmdclass={"build_ext": BuildBackends},
    options={"bdist_wheel": {"py_limited_api": "cp311"} if HAS_GIL else {}},
)
