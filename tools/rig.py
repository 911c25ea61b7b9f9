"""The ARM rig: Debian sysroots, the extension cross-compiled for each, and qemu launchers.

Everything is cached under build/arm. qemu shows that instructions run. It shows neither that the
ordering is right nor how fast anything is.
"""

import contextlib
import fcntl
import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CACHE = ROOT / "build" / "arm"

PACKAGES = [
    "base-files",
    "libc6-dev",
    "libpython3-dev",
    "python3",
    "python3-cffi",
    "python3-hypothesis",
    "python3-numpy",
    "python3-pytest",
    "python3-pytest-timeout",
    "python3-rich",
    "python3-setuptools",
    "python3-wheel",
]
WARNINGS = "-Wextra -Werror"


@dataclass(frozen=True)
class System:
    suite: str
    arch: str
    triplet: str
    python: str
    flags: tuple[str, ...] = ()

    @property
    def folder(self) -> Path:
        return CACHE / f"{self.suite}-{self.arch}"

    @property
    def root(self) -> Path:
        return self.folder / "root"

    @property
    def qemu(self) -> str:
        return "qemu-aarch64" if self.arch == "arm64" else "qemu-arm"

    @property
    def shares_bytecode(self) -> bool:
        """Whether the running Python writes the same bytecode, which it does much sooner."""
        return self.python == f"python{sys.version_info.major}.{sys.version_info.minor}"

    @property
    def extension(self) -> Path:
        return self.folder / "site" / "armsync" / "_native.abi3.so"

    @property
    def compiler(self) -> str:
        """The cross compiler, made to prefer the sysroot's C library to its own."""
        root, triplet = self.root, self.triplet
        command = [f"{triplet}-gcc", f"--sysroot={root}", f"-B{root}/usr/lib/{triplet}"]
        command += [f"-isystem{root}/usr/include/{triplet}", f"-isystem{root}/usr/include"]
        # The target's Python names /usr/include, which to the compiler is this machine's.
        command.append(f"-I{root}/usr/include/{self.python}")
        return shlex.join([*command, *self.flags])


@dataclass(frozen=True)
class Target:
    name: str
    system: System
    cpu: str
    backend: str


# The flags are the defaults of each suite's own compiler, whichever suite this machine runs.
# Debian's armhf needs ARMv7, so the ARM1176 runs armel.
ARMEL = System("bookworm", "armel", "arm-linux-gnueabi", "python3.11", ("-U_TIME_BITS",))
ARMHF = System("bookworm", "armhf", "arm-linux-gnueabihf", "python3.11", ("-U_TIME_BITS",))
ARMHF_TIME64 = System(
    "trixie",
    "armhf",
    "arm-linux-gnueabihf",
    "python3.13",
    ("-D_TIME_BITS=64", "-D_FILE_OFFSET_BITS=64"),
)
ARM64 = System("bookworm", "arm64", "aarch64-linux-gnu", "python3.11")

TARGETS = {
    target.name: target
    for target in [
        Target("armv6", ARMEL, "arm1176", "armv6"),
        Target("armv7", ARMHF, "cortex-a7", "armv7"),
        Target("armv8-a32", ARMHF_TIME64, "max", "armv8-a32"),
        Target("armv8", ARM64, "cortex-a72", "armv8"),
        Target("armv8-lse", ARM64, "cortex-a76", "armv8-lse"),
    ]
}


def require(system: System) -> None:
    compiler = f"{system.triplet}-gcc"
    tools = {
        system.qemu: "qemu-user",
        "mmdebstrap": "mmdebstrap",
        compiler: f"gcc-{system.triplet}",
    }
    if missing := [package for tool, package in tools.items() if not shutil.which(tool)]:
        sys.exit(f"The ARM rig needs more tools: sudo apt install {' '.join(missing)}")


def run(command: list[str], cwd: Path = ROOT, **environment: str) -> None:
    """Run quietly, unless it fails."""
    done = subprocess.run(
        command,
        cwd=cwd,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{done.stdout}\nFailed: {shlex.join(command)}")


def mirror() -> str:
    """The Debian mirror that this machine's apt uses."""
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    found = os.environ.get("DEBIAN_MIRROR") or subprocess.check_output(query, text=True)
    if not found.split():
        sys.exit("apt knows no Debian mirror: run `sudo apt update`, or set DEBIAN_MIRROR")
    return found.split()[0]


def unpack(suite: str, arch: str, packages: list[str], root: Path) -> None:
    """Replace `root` with the files of these Debian packages and of what they depend on."""
    shutil.rmtree(root, ignore_errors=True)
    options = [f"--arch={arch}", "--variant=extract", f"--include={','.join(packages)}"]
    # mmdebstrap reads none of apt's settings, and this one belongs with the choice of a mirror.
    dates = subprocess.check_output(["apt-config", "dump", "Acquire::Check-Valid-Until"], text=True)
    options += [f"--aptopt={setting}" for setting in dates.splitlines()]
    if os.geteuid():
        options.append("--mode=chrootless")
    run(["mmdebstrap", *options, suite, str(root), mirror()])


def byte_compile(python: str, folder: Path, *options: str) -> None:
    """Spares an emulated Python the work, which a machine would otherwise do at every boot."""
    # A file with a syntax error is for the target's own Python to report.
    command = [python, "-m", "compileall", "-qq", "--invalidation-mode=unchecked-hash", *options]
    subprocess.run([*command, str(folder)], stdin=subprocess.DEVNULL, check=False)


def extract(system: System) -> None:
    unpack(system.suite, system.arch, PACKAGES, system.root)
    # qemu looks for every absolute path in the sysroot first. These must be the machine's own.
    for name in ("dev", "etc", "home", "proc", "root", "run", "sys", "tmp", "var"):
        shutil.rmtree(system.root / name, ignore_errors=True)
    if system.shares_bytecode:
        unused = "/(tests?|f2py|lib2to3|distutils)/"
        byte_compile(sys.executable, system.root / "usr/lib", "-x", unused)


def write_if_changed(path: Path, text: str) -> None:
    """Another run may be reading the file."""
    if not path.exists() or path.read_text() != text:
        path.write_text(text)


def write_launcher(target: Target, path: Path, site: Path | None = None) -> str:
    """A script that is also sys.executable, so that multiprocessing can start more of it."""
    system = target.system
    libraries = system.root / "usr" / "lib" / system.triplet
    command = [
        system.qemu,
        "-cpu",
        target.cpu,
        "-L",
        str(system.root),
        "-U",
        "PYTHONDONTWRITEBYTECODE",
    ]
    for setting in (
        f"PYTHONHOME={system.root}/usr",
        "PYTHONNOUSERSITE=1",
        f"LD_LIBRARY_PATH={libraries}/blas:{libraries}/lapack",  # NumPy's, without alternatives.
        f"ARMSYNC_TARGET={target.name}",
        f"ARMSYNC_TARGET_CC={system.compiler}",
        f"ARMSYNC_TARGET_RUN={shlex.join(command[:5])}",
    ):
        command += ["-E", setting]
    python = shlex.quote(str(system.root / "usr" / "bin" / system.python))
    text = "#!/bin/sh\n"
    if site:
        text += f'export PYTHONPATH="${{PYTHONPATH:+$PYTHONPATH:}}"{shlex.quote(str(site))}\n'
    text += f'exec {shlex.join(command)} -0 "$0" {python} "$@"\n'
    write_if_changed(path, text)
    path.chmod(0o755)
    return str(path)


def run_setup(
    target: Target, *arguments: str, source: Path = ROOT, flags: str = "", link_flags: str = ""
) -> None:
    """Run setup.py in the ARM Python, so that its flags and headers are the real ones."""
    system = target.system
    python = write_launcher(target, system.folder / "build-python")
    # CFLAGS would replace the target's own flags in newer setuptools; the compiler's name does not.
    run(
        [python, "setup.py", *arguments],
        source,
        CC=f"{system.compiler} {WARNINGS} {flags}".strip(),
        LDSHARED=system.compiler.replace(" ", f" -shared {link_flags} ", 1),  # First -B wins.
    )


def compile_extension(target: Target) -> None:
    folder = target.system.folder
    run_setup(
        target,
        "build_ext",
        f"--build-lib={folder}/site",
        f"--build-temp={folder}/objects",
    )


def link_sources(system: System) -> None:
    package = system.extension.parent
    for link in package.iterdir():
        # A cache that was copied from another checkout has links to that one's sources.
        if link.is_symlink() and not (link.exists() and link.readlink().is_relative_to(ROOT)):
            link.unlink()
    for source in (ROOT / "src" / "armsync").iterdir():
        link = package / source.name
        if (
            source.suffix != ".so"
            and source.name not in ("__pycache__", "_c")
            and not link.is_symlink()
        ):
            link.symlink_to(source)


def write_metadata(system: System) -> None:
    """As much of an installed package's metadata as importlib.metadata.version() needs."""
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    path = system.folder / "site" / "armsync.dist-info" / "METADATA"
    path.parent.mkdir(exist_ok=True)
    write_if_changed(path, f"Metadata-Version: 2.1\nName: armsync\nVersion: {version}\n")


def refresh(stamp: Path, inputs: bytes, message: str, build: Callable[[], None]) -> None:
    digest = hashlib.sha256(inputs).hexdigest()
    if not stamp.exists() or stamp.read_text() != digest:
        print(message, file=sys.stderr)
        stamp.unlink(missing_ok=True)
        build()
        stamp.write_text(digest)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def prepare_root(system: System) -> None:
    require(system)
    with locked(system.folder):
        refresh(
            system.folder / "root.stamp",
            repr(PACKAGES).encode(),
            f"extracting {system.folder.name}",
            lambda: extract(system),
        )


def prepare(target: Target) -> str:
    """Build whatever is missing or stale, and return the path of the target's Python."""
    system, folder = target.system, target.system.folder
    prepare_root(system)
    sources = [ROOT / "setup.py", *filter(Path.is_file, ROOT.glob("csrc/**/*.*"))]
    code = b"".join(path.read_bytes() for path in sorted(sources))
    with locked(folder):
        refresh(
            folder / "site.stamp",
            code,
            f"compiling for {folder.name}",
            lambda: compile_extension(target),
        )
        link_sources(system)
        write_metadata(system)
        return write_launcher(target, folder / f"python-{target.name}", folder / "site")
