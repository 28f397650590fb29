"""Bare matrices of readings, with a row a line and no coordinates."""

from pathlib import Path

import numpy as np

from magnn.errors import InputError
from magnn.formats.part import Part, ReadOptions
from magnn.survey import Array, Grid


def matrix_part(name: str, path: Path, values: Array, options: ReadOptions) -> Part:
    """Return a matrix as it looks on the page: its first row is at the top."""
    dy, dx = options.line_spacing or options.sample_spacing, options.sample_spacing or options.line_spacing
    if dx is None or dy is None:
        raise InputError(
            f"{path} is a matrix of {values.shape[0]} rows of {values.shape[1]} readings, with no positions. Give the "
            "metres between its rows as survey.line_spacing, and along them as survey.sample_spacing. "
            "If it is a table of x, y and more, add a header or give survey.column."
        )
    notes = [] if options.flip else ["the first row is the top one, at the greatest y (survey.flip)."]
    if not (options.line_spacing and options.sample_spacing):
        key = "sample_spacing" if options.line_spacing else "line_spacing"
        notes.append(f"readings are {dx:g} m apart both ways (survey.{key}).")
    grid = Grid(np.ascontiguousarray(values if options.flip else values[::-1]), (dx, dy), (dx / 2, dy / 2))
    return Part(name, (path,), grid, placed=False, notes=notes)
