"""What fine-tuning takes from a user's survey: its conditions, its noise and its trenches."""

import math

import numpy as np
import torch
from torch.nn import functional

from magnn.data_gen.noise import survey_noise
from magnn.errors import require
from magnn.networks.anysite import Ranges, measure_conditions
from magnn.networks.front_end import Conditions
from magnn.survey import Array, Grid
from magnn.training.examples import SIZE, Example, Site, network_inputs

_MOST_TRENCHES = 48  # squares of the survey that are kept as examples
_REACH = 24.0  # m of readings around each


def describe_site(grid: Grid, conditions: Conditions) -> tuple[Site, Ranges]:
    """Return the site to model surveys of, and the narrow ranges that a committee tuned to it holds for."""
    ranges = {name: (0.8 * value, 1.25 * value) for name, value in measure_conditions(conditions).items()}
    inclination = conditions.setup.field.inclination
    ranges |= {"inclination": (inclination - 5, inclination + 5), "noise": (0.0, 2 * ranges["noise"][1] + 0.02)}
    return Site(conditions.setup, conditions.soil, grid.spacing, survey_noise(grid), conditions.doubt), ranges


def trench_examples(
    grid: Grid, conditions: Conditions, solver_steps: int, x: Array, y: Array, depth: Array
) -> list[Example]:
    """Return squares of the real readings, labelled only where the spade went. NaN depth is "dug, nothing found"."""
    dug = np.flatnonzero(np.isfinite(grid.sample(x, y, order=0)))
    require(
        dug.size, "None of the depths in model.trenches lies on surveyed ground. Give them in the survey's coordinates."
    )
    examples = []
    for at in dug[:: math.ceil(dug.size / _MOST_TRENCHES)]:
        column, row = ~grid.transform @ (x[at], y[at])
        rows, columns = (
            slice(max(int(middle - _REACH / step), 0), int(middle + _REACH / step))
            for middle, step in zip((row, column), grid.spacing[::-1], strict=True)
        )
        example, cells = network_inputs(grid.window(rows, columns), conditions, solver_steps)
        places = np.rint(~cells.transform @ (x, y))[::-1].astype(int)
        limits = np.array(cells.shape)[:, None]
        inside = ((places >= 0) & (places < limits)).all(0)
        labels = np.zeros((2, *cells.shape), np.float32)
        # A few measured cells must count for something beside the thousands in a modelled example.
        labels[0, *places[:, inside]], labels[1, *places[:, inside]] = (
            depth[inside],
            np.clip(2000 / inside.sum(), 1, 50),
        )
        side, corner = SIZE + 16, np.minimum(places[:, at], limits[:, 0] - 1)
        padded = functional.pad(torch.cat([example["maps"], torch.from_numpy(labels)]), (side // 2,) * 4)
        square = padded[:, corner[0] : corner[0] + side, corner[1] : corner[1] + side].clone()
        unknown = torch.full((1, 1), torch.nan)
        examples.append(
            example | {"maps": square[:-2], "depth": square[-2], "weight": square[-1], "correction": unknown}
        )
    return examples
