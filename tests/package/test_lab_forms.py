"""The lab's JSON and CSV."""

import csv
import dataclasses
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from armsync import lab
from armsync._cli import main

pytestmark = pytest.mark.python_alone

# As release 0.1.0 wrote it.
SAVED = """{"format": 1, "caveat": null,
 "machine": {"cpu": "Cortex-A72", "cores": [0, 1], "kernel": "6.1.0", "python": "3.11.2",
  "backend": "armv8", "backend_reason": "why", "lse": false, "cache_line": 64,
  "reservation_granule": null, "cp15_barriers": "not used", "emulator": null},
 "rows": [
  {"group": "barrier", "name": "isb", "context": "alone", "executes": "isb", "median_ns": -0.5,
   "spread_ns": 0.25, "within_noise": true, "samples": 31, "cpu_cores": null,
   "failure_rate": null, "skipped": null},
  {"group": "latency", "name": "core to core", "context": "one way", "executes": "str; ldr",
   "median_ns": null, "spread_ns": null, "within_noise": false, "samples": 0, "cpu_cores": null,
   "failure_rate": null, "skipped": "needs two cores"}]}"""
REPORT = lab.BenchReport.from_json(SAVED)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_report_loads(encoding):
    report = lab.BenchReport.from_json(SAVED.replace("\n", "\r\n").encode(encoding))
    assert report == REPORT == lab.BenchReport.from_json("\ufeff" + SAVED)
    assert (report.machine.cores, report.rows[0].median_ns) == ((0, 1), -0.5)
    assert json.loads(report.to_json()) == json.loads(SAVED)


DAMAGE = {
    "it is empty": "\n",
    "nested too deeply": "[" * 100_000,
    "broken at line 2, column": SAVED[:50],
    "byte 0 is not UTF-8": b"\xe9t\xe9 " * 4,
    "too many digits": SAVED.replace("-0.5", "9" * 5000),
    "it is [1], and should be an object": "[1]",
    "its format is 2": '{"format": 2}',
    "it has no 'machine'": '{"format": 1}',
    "machine.cores[1] is '1'": SAVED.replace("[0, 1]", '[0, "1"]'),
    "machine.cpu is 72": SAVED.replace('"Cortex-A72"', "72"),
    "rows[0].median_ns is nan": SAVED.replace("-0.5", "NaN"),
    "rows[0].median_ns is 1000": SAVED.replace("-0.5", str(10**400)),
    "rows[0].median_ns is True": SAVED.replace("-0.5", "true"),
    "rows[1].median_ns is '1'": SAVED.replace('"median_ns": null', '"median_ns": "1"'),
    "rows[0] was not skipped": SAVED.replace("-0.5", "null"),
    "rows[0].spread_ns is negative": SAVED.replace("0.25", "-1"),
    "rows[0].samples is 3.5": SAVED.replace('"samples": 31', '"samples": 3.5'),
    "rows[0] has no 'name'": SAVED.replace('"name": "isb",', ""),
    r"unknown field 'a\nb'": SAVED.replace('"samples"', r'"a\nb"'),
    "too large": " " * (17 << 20),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_damage_gets_one_line_that_names_it(cause, tmp_path, capsys):
    text, path = DAMAGE[cause], tmp_path / "damaged.json"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    assert main(["compare", str(path), str(path)]) == 1
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert line.startswith(f"armsync: {path} is ") and cause in line and not printed.out
    with pytest.raises(ValueError, match=r"\Anot the JSON of `armsync bench`: .*\Z"):
        lab.BenchReport.from_json(text)


def places(value):
    """Every container in a document, with each of its keys."""
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["", "\ud800\n"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("k"), inner),
    max_leaves=3,
)


@given(st.data(), ANY_JSON)
def test_any_value_anywhere_is_compared_or_refused(tmp_path_factory, data, value):
    document = json.loads(SAVED)
    container, key = data.draw(st.sampled_from(list(places(document))))
    container[key] = value
    path = tmp_path_factory.getbasetemp() / "any.json"
    path.write_text(json.dumps(document))
    try:
        lab.BenchReport.from_json(path.read_text())
        status = 0
    except ValueError as error:
        assert "\n" not in str(error) and len(str(error)) < 400
        status = 1
    assert main(["compare", str(path), str(path)]) == status


def test_a_ratio_is_never_infinite():
    tiny, huge = (
        lab.BenchReport(REPORT.machine, (lab.Timing("g", "n", "c", "e", median, 0.1),))
        for median in (5e-324, 1e18)
    )
    assert [(pair.ratio, pair.differs) for pair in lab.compare(tiny, huge)] == [(None, True)]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@A1", "\t=1", " =1"])
def test_csv_text_is_never_a_formula_and_numbers_stay_numbers(text):
    machine = dataclasses.replace(REPORT.machine, cpu=text)
    timing = dataclasses.replace(REPORT.rows[0], name=text, context="a\r=1")
    result = lab.LitmusResult("2+2W", "none", "outcome", text, True)
    timings, results = (
        list(csv.DictReader(io.StringIO(report.to_csv(), newline="")))
        for report in (lab.BenchReport(machine, (timing,)), lab.LitmusReport(machine, (result,)))
    )
    assert [(row["name"], row["cpu"], row["context"], row["median_ns"]) for row in timings] == [
        (f"'{text}", f"'{text}", "a\n=1", "-0.5")
    ]
    assert [(row["test"], row["executes"]) for row in results] == [("2+2W", f"'{text}")]
