"""Scraps, dumps, fences and pipes."""

import cmath
import math

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from magnn.data_gen.chance import Random, log_uniform
from magnn.data_gen.noise import scattered_dipoles
from magnn.data_gen.sites.strata import CELL, SHAPE, SIZE, WAVENUMBERS
from magnn.survey import Array, Grid, Setup
from magnn.survey.field import NT_PER_AM

_REFERENCE = 0.45  # m between a scrap and a sensor, at which the sizes below are drawn


def random_pipe(rng: Random) -> tuple[Tensor, Array]:
    """Return the spectrum of a steel pipe's vertical field at ground level, in nT, and points (x, y) along it.

    Each length keeps the magnetization that it cooled in, so poles stand at the joints.
    """
    along = np.arange(-SIZE * 1.4, SIZE * 1.4, CELL / 2)
    course = cmath.rect(1, rng.uniform(0, math.tau))
    points = complex(*rng.uniform(5, SIZE - 5, 2)) + course * (along + 1j * rng.normal(0, 0.003) * along**2)
    piece = ((along - along[0]) / log_uniform(rng, 1.2, 7)).astype(int)
    count = piece[-1] + 1
    signs = (-1) ** np.arange(count) if rng.random() < 0.4 else rng.choice([-1, 1], count)
    axial, sideways, upright = (rng.exponential(mean) for mean in (0.7, 0.3, 0.8))
    level = course * (axial * signs * rng.uniform(0.5, 1.5, count) + 1j * sideways * rng.normal(size=count))
    down = upright * (signs * rng.random() + 0.6 * rng.normal(size=count)) + rng.exponential(0.6)
    moments = np.stack([level.real, level.imag, down])[:, piece] * log_uniform(rng, 0.025, 2.5) * CELL / 2  # A m²
    if rng.random() < 0.5:  # welded lengths pass smoothly into each other
        moments = ndimage.gaussian_filter1d(moments, len(along) / count * rng.uniform(0.1, 0.35), axis=1)
    inside = (np.minimum(points.real, points.imag) > 0) & (np.maximum(points.real, points.imag) < SIZE - CELL)
    points, moments = points[inside], moments[:, inside]
    maps = np.zeros((3, *SHAPE), np.float32)
    (column, row), (right, up) = np.divmod([points.real / CELL, points.imag / CELL], 1)
    for step_y, share_y in enumerate((1 - up, up)):
        for step_x, share_x in enumerate((1 - right, right)):
            cells = np.arange(3)[:, None], row.astype(int) + step_y, column.astype(int) + step_x
            np.add.at(maps, cells, moments * share_y * share_x / CELL**2)
    axes = torch.stack([WAVENUMBERS.direction_factor(axis) for axis in ((1, 0, 0), (0, 1, 0), (0, 0, -1))])
    sheet = 2 * math.pi * NT_PER_AM * WAVENUMBERS.radial * torch.exp(-WAVENUMBERS.radial * log_uniform(rng, 0.35, 1.3))
    return (torch.fft.rfft2(torch.from_numpy(maps)) * axes).sum(0) * sheet, np.stack([points.real, points.imag], 1)


def surface_iron(rng: Random, grid: Grid, setup: Setup, noise: float) -> tuple[Array, Array]:
    """Return the field in nT of scraps, dumps and fences, and the places (x, y) of those that stand out of `noise` nT.

    Places count from the grid's first cell.
    """
    extent = np.array(grid.shape[::-1]) * grid.spacing
    count = rng.poisson(extent.prod() * log_uniform(rng, 0.001, 0.02)) * (rng.random() < 0.88)
    places = rng.uniform((0, 0, 0.02), (*extent, 0.3), (count, 3))
    places[:, 2] += rng.exponential(0.2, count).clip(0, 0.6) * (rng.random(count) < 0.15)
    sizes = log_uniform(rng, 6, 70) * np.exp(rng.uniform(0.7, 1.3) * rng.normal(size=count))
    if rng.random() < 0.08:  # a dump or a bonfire
        count = int(log_uniform(rng, 6, 50))
        spread = log_uniform(rng, 0.4, 4), log_uniform(rng, 0.4, 4), 0
        heap = rng.uniform((0, 0, 0.05), (*extent, 0.3)) + rng.normal(size=(count, 3)) * spread
        places = np.concatenate([places, heap])
        sizes = np.concatenate([sizes, log_uniform(rng, 5, 60) * np.exp(rng.normal(size=count))])
    directions = rng.normal(size=places.shape) + rng.uniform(0, 1) * np.array(setup.magnetization_direction)
    wire = np.empty((0, 2))
    if rng.random() < 0.06:  # a fence: upright posts, and the wire between them
        turn, step = rng.uniform(0, math.tau), rng.uniform(1.5, 4)
        line = np.array([math.cos(turn), math.sin(turn)])
        along = np.arange(-rng.uniform(8, 40), rng.uniform(8, 40), step / 12)
        wire = rng.uniform(0, extent) + along[:, None] * line
        posts = np.column_stack([wire[::12], np.full(len(wire[::12]), rng.uniform(0.15, 0.5))])
        places = np.concatenate([places, posts])
        sizes = np.concatenate([sizes, log_uniform(rng, 80, 900) * np.exp(0.4 * rng.normal(size=len(posts)))])
        directions = np.concatenate([directions, rng.normal((0, 0, rng.choice([-1, -1, 1])), 0.4, posts.shape)])
    peaks = sizes * (_REFERENCE / (places[:, 2] + setup.sensor.heights[0]).clip(0.7 * _REFERENCE)) ** 3
    field = scattered_dipoles(grid, setup, places, directions, peaks)
    # Between the lines even a large scrap can go unseen.
    seen = ndimage.maximum_filter(abs(field), [2 * round(0.45 / step) + 1 for step in grid.spacing[::-1]])
    clear = np.minimum(Grid(seen, grid.spacing).sample(places[:, 0], places[:, 1], 0), peaks) > 3 * noise
    return field, np.concatenate([places[clear, :2], wire])
