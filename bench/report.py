"""The tables and the chart of docs/performance.md."""

import re
import statistics
from dataclasses import dataclass
from pathlib import Path

import armsync

DOCS = Path(__file__).resolve().parent.parent / "docs"
FASTEST = "the fastest peer"

# The page's sections, and the files whose results each one has.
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

# The rows that the page opens with: the work, which of ours, and the words for both.
HEADLINES = [
    ("`with lock`", "Mutex", "`with mutex`, uncontended"),
    ("4 processes contending", "Mutex", "A Mutex that 4 processes want"),
    ("Value, `+= 1` under its lock, or `fetch_add`", "Value", "Adding to a Value under its lock"),
    ("64 B, one to one", "Queue", "64 bytes through a Queue to another process"),
    ("round trip", "Queue", "A message there and back"),
    ("6 MB NumPy frames", "Queue", "A 1080p frame through a Queue"),
    ("put and get, a dict of four", "Queue", "Putting and getting a small dict"),
    ("put and get, an array of 3 by 3 floats", "Queue", "Putting and getting a small array"),
    ("64 B, published to 1", "Broadcast", "64 bytes through a Broadcast"),
    ("the newest small dict", "Latest", "Reading a small dict from a Latest"),
    (
        "`Pool.map` of tiny tasks, chunksize 1",
        "armsync.multiprocessing",
        "`Pool.map` of tiny tasks",
    ),
    (
        "`Pool.map` of 1 MiB arrays there and back, chunksize 1",
        "armsync.multiprocessing",
        "`Pool.map` of 1 MiB arrays",
    ),
]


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


def _table(heads: list[str], rows: list[tuple[str, ...]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [heads, ["---"] * len(heads), *rows])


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


def replace_section(name: str, text: str) -> None:
    page = DOCS / "performance.md"
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    page.write_text(pattern.sub(lambda found: f"{found[1]}{text}\n{found[2]}", page.read_text()))


def write_docs() -> None:
    from matplotlib.figure import Figure

    by_work = {race.work: race for its_races, _ in filed.values() for race in its_races}
    leads = [
        (words, by_work[work].peers[0], by_work[work].speed(name, FASTEST))
        for work, name, words in HEADLINES
    ]
    machine = armsync.lab.info()
    heads = ["Work", "The fastest peer in its race", "armsync's speed, as a multiple"]
    table = _table(heads, [(words, peer, _ratio(speed)) for words, peer, speed in leads])
    about = (
        f"{machine.cpu}, {len(machine.cores)} cores, backend {machine.backend}, "
        f"CPython {machine.python}. {machine.caveat or ''}"
    )
    replace_section("make bench: headlines", f"{table}\n\nMeasured on: {about.strip()}")
    replace_section("make bench", markdown())

    bars = [(f"{words}, against {peer}", speed) for words, peer, speed in leads]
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
    axes.set_xlabel(
        f"times the speed of the fastest peer, on a logarithmic scale ({armsync.backend()})"
    )
    figure.savefig(DOCS / "performance.png", dpi=100)
