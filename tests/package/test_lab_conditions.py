"""The conditions of a run, read from a mock of a Pi's sysfs and firmware."""

import csv
import dataclasses
import io
import json
import os

import pytest

from armsync import lab
from armsync._cli import main
from armsync.lab import _conditions, _sensors

pytestmark = pytest.mark.python_alone

CALM = lab.Reading(0.1, "ondemand", 1500, 1500, 50, (), ())


@pytest.fixture
def pi(tmp_path, monkeypatch):
    """A Pi 4 that is cool and well fed. Returns a function that changes its files."""
    policy = f"devices/system/cpu/cpu{min(os.sched_getaffinity(0))}/cpufreq"
    paths = {
        "governor": f"{policy}/scaling_governor",
        "khz": f"{policy}/scaling_cur_freq",
        "highest": f"{policy}/cpuinfo_max_freq",
        "zone": "class/thermal/thermal_zone0/type",
        "heat": "class/thermal/thermal_zone0/temp",
        "monitor": "class/hwmon/hwmon1/name",
        "alarm": "class/hwmon/hwmon1/in0_lcrit_alarm",
        "firmware": "vcgencmd",
    }

    def change(**texts):
        for name, text in texts.items():
            path = tmp_path / paths[name]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"#!/bin/sh\necho {text}\n" if name == "firmware" else f"{text}\n")
            path.chmod(0o755)

    monkeypatch.setattr(_sensors, "_SYS", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    change(governor="ondemand", khz=1500000, highest=1500000, zone="cpu-thermal", heat=50000)
    change(monitor="rpi_volt", alarm=0, firmware="throttled=0x0")
    return change


def now():
    return dataclasses.replace(lab.conditions().after, load=CALM.load)


def test_a_pi_is_read(pi):
    assert now() == CALM
    pi(firmware="throttled=0xa0005")
    assert now().throttling == ("low voltage", "throttling")
    assert now().throttling_since_boot == ("a capped clock", "the soft temperature limit")


def test_low_voltage_shows_to_a_user_who_may_not_ask_the_firmware(pi):
    pi(firmware="VCHI initialization failed", alarm=1)
    assert (now().throttling, now().throttling_since_boot) == (("low voltage",), None)


def test_what_is_missing_or_garbled_is_not_reported(pi, tmp_path):
    pi(governor="", khz="<unknown>", highest="", zone="battery", monitor="nvme")
    (tmp_path / "vcgencmd").unlink()
    assert now() == lab.Reading(CALM.load)


def run_with(other_work=0.0, both=None, **after):
    before = dataclasses.replace(CALM, **both or {})
    return lab.Conditions(before, dataclasses.replace(before, **after), other_work)


SPOILED = {
    "took 40%": run_with(0.4),
    "load was 2.0": run_with(None, {"load": 2}),
    "reported low voltage": run_with(throttling=("low voltage",)),
    "reported throttling": run_with(throttling_since_boot=("throttling",)),
    "throttling since boot": run_with(both={"throttling_since_boot": ("throttling",)}),
    "reached 82 C": run_with(temperature_c=82),
    "ondemand to powersave": run_with(governor="powersave"),
    "1500 to 600 MHz": run_with(frequency_mhz=600),
    "600 of 1500 MHz": run_with(both={"frequency_mhz": 600}),
}


@pytest.mark.parametrize("cause", SPOILED)
def test_each_cause_gets_its_warning(cause):
    (warning,) = SPOILED[cause].warnings
    assert cause in warning
    assert bool(run_with().differences(SPOILED[cause])) == ("since boot" not in cause)


def test_the_load_of_our_own_runs_and_small_drifts_are_no_cause():
    drifted = run_with(0.02, {"load": 1.5}, temperature_c=55, frequency_mhz=1450)
    assert drifted.warnings == drifted.differences(run_with()) == ()


def test_other_work_is_what_was_neither_idle_nor_ours(monkeypatch):
    def at(seconds, idle, ours):
        stat = f"cpu0 9 9 9 {idle} 0 9\ncpu1 9 9 9 {idle} 0 9\ncpu2 9 9 9 {seconds} 0 9"
        monkeypatch.setattr(_conditions, "read", lambda path: stat)
        monkeypatch.setattr(_conditions, "monotonic", lambda: seconds)
        monkeypatch.setattr(os, "times", lambda: (ours, 0, ours, 0, seconds))

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    at(100, 1000, 1)
    watch = _conditions.Watch([0])
    assert watch.stop().other_work is None
    at(110, 1300, 5)  # Of 20 s on two cores, 6 were idle and 8 were ours.
    assert watch.stop().other_work == 0.3


def test_a_run_records_both_ends_and_compare_tells_them_apart(pi, tmp_path, capsys):
    calm = lab.bench("isb alone", samples=3)
    hot = lab.bench("isb alone", samples=3, progress=lambda *_: pi(heat=84000))
    assert lab.BenchReport.from_json(hot.to_json()) == hot
    (line,) = csv.DictReader(io.StringIO(hot.to_csv()))
    assert (line["temperature_c_before"], line["temperature_c_after"]) == ("50.0", "84.0")
    assert line["throttling_after"] == "none" and "84 C" in line["warnings"]

    files = [tmp_path / "calm.json", tmp_path / "hot.json"]
    for file, report in zip(files, (calm, hot), strict=True):
        file.write_text(report.to_json())
    for form in ([], ["--json"]):
        assert main(["compare", *map(str, files), *form]) == 0
        assert "temperature differs: 50 C, against 50 C to 84 C" in capsys.readouterr().out


@pytest.mark.parametrize(
    "command",
    [["info"], ["bench", "isb alone", "--samples=3"], ["selftest", "stress Event", "--seconds=0"]],
    ids=lambda command: command[0],
)
def test_every_command_warns(command, pi, capsys):
    pi(firmware="throttled=0x10001")
    assert main(command) == 0
    printed = capsys.readouterr().out
    assert "The Pi reported low voltage" in printed and "ondemand" in printed
    assert main([*command, "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["conditions"]["before"]["throttling"] == ["low voltage"]
    assert any("low voltage" in warning for warning in document["warnings"])
