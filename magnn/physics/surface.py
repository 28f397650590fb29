"""Readings over a buried surface: wall tops above a floor, or ditch bases below the topsoil."""

import math

import numpy as np
import torch

from magnn.errors import InputError
from magnn.physics.layer import VolumeOperator, fill_fractions
from magnn.survey import Grid, Setup, Soil
from magnn.survey.tiles import split_into_tiles


def depth_levels(top: float, bottom: float, height: float, growth: float = 0.15) -> torch.Tensor:
    """Return layer boundaries from `top` to `bottom`, in metres, for a sensor at `height`.

    Each layer is about `growth` times its distance from the sensor, so all add a like error.
    """
    near, far = top + height + 0.1, bottom + height + 0.1
    count = max(math.ceil(math.log(far / near) / math.log1p(growth)), 1)
    return near * (far / near) ** torch.linspace(0, 1, count + 1) - height - 0.1


def model_surface(surface: Grid, setup: Setup, soil: Soil, growth: float = 0.15, reach: float = 24.0) -> Grid:
    """Return the readings in nT, on the same grid, over a map of wall tops or ditch bases in metres.

    NaN counts as no feature. `growth` is as in `depth_levels`, and a cell's field is cut off `reach` metres away.
    """
    if soil.contrast is None:
        raise InputError("Modelling readings needs the target's susceptibility. Give soil.contrast.")
    walls, level = soil.target == "walls", soil.level
    readings = np.zeros(surface.shape, np.float32)
    extreme = float((np.fmin if walls else np.fmax).reduce(surface.values, axis=None, initial=level))
    if abs(extreme - level) < 1e-6:
        return surface.with_values(readings)
    levels = depth_levels(max(min(extreme, level), 0), max(extreme, level), setup.sensor.heights[0], growth)
    tiles = split_into_tiles(surface.shape, 768, math.ceil(reach / min(surface.spacing)))
    rows, columns = (max(tile.outer[axis].stop - tile.outer[axis].start for tile in tiles) for axis in (0, 1))
    operator = VolumeOperator(setup, surface.spacing, (rows, columns), levels, reach).float()
    for tile in tiles:
        depth, flat = torch.from_numpy(np.nan_to_num(surface.values[tile.outer], nan=level)), torch.tensor(level)
        voxels = fill_fractions(depth, flat, levels) if walls else fill_fractions(flat, depth, levels)
        readings[tile.inner] = operator(voxels)[tile.kept].numpy() * setup.field.magnetization(soil.contrast)
    return surface.with_values(readings)
