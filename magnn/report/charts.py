"""Plots of numbers: training curves and the runs of a sweep."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from magnn.formats.tables import Row


def save_figure(figure: Figure, path: Path, dpi: int = 200) -> None:
    """Write a PNG, making its folder if need be."""
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=dpi, pil_kwargs={"compress_level": 3})


def curves_figure(rows: Sequence[Row]) -> Figure:
    """Plot every column against `step`, with a line for each `stage`."""
    names = [name for name in dict.fromkeys(itertools.chain(*rows)) if name not in ("stage", "step")]
    figure, panels = _panels(len(names))
    for name, axes in zip(names, panels, strict=True):
        logged = [row for row in rows if name in row]
        for stage, group in itertools.groupby(logged, lambda row: row["stage"]):
            steps, values = zip(*((row["step"], row[name]) for row in group), strict=True)
            axes.plot(steps, values, linewidth=1, label=f"stage {stage}")
        least, most = min(row[name] for row in logged), max(row[name] for row in logged)
        axes.set(title=name, xlabel="step", yscale="log" if 0 < 20 * least < most else "linear")
        if 1 < len(axes.lines) <= 8:
            axes.legend(frameon=False)
    return figure


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, 3 if count > 4 else 2)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(4.6 * columns, 3.2 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure, panels
