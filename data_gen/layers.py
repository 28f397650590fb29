"""Flat layers with a known plan of magnetization, and the readings over them."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from magnn.data_gen.chance import Random, log_uniform
from magnn.data_gen.noise import white_noise
from magnn.data_gen.scenes import random_scene
from magnn.data_gen.shapes import CELL
from magnn.physics.layer import LayerOperator
from magnn.survey import Field, Grid, Sensor, Setup, Soil


@dataclass(frozen=True, eq=False)
class LayerScene:
    """The `truth` in A/m of a layer at `top` with a `thickness`, in metres, and `readings` with `noise` in nT."""

    truth: Grid
    readings: Grid
    noise: float
    setup: Setup
    top: float
    thickness: float


def random_plan(rng: Random, size: float, target: str = "walls", block: tuple[int, int] = (1, 1)) -> Grid:
    """Return the share of each cell that a random scene's features cover. A cell is a `block` of fine ones."""
    covered = np.isfinite(random_scene(rng, Soil(target), size).depth)
    shares = nn.functional.avg_pool2d(torch.from_numpy(covered).float().unsqueeze(0), block).squeeze(0)
    return Grid(shares.numpy(), (CELL * block[1], CELL * block[0]))


def survey_layer(rng: Random, truth: Grid, setup: Setup, top: float, thickness: float, noise: float) -> LayerScene:
    """Model readings over every cell of a plan in A/m. `noise` is a share of the greatest reading."""
    operator = LayerOperator(setup, truth.spacing, truth.shape, top, top + thickness)
    exact = operator(torch.from_numpy(truth.values)).numpy()
    deviation = noise * float(abs(exact).max())
    readings = truth.with_values(exact + white_noise(rng, truth, deviation))
    return LayerScene(truth, readings, deviation, setup, top, thickness)


def random_layer(rng: Random, cells: int = 64, both_signs: bool = False) -> LayerScene:
    """Return up to `cells` × `cells` readings over walls or ditches, at a random site, depth and spacing."""
    low = rng.uniform(0.1, 0.5)
    heights = (low,) if rng.random() < 0.4 else (low, low + rng.uniform(0.5, 1.0))
    sensor = Sensor("vertical" if len(heights) == 2 and rng.random() < 0.6 else "total", heights)
    setup = Setup(Field(48_000, rng.choice([-1, 1]) * rng.uniform(15, 85)), sensor, rng.uniform(0, 360))
    top, thickness = log_uniform(rng, 0.2, 2.5), log_uniform(rng, 0.3, 1.5)
    finest = max(int((top + low) / 6 / CELL), 1)
    block = [(finest, finest), (finest, finest), (4, 4), (max(finest, 2), 4), (max(finest, 2), 8)][rng.integers(5)]
    size = min(cells * CELL * min(block), 24.0)
    while True:
        plan = random_plan(rng, max(size, 12.0), "walls" if rng.random() < 0.75 else "ditches", block)
        values = plan.values
        if both_signs:
            values = values - random_plan(rng, max(size, 12.0), "ditches", block).values * rng.uniform(0.3, 1)
        truth = plan.with_values(0.05 * values[:cells, :cells])
        if np.mean(truth.values != 0) > 0.02:
            return survey_layer(rng, truth, setup, top, thickness, log_uniform(rng, 0.005, 0.1))
