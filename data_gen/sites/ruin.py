"""What becomes of a building: its walls wear down and tumble, its rooms fill, and robbers take its stone."""

import numpy as np
from scipy import ndimage

from magnn.data_gen.chance import Random, log_uniform
from magnn.data_gen.shapes import CELL
from magnn.data_gen.sites.character import Character
from magnn.data_gen.sites.strata import Strata
from magnn.survey import Array, Kind
from magnn.survey.tiles import Window


def _patches(rng: Random, shape: tuple[int, ...], length: float) -> Array:
    """A rough random map of about unit variance, which changes over `length` metres."""
    step = max(round(length / CELL), 2)
    coarse = rng.standard_normal((shape[0] // step + 1, shape[1] // step + 1), np.float32)
    blocks = coarse.repeat(step, 0).repeat(step, 1)[: shape[0], : shape[1]]
    return np.asarray(1.5 * ndimage.uniform_filter(blocks, step))


def lay_rubble(
    strata: Strata,
    window: Window,
    walls: Array,
    rooms: Array,
    strengths: Array | float,
    strength: float,
    floor: float,
    masonry: float,
    decay: float,
) -> None:
    """What lies in rooms, or in heaps against both faces of the walls. Burnt daub and tile are magnetic."""
    rng = strata.rng
    contrast = strength if rng.random() < 0.85 else masonry * rng.uniform(0.08, 0.45)
    contrasts = contrast * (np.nan_to_num(strengths[window], nan=1) if isinstance(strengths, np.ndarray) else 1)
    if decay:  # a burnt roof falls in heaps
        uneven = _patches(rng, walls.shape, log_uniform(rng, 1, 4))
        contrasts = contrasts * (1 + decay * rng.uniform(0.3, 1.2) * uneven).clip(0)
    if rng.random() < (0.2 if decay else 0.5):
        nearby = ndimage.minimum_filter(np.nan_to_num(walls, nan=floor), 2 * round(log_uniform(rng, 3, 12)) + 1)
        heaped = _patches(rng, walls.shape, log_uniform(rng, 0.7, 5)) > rng.uniform(-1.5, 0.7)
        heaps = np.where(heaped, nearby + (floor - nearby) * rng.uniform(0, 0.7), np.nan)
        rooms = heaps if rng.random() < 0.6 else np.fmin(heaps, rooms)
    seen = abs(contrast) > 0.2 * abs(masonry)
    strata.lay(Kind.SPREAD, window, rooms, floor, contrasts, mottling=rng.uniform(0.05, 0.7), labelled=seen)


def rob(strata: Strata, site: Character, window: Window, walls: Array, floor: float) -> Array:
    """Dig out stretches of the walls in trenches that are wider than they were. Returns what still stands."""
    rng = strata.rng
    robbed = _patches(rng, walls.shape, log_uniform(rng, 3, 10)) > rng.uniform(-1.2, 0.6)
    near = ndimage.uniform_filter(np.isfinite(walls).astype(np.float32), 2 * int(rng.integers(2, 5)) + 1)
    depth = (2.5 * near + 0.2 * _patches(rng, walls.shape, 0.7) - 0.45).clip(0, 1) * robbed
    top = min(site.topsoil, 0.7 * floor)
    contrast = site.strayed(rng, site.fill, 0.4)
    strata.lay(Kind.CUT, window, top, top + (floor - top) * depth, contrast, mottling=rng.uniform(0.2, 0.6))
    return np.where(robbed, np.nan, walls)


def wear(rng: Random, walls: Array, floor: float, decay: float) -> Array:
    """Return the tops of walls whose faces are ragged, and which stand lower in some stretches. `decay` is 0 to 1."""
    sways = (np.rint(decay * rng.uniform(0.5, 2) * _patches(rng, walls.shape, 1.2)).astype(int) for _ in range(2))
    cells = np.ogrid[: walls.shape[0], : walls.shape[1]]
    walls = walls[tuple((at + by).clip(0, size - 1) for at, by, size in zip(cells, sways, walls.shape, strict=True))]
    lost = (0.5 * decay * _patches(rng, walls.shape, log_uniform(rng, 1.5, 7))).clip(0)
    return np.where(lost < 0.75, walls + (floor - walls) * lost, np.nan)


def lay_tumble(strata: Strata, window: Window, walls: Array, floor: float, masonry: float) -> None:
    """Lay the stone that fell beside the walls. It makes their anomalies broader and less even."""
    rng, side = strata.rng, 2 * round(log_uniform(strata.rng, 0.4, 1.4) / CELL) + 1
    near = ndimage.uniform_filter(np.isfinite(walls).astype(np.float32), side)
    heaped = (2 * near * (1 + 0.6 * _patches(rng, walls.shape, log_uniform(rng, 1, 4)))).clip(0, 1)
    top = float(np.nanmedian(walls))
    level = top + (floor - top) * rng.uniform(0.3, 0.9)
    contrast = masonry * rng.uniform(0.3, 0.8)
    strata.lay(Kind.SPREAD, window, level - (level - top) * heaped, level, contrast, mottling=0.3)
