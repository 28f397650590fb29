"""A modelled survey as the tensors that an any-site network learns from."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from magnn.cleaning.noise import curvature_noise_level
from magnn.data_gen.chance import Random
from magnn.data_gen.sites.survey import ModelledSurvey
from magnn.networks.bearing import turn_grid, turn_setup, turns_to_north
from magnn.networks.cells import CELL, prepare
from magnn.networks.conditioning import HANDEDNESS, Conditions, Measurements
from magnn.networks.front_end import FrontEnd
from magnn.survey import Array, Grid, Kind, Setup

Batch = dict[str, Tensor]
"""One example, or several stacked.

`maps` and `conditioning` go into a network. `kind` is each cell's true `Kind`, and `weight` how much it counts. `top`
and `base` are metres, and `strength` is `asinh` of the contrast over the front end's scale; they are NaN where unknown.
`given` says whether the walls' and the cuts' contrasts are in the conditioning.
"""

Inputs = Callable[[Grid, Setup, Measurements, Array | None], tuple[Batch, Grid]]

SIDE = 160  # cells: the side of an example


def network_inputs(
    readings: Grid, setup: Setup, measured: Measurements, clipped: Array | None = None
) -> tuple[Batch, Grid]:
    """Return what a network sees of a small survey, and a grid of the front end's scale that places those cells."""
    turns = turns_to_north(setup)
    bounds = None if clipped is None else turn_grid(readings.with_values(clipped), turns)
    readings = turn_grid(readings, turns)
    conditions = Conditions(turn_setup(setup, turns), readings.spacing, curvature_noise_level(readings), measured)
    prepared = torch.from_numpy(prepare(readings, clipped=bounds))
    maps = FrontEnd(conditions, (prepared.shape[1], prepared.shape[2]), prepared)(prepared)
    maps, scale, given = maps[:-1], maps[-1], torch.tensor(measured.contrasts_given)
    inputs = {"maps": maps, "weight": prepared[1], "conditioning": conditions.vector(), "given": given}
    return inputs, replace(readings, values=scale.numpy(), spacing=(CELL, CELL))


def random_measurements(rng: Random, survey: ModelledSurvey) -> Measurements:
    """Return what a user might know of the survey's ground: often nothing, and never exactly."""
    error = 0.02 if rng.random() < 0.8 else 0.15
    # A run gives one contrast, and mostly that of the kind that there is more of.
    usual = np.count_nonzero(survey.kind.values == Kind.WALL) * 1.5 > np.count_nonzero(survey.kind.values == Kind.CUT)
    any_given, of_walls = rng.random() < 0.72, usual == (rng.random() < 0.85)
    walls, cuts = any_given and of_walls, any_given and not of_walls
    chances = (0.88 * walls, 0.88 * cuts, 0.8 if walls else 0.25, 0.8 if cuts else 0.25)
    truths = (survey.wall_contrast, survey.cut_contrast, survey.floor, survey.topsoil)
    return Measurements(
        *(
            float(truth * np.exp(error * size * rng.normal())) if truth and rng.random() < chance else None
            for truth, chance, size in zip(truths, chances, (1.5, 1.5, 0.6, 1.0), strict=True)
        )
    )


def modelled_example(rng: Random, survey: ModelledSurvey, inputs: Inputs = network_inputs) -> Batch:
    """Return a survey with its truth, cut or padded to `SIDE` cells."""
    measured = random_measurements(rng, survey)
    example, scale = inputs(survey.readings, survey.setup, measured, survey.clipped)
    rows, columns = _nearest_cells(survey.kind, scale)
    kind, top, base, contrast = (
        g.values[rows, columns] for g in (survey.kind, survey.top, survey.base, survey.contrast)
    )
    labels = {"kind": np.nan_to_num(kind), "top": top, "base": base, "strength": np.arcsinh(contrast / scale.values)}
    example["weight"] = example["weight"] * torch.from_numpy(np.isfinite(kind))
    return to_side(example | {name: torch.from_numpy(values) for name, values in labels.items()})


def flipped(example: Batch, in_x: bool, in_y: bool) -> Batch:
    """Return the example of the mirrored site. Reduction to the pole has left only one number that knows the change."""
    axes = [axis for axis, chosen in ((-1, in_x), (-2, in_y)) if chosen]
    view = {name: value.flip(axes) if value.ndim > 1 else value.clone() for name, value in example.items()}
    view["conditioning"][HANDEDNESS] *= (-1) ** len(axes)
    return view


def _nearest_cells(truth: Grid, cells: Grid) -> tuple[Array, Array]:
    """The truth's row and column at each of the cells."""
    rows, columns = np.ogrid[: cells.shape[0], : cells.shape[1]]
    x, y = (~truth.transform @ cells.transform) @ (columns, rows)
    return np.rint(y).astype(int).clip(0, truth.shape[0] - 1), np.rint(x).astype(int).clip(0, truth.shape[1] - 1)


def to_side(example: Batch, corner: tuple[int, int] = (0, 0), side: int = SIDE) -> Batch:
    """Return the square of `side` cells from a (row, column), with no weight beyond the example's edges."""
    (rows, columns), (row, column) = example["weight"].shape, corner
    margins = (-column, side + column - columns, -row, side + row - rows)
    return {name: functional.pad(value, margins) if value.ndim > 1 else value for name, value in example.items()}
