"""Ground as ugly as the real thing: a target among clutter, ploughing, geology, iron, hearths and other features."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import fft
from torch import Tensor

from magnn.data_gen.chance import Random, log_uniform, mostly, smooth_field
from magnn.data_gen.faults import spoil
from magnn.data_gen.noise import dipole_field, iron_noise, scollar_noise
from magnn.data_gen.scenes import Scene, polar_spectrum, random_scene, read_at_stations
from magnn.data_gen.shapes import CELL
from magnn.physics.amplitude import typical_anomaly
from magnn.physics.spectrum import Wavenumbers
from magnn.survey import Array, Grid, Setup, Soil

SIZE = 32.0  # m
_SHAPE = (round(SIZE / CELL), round(SIZE / CELL))
_WAVENUMBERS = Wavenumbers(_SHAPE, (CELL, CELL))
_QUIET = 0.35  # the share of surveys over ground with little but plain noise


@dataclass(frozen=True, eq=False)
class Ground:
    """A scene and the polar spectra of its features, and of its topsoil, ploughing and geology (at any scale).

    The ground repeats beyond its edges. That stands in for what lies just outside a survey, and saves padding.
    """

    scene: Scene
    features: Tensor
    clutter: Tensor


def random_ground(rng: Random, soil: Soil) -> Ground:
    """Return a square of ground. Some have no target, and some have features of the other kind too."""
    scene = random_scene(rng, soil, SIZE, variety=rng.random() * (rng.random() < 0.5))
    if rng.random() < 0.08:
        scene = replace(scene, depth=np.full_like(scene.depth, np.nan), bodies=())
    features = polar_spectrum(scene.bodies, _WAVENUMBERS)
    if rng.random() < (0.2 if scene.bodies else 0.5):
        features += polar_spectrum(random_scene(rng, _other_kind(rng, scene.soil), SIZE).bodies, _WAVENUMBERS)
    layers = (
        (_topsoil(rng), rng.uniform(0, 0.1), rng.uniform(0.2, 0.5)),
        (_furrows(rng), 0.15, 0.35),
        (smooth_field(rng, _SHAPE, log_uniform(rng, 1.5, 10) / CELL), rng.uniform(1.2, 3), 5.0),
    )
    spectra = [torch.from_numpy(fft.rfft2(cells)) * _WAVENUMBERS.slab(top, bottom) for cells, top, bottom in layers]
    return Ground(scene, features, torch.stack(spectra).to(torch.complex64))


def _other_kind(rng: Random, soil: Soil) -> Soil:
    size = abs(soil.contrast or 0) * log_uniform(rng, 0.3, 1.5)
    if soil.target == "walls":
        return replace(soil, target="ditches", contrast=0.6 * size)
    return replace(soil, target="walls", contrast=size if rng.random() < 0.2 else -size)


def _topsoil(rng: Random) -> Array:
    """Fine grain, soft mottling and magnetic stones, all stronger in some patches than in others."""
    cells = rng.standard_normal(_SHAPE, np.float32) * np.float32(rng.random())
    cells += smooth_field(rng, _SHAPE, log_uniform(rng, 0.15, 1.2) / CELL) * np.float32(0.35 * rng.random())
    if rng.random() < 0.5:
        count = int(SIZE**2 * log_uniform(rng, 0.03, 2))
        stones = np.exp(rng.uniform(0.5, 1.2) * rng.normal(size=count)) * np.where(rng.random(count) < 0.75, 1, -1)
        cells.flat[rng.integers(cells.size, size=count)] += (
            stones * np.sqrt(cells.size / np.sum(stones**2)) * 2 * rng.random()
        )
    if rng.random() < 0.5:
        cells *= np.exp(np.float32(rng.uniform(0, 0.7)) * smooth_field(rng, _SHAPE, log_uniform(rng, 2, 8) / CELL))
    return cells


def _furrows(rng: Random) -> Array:
    """Plough marks, or medieval ridge and furrow: parallel, but neither even nor unbroken."""
    bearing = rng.uniform(0, math.pi) if rng.random() < 0.7 else math.pi / 2 * rng.integers(2)
    steps = np.arange(_SHAPE[0], dtype=np.float32) * CELL
    across = steps * math.cos(bearing) + steps[:, None] * math.sin(bearing)
    period = log_uniform(rng, 0.6, 8)
    waves = sum(
        rng.random() * np.sin(across * (math.tau / period * ratio) + rng.uniform(0, math.tau))
        for ratio in (1, rng.uniform(0.6, 1.4), rng.uniform(1.5, 2.5))
    )
    furrows: Array = waves * (1 + 0.6 * smooth_field(rng, _SHAPE, log_uniform(rng, 1.5, 10) / CELL))
    return furrows


def _hearths(rng: Random, grid: Grid, setup: Setup, anomaly: float) -> Array:
    """Burnt patches, which keep the direction of an older field."""
    count, parts = 1 + rng.poisson(1.5), 4
    centres = rng.uniform((0, 0, 0.25), (SIZE, SIZE, 0.7), (count, 3)).repeat(parts, 0)
    directions = (setup.magnetization_direction + 0.25 * rng.normal(size=(count, 3))).repeat(parts, 0)
    places = centres + rng.normal(size=centres.shape) * (0.25, 0.25, 0)
    return dipole_field(grid, setup, places, directions, anomaly * np.exp(rng.uniform(-0.3, 2, count)).repeat(parts))


def _scrap_heap(rng: Random, grid: Grid, setup: Setup, anomaly: float) -> Array:
    """A dump, a bonfire or a fallen fence: much iron in one place."""
    count = int(log_uniform(rng, 6, 60))
    spread = log_uniform(rng, 0.4, 4), log_uniform(rng, 0.4, 4), 0
    places = rng.uniform((0, 0, 0.05), (SIZE, SIZE, 0.3)) + rng.normal(size=(count, 3)) * spread
    peaks = anomaly * log_uniform(rng, 1, 10) * np.exp(rng.normal(size=count))
    return dipole_field(grid, setup, places, rng.normal(size=(count, 3)), peaks)


def survey_ground(
    rng: Random, ground: Ground, setup: Setup, spacing: tuple[float, float], own_noise: list[Grid] | None = None
) -> Grid:
    """Return a survey of the ground in nT, with its noise and with the faults that cleaning leaves behind.

    `own_noise` holds samples of a real survey's noise, which then takes the place of most of the modelled noise.
    """
    soil = ground.scene.soil
    anomaly = typical_anomaly(setup, soil) * abs(soil.contrast or 0)
    ugly = rng.random() > (_QUIET if own_noise is None else 0.75)
    shares = [
        mostly(rng, (0.04, 0.3), (0.005, 0.6)) if ugly else log_uniform(rng, 0.005, 0.2),
        mostly(rng, (0.03, 0.2), (0.02, 0.5)) * (ugly and rng.random() < 0.3),
        mostly(rng, (0.03, 0.3), (0.02, 1.0)) * (ugly and rng.random() < 0.5),
    ]
    lift = _WAVENUMBERS.lift(setup)
    clutter = torch.view_as_real(ground.clutter) * lift[..., None]
    deviations = torch.linalg.vector_norm(clutter.flatten(1), dim=1) * math.sqrt(2) / math.prod(_SHAPE)  # by Parseval
    scales = torch.tensor(shares, dtype=torch.float32) * anomaly / deviations.clamp_min(1e-20)
    spectrum = torch.view_as_complex(torch.tensordot(scales, clutter, 1))
    spectrum += ground.features * (lift * setup.field.magnetization())
    grid = read_at_stations(torch.fft.irfft2(spectrum * _WAVENUMBERS.skew(setup)).numpy(), CELL, spacing)
    values = grid.values
    rarity = min(0.6 / (setup.sensor.heights[0] + 0.3), 1) ** 2  # from higher up, only the larger pieces of iron show
    if rng.random() < 0.8:
        density = rarity * log_uniform(rng, 0.001, 0.015)
        values += iron_noise(rng, grid, setup, density, anomaly * log_uniform(rng, 1, 12))
    if ugly and rng.random() < 0.45:
        density = rarity * min(log_uniform(rng, 0.02, 0.3), 2 * math.prod(spacing))  # fine grids are slow to fill
        values += iron_noise(rng, grid, setup, density, anomaly * log_uniform(rng, 0.15, 1.5), rng.uniform(0.6, 1.3))
    if ugly and rng.random() < 0.2:
        values += _hearths(rng, grid, setup, anomaly)
    if ugly and rng.random() < 0.12 * rarity:
        values += _scrap_heap(rng, grid, setup, anomaly)
    if own_noise is not None:
        values += scollar_noise(rng, grid, own_noise) * log_uniform(rng, 0.7, 1.4)
    white = anomaly * (mostly(rng, (0.03, 0.3), (0.004, 0.6)) if own_noise is None else 0.01)
    return spoil(rng, grid, anomaly, white, ugly)
