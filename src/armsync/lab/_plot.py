"""Drawing a run of `bench`: a panel of bars for each group of rows."""

import os
from typing import Any

from ._machine import Machine
from ._timing_row import Timing

_TITLES = {
    "barrier": "Barriers",
    "access": "Loads, stores and additions",
    "contention": "Two cores adding to one word",
    "lock": "Locks: take and give, or release to wake",
    "latency": "Core to core",
    "sharing": "False sharing: two cores adding to two words",
}
_COLOURS = ("#0072b2", "#e69f00", "#009e73")  # Distinct with every common colour blindness.
_INCHES_PER_BAR = 0.1


def check(path: str) -> Any:
    """matplotlib's Figure class, if a plot could be made at `path`."""
    if os.path.splitext(path)[1].lower() not in (".png", ".svg"):
        raise ValueError(f"a plot must be a .png or .svg file, not {os.fspath(path)!r}")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plots need matplotlib: install armsync's `plot` extra") from None
    return Figure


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
            axes.barh(
                at, row.median_ns, thickness, xerr=row.spread_ns, color=colour, error_kw={"lw": 0.6}
            )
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
    labels = {
        row.name: row.name if row.executes == row.name else f"{row.name}  [{row.executes}]"
        for row in rows
    }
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


def draw(machine: Machine, timings: tuple[Timing, ...], path: str) -> None:
    figure_class = check(path)
    groups: dict[str, list[Timing]] = {}
    for row in timings:
        if not row.skipped:
            groups.setdefault(row.group, []).append(row)
    if not groups:
        raise ValueError("there is nothing to plot: every row was skipped")

    def height(rows: list[Timing]) -> float:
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
            _draw_panel(axes, rows)
    title = f"{machine.cpu}, backend {machine.backend}"
    figure.suptitle(f"{title}\n{machine.caveat}" if machine.caveat else title, size=10)
    figure.savefig(path, dpi=110)
