"""Point dipoles: the paper's model of a voxel, and ours of a piece of iron."""

import math

import numpy as np
from scipy.signal import fftconvolve

from magnn.physics.prism import NT_PER_AM
from magnn.survey import Array, Grid, Setup


def dipole_fields(x: Array, y: Array, depth: float | Array, setup: Setup) -> Array:
    """Return the readings in nT, at (x, y) metres from a dipole of 1 A m² that lies `depth` metres below ground.

    The last axis holds the dipole's three directions: along x, along y, and up.
    """
    sensed, total = np.array(setup.sensor_direction), np.zeros(3)
    for sign, height in setup.sensor.signed_heights:
        offset = np.stack(np.broadcast_arrays(x, y, depth + height), -1)
        squared = (offset**2).sum(-1, keepdims=True)
        total = total + sign * (3 * (offset @ sensed)[..., None] * offset / squared - sensed) / squared**1.5
    return NT_PER_AM * total


def model_with_dipoles(base: Grid, setup: Setup, topsoil: float, contrast: float, thickness: float = 0.5) -> Grid:
    """Return the readings in nT over a map of ditch bases, by equations 6 to 8 of Eder-Hinterleitner (1993), in SI.

    Each voxel, one cell wide and `thickness` metres high, is a dipole at its middle. It is there if its middle lies
    above the base. This serves to check the paper's model against the prisms, which the inversion itself uses.
    """
    (rows, columns), (dx, dy) = base.shape, base.spacing
    x, y = np.arange(1 - columns, columns) * dx, np.arange(1 - rows, rows)[:, None] * dy
    moment = np.array(setup.magnetization_direction) * setup.field.magnetization(contrast) * dx * dy * thickness
    readings = np.zeros(base.shape)
    for layer in range(math.ceil((np.nanmax(base.values) - topsoil) / thickness)):
        depth = topsoil + (layer + 0.5) * thickness
        readings += fftconvolve(base.values > depth, dipole_fields(x, y, depth, setup) @ moment, mode="same")
    return base.with_values(readings)
