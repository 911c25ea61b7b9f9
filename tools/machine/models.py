"""Each machine pairs a kernel and a board with a target of the rig, which supplies the userland."""

from dataclasses import dataclass

import rig


@dataclass(frozen=True)
class Kernel:
    suite: str
    arch: str
    package: str  # A metapackage, which depends on the current kernel.
    device_tree: str | None = None  # qemu makes its own for the virt board.


@dataclass(frozen=True)
class Machine:
    name: str
    kernel: Kernel
    target: rig.Target
    board: tuple[str, ...]
    boot_options: tuple[str, ...] = ()

    @property
    def qemu(self) -> str:
        return "qemu-system-aarch64" if self.kernel.arch == "arm64" else "qemu-system-arm"


def virt(cpu: str, cores: int = 2) -> tuple[str, ...]:
    """Two cores unless a test needs more, since guests that spin are slow on a host with fewer."""
    size = ("-smp", str(cores), "-m", "1536")
    return ("-M", "virt", "-cpu", cpu, *size, "-accel", "tcg,thread=multi")


RPI = Kernel("bookworm", "armel", "linux-image-rpi", "bcm2835-rpi-zero.dtb")
ARMMP = Kernel("bookworm", "armhf", "linux-image-armmp")
ARM64 = Kernel("bookworm", "arm64", "linux-image-arm64")
ARM64_16K = Kernel("trixie", "arm64", "linux-image-arm64-16k")

MACHINES = {
    machine.name: machine
    for machine in [
        Machine(
            "pi-zero",
            RPI,
            rig.TARGETS["armv6"],
            # This board can freeze unless its clock counts instructions.
            ("-M", "raspi0", "-icount", "shift=2"),
            # qemu lacks the power controller, and its driver panics before there is a console.
            ("initcall_blacklist=bcm2835_power_driver_init",),
        ),
        Machine("pi2", ARMMP, rig.TARGETS["armv7"], virt("cortex-a7")),
        Machine("pi3", ARM64, rig.TARGETS["armv8"], virt("cortex-a53", cores=4)),
        # An ARMv8 CPU under a 32-bit kernel. qemu-system-arm has no Cortex-A53.
        Machine("pi3-32", ARMMP, rig.TARGETS["armv7"], virt("max")),
        Machine("pi4-32", ARM64, rig.TARGETS["armv7"], virt("cortex-a72")),
        Machine("pi4", ARM64, rig.TARGETS["armv8"], virt("cortex-a72")),
        Machine("pi5", ARM64_16K, rig.TARGETS["armv8-lse"], virt("cortex-a76")),
    ]
}
