"""Ditches, gullies, pits and postholes."""

import cmath
import math

import numpy as np

from magnn.data_gen.chance import Random, log_uniform, mostly
from magnn.data_gen.ditches import ditch_section
from magnn.data_gen.sites.character import Character
from magnn.data_gen.sites.strata import SIZE, Strata
from magnn.survey import Array, Kind
from magnn.survey.tiles import Window


def random_turn(rng: Random) -> complex:
    """Return a direction. One in ten lies along the grid, where stripes lie too."""
    return cmath.rect(1, rng.uniform(0, math.tau) if rng.random() < 0.9 else math.pi / 2 * rng.integers(4))


def oval(strata: Strata, centre: complex, radius: float, squareness: float = 2.0) -> tuple[Window, Array]:
    """Return a window, and each cell's distance from the middle of an uneven oval as a share of its size."""
    rng = strata.rng
    window, places = strata.around([centre], 1.45 * radius)
    local = (places - centre) * cmath.rect(1 / radius, rng.uniform(0, math.tau))
    offset = (abs(local.real) ** squareness + abs(local.imag * (1 + rng.exponential(0.2))) ** squareness) ** (
        1 / squareness
    )
    lobes = rng.uniform(0, 0.12) * np.sin(int(rng.integers(2, 5)) * np.angle(local) + rng.uniform(0, math.tau))
    return window, offset * (1 + lobes * (rng.random() < 0.5))


def _dig(strata: Strata, site: Character, window: Window, relief: Array, richness: float = 1.0) -> None:
    """Fill a hole. `richness` is a factor on the site's contrast, as far as the site has variety."""
    rng, top = strata.rng, site.strayed(strata.rng, site.topsoil, 0.18)
    strata.lay(
        Kind.CUT,
        window,
        top,
        top + relief,
        site.strayed(rng, site.fill, 0.45) * richness**site.variety,
        mottling=rng.uniform(0, 0.45) * site.variety,
        grading=rng.normal(0.1, 0.5) * site.variety,
    )


def _trench(rng: Random, across: Array, along: Array, depth: float, half_width: float, gaps: float) -> Array:
    """The depth below the topsoil of a ditch, from the metres across and along its line. `gaps` are causeways."""
    near = abs(across) < 1.3 * half_width
    relief = np.zeros(across.shape, np.float32)
    if not near.any():
        return relief
    across, along = across[near], along[near]

    def wander(most: float) -> Array:
        return np.asarray(1 + rng.uniform(0, most) * np.sin(along / rng.uniform(1.5, 8) + rng.uniform(0, math.tau)))

    offset = abs(across) / (half_width * wander(0.2 * (rng.random() < 0.5)))
    for _ in range(rng.poisson(gaps)):
        from_causeway = abs(along - rng.choice(along)) - rng.uniform(0.5, 2.5)
        rounded = np.hypot(offset, np.maximum(1 - from_causeway / half_width, 0))
        offset = np.where(from_causeway > 0, offset, 1) if rng.random() < 0.5 else rounded
    relief[near] = depth * ditch_section(rng, offset) * wander(0.25 * (rng.random() < 0.7))
    return relief


def _ditch_size(rng: Random) -> tuple[float, float]:
    """The depth below the topsoil, and half the width, in metres."""
    depth = mostly(rng, (0.5, 2.6), (0.25, 4.5), 0.75)
    return depth, float(np.clip(depth * log_uniform(rng, 0.6, 1.9), 0.3, 5.5))


def _gully_size(rng: Random) -> tuple[float, float]:
    return log_uniform(rng, 0.18, 0.55), log_uniform(rng, 0.22, 0.55)


def _outline(rng: Random, local: Array, radius: float, roundness: float) -> tuple[Array, Array]:
    """Metres outside, and along, a ring or a rectangle whose corners are rounded by the share `roundness`."""
    x, y, corner = radius, radius * rng.uniform(0.85, 1.15) ** (1 if roundness == 1 else 2.5), roundness * radius
    corner = min(corner, y)
    beyond_x, beyond_y = abs(local.real) - x + corner, abs(local.imag) - y + corner
    outside = np.hypot(np.maximum(beyond_x, 0), np.maximum(beyond_y, 0)) if corner else 0
    inside = np.maximum(beyond_x, beyond_y)
    angle = np.arctan2(local.imag, local.real)
    bulge = min(rng.uniform(0, 0.05) * radius, 0.8) * (rng.random() < 0.5)
    across = (outside + np.minimum(inside, 0) if corner else inside) - corner
    return across + bulge * np.sin(int(rng.integers(2, 6)) * angle + rng.uniform(0, math.tau)), angle * radius


def lay_enclosure(strata: Strata, site: Character) -> None:
    """Dig a ring ditch or an enclosure, perhaps of two circuits."""
    rng, (depth, half_width) = strata.rng, _ditch_size(strata.rng)
    radius, turn = max(log_uniform(rng, 5, 36), 2.4 * half_width), random_turn(rng)
    centre = strata.anywhere(8) + cmath.rect(max(radius - 12, 0) * rng.uniform(0.5, 1.2), rng.uniform(0, math.tau))
    window, places = strata.around([centre], 1.7 * radius + 7 * half_width)
    roundness = float(rng.choice([1, rng.uniform(0.1, 0.8), 0], p=[0.4, 0.35, 0.25]))
    across, along = _outline(rng, (places - centre) * turn, radius, roundness)
    _dig(strata, site, window, _trench(rng, across, along, depth, half_width, 1.0))
    if rng.random() < 0.25:
        share = rng.uniform(0.4, 1.1)
        across = across - half_width * rng.uniform(2.4, 5)
        _dig(strata, site, window, _trench(rng, across, along, depth * share, half_width * share, 1.0))


def lay_boundary(strata: Strata, site: Character) -> None:
    """Dig a field boundary or a gully, or the pair of ditches beside a track."""
    rng = strata.rng
    depth, half_width = _ditch_size(rng) if rng.random() < 0.45 else _gully_size(rng)
    half_width *= 1 if half_width > 0.55 else rng.uniform(1, 1.8)
    window, places = strata.around([0, complex(SIZE, SIZE)], 0)
    local = (places - strata.anywhere(4)) * random_turn(rng)
    across = local.imag - rng.uniform(0, 2) * (rng.random() < 0.5) * np.sin(local.real / rng.uniform(4, 16))
    if rng.random() < 0.3:
        across[local.real > rng.uniform(0, 15)] = np.inf  # it ends here
    for _ in range(1 + (rng.random() < 0.25)):
        _dig(strata, site, window, _trench(rng, across, local.real, depth, half_width, 0.5), 0.7)
        across = across - 2 * half_width - rng.uniform(1, 7)


def lay_round_house(strata: Strata, site: Character) -> None:
    """Dig the gully of a round house or a small barrow, perhaps with a ring of posts."""
    rng, centre, radius = strata.rng, strata.anywhere(6), log_uniform(strata.rng, 2.5, 8)
    window, places = strata.around([centre], 1.3 * radius + 1)
    across, along = _outline(rng, (places - centre) * random_turn(rng), radius, 1 if rng.random() < 0.9 else 0.4)
    _dig(strata, site, window, _trench(rng, across, along, *_gully_size(rng), 1.2), 1.3)
    if rng.random() < 0.25:
        angles = np.linspace(0, math.tau, int(rng.integers(6, 14)), endpoint=False)
        _lay_posts(strata, site, centre + radius * rng.uniform(0.5, 0.75) * np.exp(1j * angles))


def lay_post_rows(strata: Strata, site: Character) -> None:
    """Dig the postholes of a fence, a granary or a longhouse, or an alignment of pits."""
    rng, step = strata.rng, log_uniform(strata.rng, 1.3, 3.5)
    rows, count = int(rng.choice([1, 1, 2, 2, 3, 4])), int(rng.integers(3, 13))
    lattice = step * (np.arange(count) - count / 2 + 1j * rng.uniform(1, 2.2) * np.arange(rows)[:, None]).ravel()
    _lay_posts(strata, site, strata.anywhere(6) + random_turn(rng) * lattice, min(step / 3.5, 0.8))


def _lay_posts(strata: Strata, site: Character, centres: Array, largest: float = 0.45) -> None:
    rng = strata.rng
    radius, depth = log_uniform(rng, 0.22, max(largest, 0.25)), log_uniform(rng, 0.3, 0.9)
    window, places = strata.around(list(centres), 1.5)
    relief, corner = np.zeros(places.shape, np.float32), [part.start for part in window]
    for centre in centres[rng.random(len(centres)) < 0.92]:
        own, near = strata.around([centre + complex(*rng.normal(0, 0.08, 2))], radius)
        rows, columns = (slice(part.start - first, part.stop - first) for part, first in zip(own, corner, strict=True))
        if near.size and min(rows.start, columns.start) >= 0:
            size = rng.uniform(0.8, 1.2)
            relief[rows, columns] = depth * size * (3 - 3 * abs(near - centre) / (radius * size)).clip(0, 1)
    _dig(strata, site, window, relief, 1.6)


def lay_pits(strata: Strata, site: Character, count: int) -> None:
    """Dig pits, which gather in places. A few are sunken huts or quarries."""
    rng, cluster, gathered = strata.rng, strata.anywhere(6), strata.rng.uniform(0, 0.7)
    for _ in range(count):
        centre = cluster + complex(*rng.normal(0, 5, 2)) if rng.random() < gathered else strata.anywhere()
        radius, square = mostly(rng, (0.5, 1.7), (0.3, 3.5), 0.8), rng.random() < 0.12
        window, offset = oval(strata, centre, radius, 5.0 if square else 2.0)
        depth = min(radius * log_uniform(rng, 0.4, 1.5), 2.8) * (0.5 if square else 1)
        _dig(strata, site, window, depth * ditch_section(rng, offset), 1.4)
