"""Single files from Debian's packages, through an apt that has its own lists and needs no root."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import rig

from .models import Kernel

CACHE = rig.CACHE / "machines"
KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


class Archive:
    """One suite of the mirror, for one architecture."""

    def __init__(self, suite: str, arch: str) -> None:
        self.suite, self.arch = suite, arch
        self.folder = CACHE / f"debian-{suite}-{arch}"
        settings = {
            "APT::Architecture": arch,
            "APT::Architectures": arch,
            "APT::Sandbox::User": "root",  # Only root changes user, and _apt may not reach here.
            "Acquire::Languages": "none",
            "Acquire::Retries": 3,
            "Dir::Cache": self.folder,
            "Dir::Cache::pkgcache": "pkgcache.bin",
            "Dir::Etc::SourceList": self.folder / "sources.list",
            "Dir::Etc::SourceParts": "-",
            "Dir::State::Lists": self.folder / "lists",
            "Dir::State::status": "/dev/null",
        }
        self._options = [f"-o{name}={value}" for name, value in settings.items()]

    def _update(self) -> None:
        (self.folder / "lists" / "partial").mkdir(parents=True, exist_ok=True)
        source = f"deb [signed-by={KEYRING} target=Packages] {rig.mirror()} {self.suite} main\n"
        (self.folder / "sources.list").write_text(source)
        rig.run(["apt-get", *self._options, "--error-on=any", "update"])

    def _behind(self, metapackage: str) -> str:
        command = ["apt-cache", *self._options, "depends", metapackage]
        listing = subprocess.run(command, capture_output=True, text=True).stdout
        found = re.search(r"Depends: (\S+)", listing)
        if not found:
            sys.exit(f"Debian's {self.suite} has no {metapackage} for {self.arch}")
        return found[1]

    def fetch(self, package: str, patterns: list[str], *, meta: bool = False) -> Path:
        """A folder with those files of the package that match, less their directories."""
        folder = self.folder / package

        def download() -> None:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            self._update()
            name = self._behind(package) if meta else package
            rig.run(["apt-get", *self._options, "download", name], folder)
            tar = ["tar", "-x", "--wildcards", "--transform=s,.*/,,", *patterns]
            unpack = f"dpkg-deb --fsys-tarfile *.deb | {shlex.join(tar)} && rm *.deb"
            rig.run(["sh", "-c", unpack], folder)

        with rig.locked(self.folder):
            stamp = self.folder / f"{package}.stamp"
            rig.refresh(stamp, repr(patterns).encode(), f"fetching {package}:{self.arch}", download)
        return folder


def kernel_options(kernel: Kernel) -> list[str]:
    """The arguments that make qemu boot this kernel."""
    tree = kernel.device_tree
    patterns = ["./boot/vmlinuz-*", "./boot/config-*", *([f"*/{tree}"] if tree else [])]
    folder = Archive(kernel.suite, kernel.arch).fetch(kernel.package, patterns, meta=True)
    (image,) = folder.glob("vmlinuz-*")
    return ["-kernel", str(image), *(["-dtb", str(folder / tree)] if tree else [])]


def busybox(system: rig.System) -> Path:
    folder = Archive(system.suite, system.arch).fetch("busybox-static", ["*/bin/busybox"])
    return folder / "busybox"
