"""Quarter turns that put magnetic north near the top of a grid.

The network never sees which way the grid was laid out, so a turned survey gives exactly the turned answer.
"""

import math
from dataclasses import replace

import numpy as np

from magnn.survey import Grid, Setup


def turns_to_north(setup: Setup) -> int:
    """Return the anticlockwise quarter turns that bring magnetic north within 45° of +y."""
    return math.floor(round(setup.field.declination - setup.azimuth, 6) / 90 + 0.5) % 4


def turn_setup(setup: Setup, turns: int) -> Setup:
    """Return the setup of a grid whose picture has been turned anticlockwise."""
    return replace(setup, azimuth=(setup.azimuth + 90 * turns) % 360)


def turn_grid(grid: Grid, turns: int) -> Grid:
    """Return a view of the grid with its picture turned anticlockwise. Each value keeps its place on the ground."""
    turns %= 4
    rows, columns = grid.shape
    first = [(0, 0), (0, rows - 1), (columns - 1, rows - 1), (columns - 1, 0)][turns]
    spacing = grid.spacing[::-1] if turns % 2 else grid.spacing
    return Grid(np.rot90(grid.values, -turns), spacing, grid.transform @ first, grid.crs, grid.rotation + 90 * turns)
