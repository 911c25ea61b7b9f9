"""armsync.arm. These show that the instructions run; verify/ checks which they are."""

import mmap
import struct

import cffi
import pytest
from hypothesis import given
from hypothesis import strategies as st

import armsync
from armsync import arm
from places import PLACE

OPTIONS = [
    "sy",
    "st",
    "ld",
    "ish",
    "ishst",
    "ishld",
    "osh",
    "oshst",
    "oshld",
    "nsh",
    "nshst",
    "nshld",
]


@pytest.mark.parametrize("option", OPTIONS)
def test_every_barrier_runs_as_itself_or_something_stronger(option):
    without_ld = option.removesuffix("ld") or "sy"
    for name, cp15 in (("dmb", "5"), ("dsb", "4")):
        assert getattr(arm, name)(option) is getattr(arm, name)(option=option.upper()) is None
        fence = {"st": "sfence", "ld": "lfence"}.get(option[-2:] if name == "dmb" else "", "mfence")
        expected = {
            "armv6": f"mcr p15, 0, r12, c7, c10, {cp15}",
            "armv7": f"{name} {without_ld}",
            "x86_64": fence,
            "c11": "atomic_thread_fence(memory_order_seq_cst)",
        }
        assert arm.instruction(name, option) == expected.get(armsync.backend(), f"{name} {option}")


@pytest.mark.parametrize(
    "name", ["dmb", "dsb", "isb", "wfe", "wfi", "sev", "sevl", "yield_", "clrex"]
)
def test_every_instruction_runs(name):
    assert getattr(arm, name)() is None
    if armsync.backend().startswith("armv8") and (name, armsync.backend()) != ("wfi", "armv8-a32"):
        assert arm.instruction(name.upper()).split()[0] == name.rstrip("_")


@pytest.mark.skipif(not PLACE, reason="needs an emulated ARM CPU, whose kernel is known")
def test_wfi_is_replaced_only_where_a_kernel_would_kill_for_it():
    expected = "nop" if PLACE in ("pi4-32", "armv8-a32") else "wfi"
    if armsync.backend() == "c11":
        expected = "atomic_signal_fence(memory_order_seq_cst)"
    assert arm.instruction("wfi") == expected
    rows = armsync.lab.bench("wfi uncontended", samples=3).rows
    assert [row.executes for row in rows] == [expected] * 2


def test_mistakes_name_what_is_allowed():
    with pytest.raises(ValueError, match=", ".join(OPTIONS)):
        arm.dmb("ishsy")
    with pytest.raises(TypeError, match="str"):
        arm.dsb(15)
    with pytest.raises(ValueError, match="no option"):
        arm.instruction("isb", "ish")
    with pytest.raises(ValueError, match="dmb, dsb, isb"):
        arm.instruction("tlbi")
    for arguments, bits, error in [
        ((bytearray(8), 1, 0, 0), 32, "multiple of 4"),
        ((bytearray(8), 8, 0, 0), 8, "too short"),
        ((bytearray(8), -4, 0, 0), 32, "0 or more"),
        ((bytes(8), 0, 0, 0), 32, "read-only"),
        ((bytearray(8), 0, 0, 0), 12, "8, 16, 32 or 64"),
        ((bytearray(8), 0, 256, 0), 8, "0 to 255"),
        ((bytearray(8), 0, 0, -1), 8, "0 to 255"),
    ]:
        with pytest.raises((ValueError, TypeError, OverflowError), match=error):
            arm.exclusive_update(*arguments, bits=bits)


@given(st.sampled_from([8, 16, 32, 64]), st.data())
def test_an_exclusive_attempt_stores_only_over_what_it_expected(bits, data):
    old, new = (data.draw(st.integers(0, 2**bits - 1)) for _ in range(2))

    def image(value):
        return b"\xa5" * 8 + value.to_bytes(bits // 8, "little") + b"\xa5" * 8

    memory = bytearray(image(old))
    assert arm.exclusive_update(memory, 8, old ^ 1, new, bits=bits) == (old, False)
    assert memory == image(old)
    assert any(
        arm.exclusive_update(memory, 8, old, new, bits=bits) == (old, True) for _ in range(100)
    )
    assert memory == image(new)
    memory.clear()  # No export is left behind.


def test_written_code_runs_after_a_sync():
    with open(armsync._native.__file__, "rb") as library:
        machine = struct.unpack_from("<H", library.read(20), 18)[0]
    returning = {
        40: lambda n: struct.pack("<II", 0xE3A00000 | n, 0xE12FFF1E),  # mov r0, #n; bx lr
        183: lambda n: struct.pack("<II", 0x52800000 | n << 5, 0xD65F03C0),  # mov w0, #n; ret
        62: lambda n: struct.pack("<BIB", 0xB8, n, 0xC3).ljust(8),  # mov eax, n; ret
    }.get(machine) or pytest.skip("no machine code for this CPU")
    ffi, page = (
        cffi.FFI(),
        mmap.mmap(-1, 4096, mmap.MAP_PRIVATE, mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC),
    )
    function = ffi.cast("int (*)(void)", ffi.from_buffer(page) + 60)  # Across two cache lines.
    for answer in (42, 7):
        page[60:68] = returning(answer)
        arm.sync_instruction_cache(memoryview(page)[60:68])
        assert function() == answer
    arm.sync_instruction_cache(b"")
