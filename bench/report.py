"""The tables and the chart of docs/performance.md."""

import re
import statistics
from dataclasses import dataclass
from pathlib import Path

import armsync

DOCS = Path(__file__).resolve().parent.parent / "docs"
FASTEST = "the fastest peer"


@dataclass
class Race:
    work: str
    seconds: dict[str, float]
    ours: dict[str, dict[str, float]]

    @property
    def peers(self) -> list[str]:
        return sorted(self.seconds.keys() - self.ours.keys(), key=self.seconds.__getitem__)

    def speed(self, name: str, peer: str) -> float:
        return self.seconds[self.peers[0] if peer == FASTEST else peer] / self.seconds[name]


races: list[Race] = []
figures: list[tuple[str, str, str]] = []  # What, the result, and the target.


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


def _verdicts(race: Race, name: str) -> str:
    verdicts = []
    for peer, target in race.ours[name].items():
        speed = race.speed(name, peer)
        against = race.peers[0] if peer == FASTEST else peer
        goal = f"{'' if speed >= target else '**missed** '}{target:.3g}"
        verdicts.append(f"{speed:.{2 if speed < 10 else 0}f} of {against} ({goal})")
    return "; ".join(verdicts)


def markdown() -> str:
    machine = armsync.lab.info()
    lines = [
        f"{machine.cpu}, {len(machine.cores)} cores, backend {machine.backend}, "
        f"CPython {machine.python}. {machine.caveat or ''}".strip(),
        "",
        "| Work | armsync | Times the speed (target) | Peers |",
        "|---|---|---|---|",
    ]
    for race in races:
        for index, name in enumerate(race.ours):
            peers = (
                ""
                if index
                else ", ".join(f"{peer} {duration(race.seconds[peer])}" for peer in race.peers)
            )
            work, ours = "" if index else race.work, f"{name} {duration(race.seconds[name])}"
            lines.append(f"| {work} | {ours} | {_verdicts(race, name)} | {peers} |")
    lines += ["", "| Also measured | Result | Target |", "|---|---|---|"]
    return "\n".join(lines + [f"| {' | '.join(figure)} |" for figure in figures])


def replace_section(name: str, text: str) -> None:
    page = DOCS / "performance.md"
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    page.write_text(pattern.sub(lambda found: f"{found[1]}{text}\n{found[2]}", page.read_text()))


def write_docs() -> None:
    from matplotlib.figure import Figure

    replace_section("make bench", markdown())
    bars = [
        (f"{race.work}: {name} / {race.peers[0]}", race.speed(name, FASTEST))
        for race in races
        if not re.search("one core|batches|^[A-Z]", race.work)
        for name in race.ours
    ]
    figure = Figure(figsize=(9.5, 0.27 * len(bars) + 1), layout="constrained")
    axes = figure.subplots()
    drawn = axes.barh(range(len(bars)), [speed for _, speed in bars], color="#0072b2")
    axes.bar_label(drawn, fmt="%.1f", padding=3, size=8)
    axes.set_yticks(range(len(bars)), [label.replace("`", "") for label, _ in bars], size=8)
    axes.invert_yaxis()
    axes.axvline(1, color="black", lw=0.8)
    axes.margins(x=0.08, y=0.01)
    axes.set_xlabel(f"times the speed of the fastest peer ({armsync.backend()})")
    figure.savefig(DOCS / "performance.png", dpi=100)
