import os
from collections.abc import Callable, Iterator
from typing import Any

import pytest

import against
import report

ROUNDS = 7

turns = against.Turns(os.environ[against.SETTING]) if against.SETTING in os.environ else None


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--write-docs", action="store_true", help="put the results into the manual")


@pytest.fixture(autouse=True)
def under_its_topic(request: pytest.FixtureRequest) -> Iterator[None]:
    yield
    report.file_results(request.path.stem)


@pytest.fixture
def race(benchmark: Any) -> Callable[..., dict[str, float]]:
    """Runs contenders in turn, round after round, and records each one's median time.

    A contender returns its seconds per operation. `ours` maps each of ours to its targets, which
    map a peer, or FASTEST, to how many times as fast it should be, or to 0 for no target.
    """

    def run(
        work: str,
        contenders: dict[str, Callable[[], float]],
        ours: dict[str, dict[str, float]],
        rounds: int = ROUNDS,
    ) -> dict[str, float]:
        if turns:
            turns.race(work, {name: contenders[name] for name in ours})
            return {}
        times: dict[str, list[float]] = {name: [] for name in contenders}

        def one_round() -> None:
            for name, contender in contenders.items():
                times[name].append(contender())

        benchmark.pedantic(one_round, rounds=rounds)
        report.races.append(result := report.Race(work, times, ours))
        benchmark.extra_info["seconds"] = result.seconds
        return result.seconds

    return run


@pytest.fixture(params=["", ", one core"], ids=["all cores", "one core"])
def cores(request: pytest.FixtureRequest) -> Iterator[str]:
    """Runs a benchmark twice, the second time with every process on one core."""
    allowed = os.sched_getaffinity(0)
    if request.param:
        os.sched_setaffinity(0, {min(allowed)})
    yield request.param
    os.sched_setaffinity(0, allowed)


def pytest_terminal_summary(terminalreporter: Any, exitstatus: int, config: pytest.Config) -> None:
    if turns:
        return
    terminalreporter.write_line(report.markdown())
    if config.getoption("--write-docs"):
        report.save()
        terminalreporter.write_line(f"\nThese results are saved in {report.SAVED}.")
        if exitstatus == 0:
            report.write_docs()
