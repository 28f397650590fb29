"""The main figures of a result, as PNG files fit for print."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from magnn.report.charts import save_figure
from magnn.report.contents import Contents
from magnn.report.maps import INK, WIDTH, map_figure
from magnn.surfaces.sections import Section
from magnn.survey import Soil

_PRINTED_MAPS = ("readings", "cleaned", "depth", "sigma", "residual", "magnetization")
_SECTIONS_A_SHEET = 6
_DPI = 300


def write_figures(contents: Contents) -> None:
    """Write the main maps, and the sections that the user named or else those of the largest features."""
    folder, named = contents.folder / "figures", contents.sections_are_named
    sections = contents.sections if named else contents.sections[:_SECTIONS_A_SHEET]
    for name in _PRINTED_MAPS:
        if layer := contents.layers.get(name):
            ground = contents.layers.get("cleaned") or contents.layers.get("surface") if name == "depth" else None
            figure = map_figure(layer, contents.north, ground)
            if name == "depth":
                _mark_sections(figure.axes[0], sections)
            save_figure(figure, folder / f"{name}.png", _DPI)
    for sheet, first in enumerate(range(0, len(sections), _SECTIONS_A_SHEET), 1):
        figure = sections_figure(sections[first : first + _SECTIONS_A_SHEET], contents.soil, named)
        save_figure(figure, folder / ("sections.png" if sheet == 1 else f"sections-{sheet}.png"), _DPI)


def _mark_sections(axes: Axes, sections: Sequence[Section]) -> None:
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "linewidth": 0.4}
    for section in sections:
        axes.plot(section.x, section.y, color=INK, linewidth=0.8)
        start = np.flatnonzero(np.isfinite(section.surface))[0]
        axes.text(section.x[start], section.y[start], section.name, size=6, ha="center", va="center", bbox=box)


def sections_figure(sections: Sequence[Section], soil: Soil, named: bool) -> Figure:
    """Draw sections on one scale of depth: the ground, the buried surface, and the feature with one sigma."""
    columns = 1 if named or len(sections) == 1 else 2
    height = 1.45 * math.ceil(len(sections) / columns) + 0.45
    figure = Figure(figsize=(WIDTH, height))
    ends = [values for each in sections for values in (each.surface, each.depth + np.nan_to_num(each.sigma))]
    bottom = 1.15 * max(np.nanmax(np.concatenate(ends)), soil.level, 0.1)
    for at, section in enumerate(sections):
        row, column = divmod(at, columns)
        box = (0.09 + column * 0.47, 1 - 1.45 * (row + 0.85) / height, 0.87 if columns == 1 else 0.40, 0.95 / height)
        axes = figure.add_axes(box, xlim=(0, section.distance[-1]), ylim=(bottom, 0))
        _draw_section(axes, section, soil, bottom)
        title = f"Section {section.name}" if named else f"Feature {section.name}"
        axes.text(0, 1.06, title, transform=axes.transAxes, size=8, weight="bold", color=INK)
    key = "Metres along the line from its label on the plan, and metres below ground."
    key += " The band is one sigma." if any(np.isfinite(section.sigma).any() for section in sections) else ""
    figure.text(0.09, 0.2 / height, key, size=7, color=INK)
    return figure


def _draw_section(axes: Axes, section: Section, soil: Soil, bottom: float) -> None:
    distance, walls = section.distance, soil.target == "walls"
    axes.fill_between(distance, 0, bottom, np.isfinite(section.surface), color="#efe6d3", linewidth=0)
    axes.fill_between(distance, section.surface, bottom, color="#cdb994", linewidth=0)
    axes.fill_between(distance, section.depth, soil.level, color="#8d8a86" if walls else "#7a5636", linewidth=0)
    spread = section.depth - section.sigma, section.depth + section.sigma
    axes.fill_between(distance, *spread, color="#2268aa", alpha=0.3, linewidth=0)
    axes.plot(distance, section.surface, color=INK, linewidth=0.7)
    axes.tick_params(labelsize=7, length=2.5, colors=INK)
    for axis, most in ((axes.xaxis, 5), (axes.yaxis, 4)):
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
