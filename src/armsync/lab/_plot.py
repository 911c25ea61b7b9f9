"""Drawing a run of `bench`: a panel of bars for each group of rows."""

import math
import os
from typing import Any

from ._conditions import Conditions
from ._machine import Machine
from ._plan import core_pairs
from ._timing_row import Timing

_TITLES = {
    "barrier": "Barriers",
    "access": "Loads, stores and additions",
    "asm": "Your sequences",
    "library": "armsync against multiprocessing",
    "contention": "Two cores adding to one word",
    "lock": "Locks: take and give, or release to wake",
    "latency": "Core to core",
    "sharing": "False sharing: two cores adding to two words",
}
_COLOURS = ("#0072b2", "#e69f00", "#009e73")  # Distinct with every common colour blindness.
_INCHES_PER_BAR = 0.1
_MOST_LABELLED_CORES = 16
_LONGEST_LABEL = 60


def check(path: str) -> Any:
    """matplotlib's Figure class, if a plot could be made at `path`."""
    if os.path.splitext(path)[1].lower() not in (".png", ".svg"):
        raise ValueError(f"a plot must be a .png or .svg file, not {os.fspath(path)!r}")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plots need matplotlib: install armsync's `plot` extra") from None
    return Figure


def _label(row: Timing) -> str:
    is_plain = row.executes == row.name or row.group == "library"
    text = row.name if is_plain else f"{row.name}  [{row.executes}]"
    text = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 3]}..."
    return text.replace("$", r"\$")  # Or matplotlib takes x86's constants for mathematics.


def _draw_matrix(axes: Any, rows: list[Timing]) -> None:
    cores, pairs = core_pairs(rows)
    times = {pair: row.median_ns or math.nan for pair, row in pairs.items()}
    grid = [[times.get((one, other), math.nan) for other in cores] for one in cores]
    image = axes.imshow(grid, cmap="cividis", aspect="auto", vmin=0)
    scale = axes.figure.colorbar(image, ax=axes)
    scale.set_label("ns: median", size=7)
    scale.ax.tick_params(labelsize=7)
    if len(cores) <= _MOST_LABELLED_CORES:
        for (one, other), ns in times.items():
            colour = "black" if image.norm(ns) > 0.5 else "white"
            at = cores.index(other), cores.index(one)
            axes.text(*at, f"{ns:.0f}", ha="center", va="center", size=7, color=colour)
    ticks = range(0, len(cores), math.ceil(len(cores) / _MOST_LABELLED_CORES))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(ticks, [cores[tick] for tick in ticks], size=7)
        axis.set_label_text("core", size=7)
    axes.set_title("Core to core, every pair", loc="left", size=9, pad=4)


def _draw_panel(axes: Any, rows: list[Timing]) -> None:
    names = list(dict.fromkeys(row.name for row in rows))
    contexts = list(dict.fromkeys(row.context for row in rows))
    thickness = 0.8 / len(contexts)
    for row in rows:
        index = contexts.index(row.context)
        at = names.index(row.name) - 0.4 + thickness * (index + 0.5)
        colour = _COLOURS[index % len(_COLOURS)]
        if row.within_noise:
            axes.text(
                0.005,
                at,
                "within noise",
                transform=axes.get_yaxis_transform(),
                va="center",
                size=5.5,
                color=colour,
            )
        else:
            median, spread = row.median_ns or 0, row.spread_ns or 0
            whiskers = [[min(abs(median), spread)], [spread]]  # No time is below zero.
            axes.barh(at, median, thickness, xerr=whiskers, color=colour, error_kw={"lw": 0.6})
    if len(contexts) > 1:
        from matplotlib.patches import Patch

        keys = [
            Patch(color=colour, label=context)
            for colour, context in zip(_COLOURS, contexts, strict=False)
        ]
        axes.legend(
            handles=keys,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=3,
            fontsize=7,
            frameon=False,
            borderaxespad=0,
        )
    labels = {row.name: _label(row) for row in rows}
    axes.set_yticks(range(len(names)), [labels[name] for name in names], size=7)
    axes.set_ylim(len(names) - 0.4, -0.6)
    medians = [row.median_ns for row in rows if row.median_ns and not row.within_noise]
    is_wide = bool(medians) and max(medians) > 200 * min(medians)
    if is_wide:
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.set_title(
        _TITLES.get(rows[0].group, rows[0].group),
        loc="left",
        size=9,
        pad=14 if len(contexts) > 1 else 4,
    )
    axes.set_xlabel("ns: median and spread" + ", log scale" * is_wide, size=7)
    axes.tick_params(axis="x", labelsize=7)
    axes.grid(axis="x", alpha=0.3)
    axes.set_axisbelow(True)


def draw(
    machine: Machine,
    timings: tuple[Timing, ...],
    path: str,
    every_pair: bool,
    conditions: Conditions | None,
) -> None:
    figure_class = check(path)
    groups: dict[str, list[Timing]] = {}
    for row in timings:
        if not row.skipped:
            groups.setdefault(row.group, []).append(row)
    if not groups:
        raise ValueError("there is nothing to plot: every row was skipped")

    def matrix_size(rows: list[Timing]) -> int:
        return len(core_pairs(rows)[0]) if every_pair else 0

    def height(rows: list[Timing]) -> float:
        if size := matrix_size(rows):
            return min(1.5 + size / 4, 5)
        return _INCHES_PER_BAR * (len(rows) + len({row.name for row in rows}) / 2)

    columns: list[list[list[Timing]]] = [[] for _ in range(min(2, len(groups)))]
    for rows in groups.values():
        min(columns, key=lambda column: sum(height(panel) + 0.8 for panel in column)).append(rows)
    tallest = max(sum(height(panel) + 0.8 for panel in column) for column in columns)
    figure = figure_class(figsize=(6.5 * len(columns), tallest + 0.7), layout="constrained")
    parts = figure.subfigures(1, len(columns), squeeze=False)[0]
    for part, column in zip(parts, columns, strict=True):
        grid = part.subplots(len(column), squeeze=False, height_ratios=list(map(height, column)))
        for axes, rows in zip(grid[:, 0], column, strict=True):
            (_draw_matrix if matrix_size(rows) else _draw_panel)(axes, rows)
    title = f"{machine.cpu}, backend {machine.backend}"
    figure.suptitle(f"{title}\n{machine.caveat}" if machine.caveat else title, size=10)
    if conditions:
        figure.supxlabel("\n".join([conditions.summary(), *conditions.warnings]), size=7)
    figure.savefig(path, dpi=110)
