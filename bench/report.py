"""A run's full results, and the tables and the chart that the manual takes from them.

`make bench` saves its results in build/bench/. Run this file to write the manual from them again,
after a change to rows.py.
"""

import json
import re
import statistics
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import armsync
import rows

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
SAVED = ROOT / "build/bench"
FASTEST = "the fastest peer"
TIMES = "\N{MULTIPLICATION SIGN}"

# The sections of the full results, and the files whose results each one has.
TOPICS = {
    "Locks, signals and counters": ["test_locks", "test_family"],
    "Queues": ["test_queues"],
    "Elastic queues and frames": ["test_elastic", "test_frames"],
    "Numbers, records and small arrays": ["test_items"],
    "One to many": ["test_one_to_many"],
    "Request and reply": ["test_services"],
    "Shared values": ["test_values"],
    "`armsync.multiprocessing`": ["test_multiprocessing"],
    "Waiting and crowds": ["test_waiting", "test_crowds"],
    "Threads with no GIL": ["test_threads"],
    "C against C": ["test_c"],
}


@dataclass
class Race:
    work: str
    rounds: dict[str, list[float]]
    ours: dict[str, dict[str, float]]

    @property
    def seconds(self) -> dict[str, float]:
        return {name: statistics.median(times) for name, times in self.rounds.items()}

    @property
    def peers(self) -> list[str]:
        return sorted(self.seconds.keys() - self.ours.keys(), key=self.seconds.__getitem__)

    def speed(self, name: str, peer: str) -> float:
        """From each round's own ratio, since the machine's speed changes between rounds."""
        theirs = self.rounds[self.peers[0] if peer == FASTEST else peer]
        return statistics.median(a / b for a, b in zip(theirs, self.rounds[name], strict=True))


races: list[Race] = []
figures: list[tuple[str, str, str]] = []  # What, the result, and the target.
filed: dict[str, tuple[list[Race], list[tuple[str, str, str]]]] = {
    topic: ([], []) for topic in TOPICS
}


def file_results(source: str) -> None:
    """Moves what has been measured since the last call under the topic of that file."""
    (topic,) = (topic for topic, sources in TOPICS.items() if source in sources)
    for kept, new in zip(filed[topic], (races, figures), strict=True):
        kept.extend(new)
        new.clear()


def duration(seconds: float) -> str:
    unit, scale = next(
        (unit, scale)
        for unit, scale in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
        if seconds >= scale or unit == "ns"
    )
    return f"{seconds / scale:.3g} {unit}".replace("1e+03", "1000")


def summary(times: list[float]) -> str:
    median, worst = duration(statistics.median(times)), duration(max(times))
    return f"median {median}, worst {worst} of {len(times)}"


def _ratio(speed: float) -> str:
    return f"{speed:.{2 if speed < 10 else 0}f}"


def _verdicts(race: Race, name: str) -> str:
    verdicts = []
    for peer, target in race.ours[name].items():
        speed = race.speed(name, peer)
        against = race.peers[0] if peer == FASTEST else peer
        goal = f"{'' if speed >= target else '**missed** '}{target:.3g}"
        verdicts.append(f"{_ratio(speed)} of {against}" + (f" ({goal})" if target else ""))
    return "; ".join(verdicts)


def _table(heads: list[str], lines: list[tuple[str, ...]]) -> str:
    rule = "|---" * len(heads) + "|"
    head, *body = (f"| {' | '.join(line)} |" for line in [heads, *lines])
    return "\n".join([head, rule, *body])


def _rows(race: Race) -> list[tuple[str, ...]]:
    peers = ", ".join(f"{peer} {duration(race.seconds[peer])}" for peer in race.peers)
    return [
        (
            "" if index else race.work,
            f"{name} {duration(race.seconds[name])}",
            _verdicts(race, name),
            "" if index else peers,
        )
        for index, name in enumerate(race.ours)
    ]


def markdown() -> str:
    """Every result."""
    parts = []
    for topic, (its_races, its_figures) in filed.items():
        if its_races or its_figures:
            parts.append(f"### {topic}")
        if its_races:
            heads = ["Work", "armsync", "Times the speed (target)", "Peers"]
            parts.append(_table(heads, [row for race in its_races for row in _rows(race)]))
        if its_figures:
            parts.append(_table(["Also measured", "Result", "Target"], list(its_figures)))
    return "\n\n".join(parts)


def save() -> None:
    machine = armsync.lab.info()
    about = (
        f"{machine.cpu}, {len(machine.cores)} cores, backend {machine.backend}, "
        f"CPython {machine.python}. {machine.caveat or ''}"
    ).strip()
    results = {
        "machine": about,
        "backend": machine.backend,
        "races": [asdict(race) for its_races, _ in filed.values() for race in its_races],
        "figures": [figure for _, its_figures in filed.values() for figure in its_figures],
    }
    SAVED.mkdir(parents=True, exist_ok=True)
    (SAVED / "results.json").write_text(json.dumps(results))
    (SAVED / "results.md").write_text(f"Measured on: {about}\n\n{markdown()}\n")


def _race_of(row: rows.Row, measured: list[Race]) -> Race:
    for race in measured:
        if race.work == row.work and row.name in race.ours:
            return race
    raise LookupError(f"the run has no result for {row.name} in {row.work!r}")


def _chosen(chosen: list[rows.Row], measured: list[Race]) -> str:
    lines: list[tuple[str, ...]] = []
    for row in chosen:
        race = _race_of(row, measured)
        peers = dict.fromkeys([race.peers[0], *row.also])
        speeds = "; ".join(f"{_ratio(race.speed(row.name, peer))}{TIMES} {peer}" for peer in peers)
        lines.append((row.words, duration(race.seconds[row.name]), speeds))
    return _table(["Work", "Time", "Speed"], lines)


def _falls_short(race: Race) -> Iterator[tuple[str, float, float]]:
    """The peer, target and speed of each miss, and of each other loss to the fastest peer."""
    for name, targets in race.ours.items():
        missed = set()
        for peer, target in targets.items():
            if (speed := race.speed(name, peer)) < target:
                missed.add(against := race.peers[0] if peer == FASTEST else peer)
                yield against, target, speed
        if race.peers[0] not in missed and (speed := race.speed(name, FASTEST)) < 1:
            yield race.peers[0], 0, speed


def _shortfalls(measured: list[Race]) -> str:
    """Leaves out no miss and no loss. Those of one kind share a line, which gives their range."""
    kinds: dict[rows.Shortfall, dict[tuple[str, float], list[float]]] = {}
    for race in measured:
        known = (kind for kind in rows.SHORTFALLS if re.match(kind.works, race.work))
        kind = next(known, rows.Shortfall(race.work, "", "Not known"))
        for peer, target, speed in _falls_short(race):
            kinds.setdefault(kind, {}).setdefault((peer, target), []).append(speed)

    def cell(peer: str, target: float, speeds: list[float]) -> str:
        span = " to ".join(dict.fromkeys(_ratio(end(speeds)) for end in (min, max)))
        return f"{span}{TIMES} {peer}" + (f" ({target:.3g})" if target else "")

    lines: list[tuple[str, ...]] = [
        (kind.words, "; ".join(cell(*key, speeds) for key, speeds in found.items()), kind.why)
        for kind, found in kinds.items()
    ]
    return _table(["Work", "Speed (target)", "Why"], lines)


def _for_the_readme(measured: list[Race]) -> str:
    lines: list[tuple[str, ...]] = []
    for row, peer, words in rows.README:
        speed = _race_of(row, measured).speed(row.name, peer)
        lines.append((row.words, f"`{words}`", f"{speed:.{1 if speed < 10 else 0}f}"))
    return _table(["Work", "Compared with", "Times as fast"], lines)


def _draw(measured: list[Race], backend: str) -> None:
    from matplotlib.figure import Figure

    bars = []
    for row in rows.HEADLINES:
        race = _race_of(row, measured)
        bars.append((f"{row.words}, against {race.peers[0]}", race.speed(row.name, FASTEST)))
    figure = Figure(figsize=(9.5, 0.3 * len(bars) + 0.8), layout="constrained")
    axes = figure.subplots()
    drawn = axes.barh(range(len(bars)), [speed for _, speed in bars], color="#0072b2")
    axes.bar_label(drawn, fmt="%.1f", padding=3, size=8)
    axes.set_yticks(range(len(bars)), [label.replace("`", "") for label, _ in bars], size=8)
    axes.invert_yaxis()
    axes.axvline(1, color="black", lw=0.8)
    axes.set_xscale("log")
    axes.set_xlim(0.8, 1.5 * max(speed for _, speed in bars))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(y=0.01)
    axes.set_xlabel(f"times the speed of the fastest peer, on a logarithmic scale ({backend})")
    figure.savefig(DOCS / "performance.png", dpi=100)


def replace_section(name: str, text: str, page: Path = DOCS / "performance.md") -> None:
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    new, count = pattern.subn(lambda found: f"{found[1]}{text}\n{found[2]}", page.read_text())
    if not count:
        raise LookupError(f"{page.name} has no section marked {name!r}")
    page.write_text(new)


def write_docs() -> None:
    """From the saved results. It changes nothing if they lack a row that the manual shows."""
    results = json.loads((SAVED / "results.json").read_text())
    measured = [Race(**race) for race in results["races"]]
    others = {what: rest for what, *rest in results["figures"]}
    sections = {
        "headlines": f"{_chosen(rows.HEADLINES, measured)}\n\nMeasured on: {results['machine']}",
        "features": _chosen(rows.FEATURES, measured),
        "figures": _table(
            ["Measure", "Result", "Target"],
            [(words, *others[what]) for what, words in rows.FIGURES.items()],
        ),
        "starting": _chosen(rows.STARTING, measured),
        "shortfalls": _shortfalls(measured),
    }
    replace_section("make bench", _for_the_readme(measured), ROOT / "README.md")
    for name, text in sections.items():
        replace_section(f"make bench: {name}", text)
    _draw(measured, results["backend"])


if __name__ == "__main__":
    write_docs()
