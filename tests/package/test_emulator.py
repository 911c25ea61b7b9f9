"""Telling qemu from hardware, and when the litmus tests may blame it."""

import json

import pytest

from armsync import lab
from armsync._cli import main
from armsync.lab import _emulator, _kernels, _litmus, _machine
from support import two_cores


def files(bogomips, board, core="", serial="", implementer="0x41", part="0xd08", vendor=""):
    cpuinfo = f"BogoMIPS\t: {bogomips}\nCPU implementer\t: {implementer}\nCPU part\t: {part}"
    return {
        "/proc/cpuinfo": cpuinfo,
        "/proc/device-tree/compatible": board,
        "/proc/device-tree/cpus/cpu@0/compatible": core,
        "/proc/device-tree/serial-number": serial,
        "/sys/class/dmi/id/sys_vendor": vendor,
    }


VIRT, PI4 = "linux,dummy-virt", "raspberrypi,4-model-b\0brcm,bcm2711"
SURE, PRESUMED = "qemu-system", "qemu-system (presumed)"
MACHINES = {
    "qemu's Cortex-A72": (files("125.00", VIRT, "arm,cortex-a72"), SURE),
    "qemu's max": (files("2000.00", "", implementer="0x00", part="0x051"), SURE),
    "qemu's Cortex-A53, or KVM on one": (files("125.00", VIRT, "arm,cortex-a53"), PRESUMED),
    "qemu with ACPI": (files("125.00", "", vendor="QEMU"), PRESUMED),
    "qemu's raspi0": (files("697.95", "raspberrypi,model-zero\0brcm,bcm2835"), PRESUMED),
    "KVM on a host with qemu's counter": (files("125.00", VIRT, "arm,arm-v8"), PRESUMED),
    "KVM on a Pi 4": (files("108.00", VIRT, "arm,arm-v8"), None),
    "KVM on a Pi 3, by name": (files("38.40", VIRT, "arm,cortex-a53", part="0xd03"), None),
    "KVM with ACPI": (files("50.00", "", vendor="QEMU", part="0xd0c"), None),
    "a guest with a hidden CPU": (files("48.00", VIRT, implementer="0x00", part="0x000"), None),
    "a Pi 4": (files("108.00", PI4, "arm,cortex-a72", "10000000abcdef01"), None),
    "a Pi 4 with no serial number": (files("108.00", PI4, "arm,cortex-a72"), PRESUMED),
    "a board with qemu's counter": (files("125.00", "some,board", "arm,cortex-a72"), None),
}


@pytest.fixture
def pose_as(monkeypatch):
    """The machine, on which an LDAR passes an STLR and so does anything else that is tested."""

    def pose(machine):
        monkeypatch.setattr(_emulator, "read", lambda path: MACHINES[machine][0].get(path, ""))
        monkeypatch.setattr(_emulator, "user_mode", lambda: None)
        monkeypatch.setattr(_machine, "backend", lambda: "armv8")
        monkeypatch.setattr(_litmus, "sample", lambda *_: [_kernels.Tally(0, 0, 0, 10, 1)])

    return pose


@pytest.mark.parametrize("machine", MACHINES)
def test_what_is_detected(machine, pose_as):
    pose_as(machine)
    assert lab.info().emulator == MACHINES[machine][1]
    assert lab.info(emulated=False).emulator is None
    declared = SURE if MACHINES[machine][1] == SURE else "qemu (as declared)"
    assert lab.info(emulated=True).emulator == declared


@two_cores
@pytest.mark.parametrize("machine", MACHINES)
def test_only_a_sure_or_declared_qemu_is_excused(machine, pose_as):
    pose_as(machine)
    known = ["litmus", "SB release/acquire", "--rounds=10"]
    assert main(known) == (3 if MACHINES[machine][1] == SURE else 1)
    assert (main([*known, "--emulated"]), main([*known, "--no-emulated"])) == (3, 1)
    assert main(["litmus", "SB seq_cst", "--rounds=10", "--emulated"]) == 1


@two_cores
@pytest.mark.parametrize(
    ("backend", "row", "status"),
    [
        ("armv8", "R release/acquire", 3),
        ("armv8", "S release/acquire", 1),
        ("armv8", "MP addr", 1),
        ("armv6", "R dmb ish", 3),
        ("armv6", "R seq_cst", 1),
        ("armv6", "LB ctrl", 1),
    ],
)
def test_a_fault_excuses_only_the_rows_that_it_touches(backend, row, status, pose_as, monkeypatch):
    pose_as("qemu's Cortex-A72")
    monkeypatch.setattr(_machine, "backend", lambda: backend)
    assert main(["litmus", row, "--rounds=10"]) == status


@two_cores
def test_the_selftest_passes_over_qemus_known_faults_and_no_others(pose_as, monkeypatch, capsys):
    def selftest(*flags):
        status = main(["selftest", "litmus SB", "--seconds=0", "--json", "-", *flags])
        return status, " ".join(json.loads(capsys.readouterr().out)["not_shown"])

    pose_as("qemu's Cortex-A72")
    assert selftest()[0] == 1

    def only_the_known_fault(kernel, *_):
        return [_kernels.Tally(0, 0, 0, 10, kernel == "litmus_release_acquire")]

    monkeypatch.setattr(_litmus, "sample", only_the_known_fault)
    status, limits = selftest()
    assert status == 0 and "emulated by qemu-system" in limits and "LDAR" in limits
    status, limits = selftest("--no-emulated")
    assert status == 1 and "there are signs of qemu-system" in limits
    pose_as("KVM on a Pi 4")
    monkeypatch.setattr(_litmus, "sample", only_the_known_fault)
    assert (selftest()[0], selftest("--emulated")[0]) == (1, 0)


def test_the_override_reaches_every_command(capsys):
    for command in (["info"], ["bench", "isb alone", "--samples=3"]):
        for flag in ("--emulated", "--no-emulated"):
            assert main([*command, flag]) == 0
            assert ("not hardware times" in capsys.readouterr().out) == (flag == "--emulated")
    with pytest.raises(TypeError, match="emulated must be True, False or None, not str"):
        lab.info(emulated="no")
