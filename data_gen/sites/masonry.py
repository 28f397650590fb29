"""Buildings and towns: their plans, their walls and their streets."""

import cmath
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from magnn.data_gen.buildings import Mason, Segment, lay_out_building, partitions
from magnn.data_gen.chance import Random, log_uniform, mostly
from magnn.data_gen.shapes import Plan
from magnn.data_gen.sites.character import Character, random_masonry
from magnn.data_gen.sites.cuts import oval
from magnn.data_gen.sites.deposits import lay_street
from magnn.data_gen.sites.ruin import lay_rubble, lay_tumble, rob, wear
from magnn.data_gen.sites.strata import FINE_SHAPE, SIZE, Strata
from magnn.survey import Array, Kind
from magnn.survey.tiles import Window

_MIDDLE = complex(SIZE, SIZE) / 2


@dataclass(frozen=True)
class _Style:
    """How a building was made and how it fell. Its walls are `width` metres thick.

    `fills` is the contrast of its rooms' fills as a share of its walls', and `decay`, from 0 to 1, how ruined it is.
    `ranges` is the chance that its rooms lie in rows or round a yard.
    """

    width: float
    fills: float
    decay: float
    ranges: float
    detached: bool


def lay_buildings(strata: Strata, site: Character, count: int) -> None:
    """Lay up to `count` buildings that mostly stand apart."""
    rng, taken = strata.rng, list[tuple[complex, float]]()
    bearing, aligned, fills = _bearing(rng), rng.random() < 0.5, _fill_strength(rng, 0.65)
    decay = _decay(rng, site)
    for _ in range(count):
        largest = 11 if count > 2 else 18
        half = complex(log_uniform(rng, largest / 4.4, largest), log_uniform(rng, largest / 4.4, largest))
        spots = [strata.anywhere(4) for _ in range(8)]
        centre = max(spots, key=lambda at: min((abs(at - other) - reach for other, reach in taken), default=0))
        if any(abs(centre - other) < 0.7 * (abs(half) + reach) for other, reach in taken) and rng.random() < 0.85:
            continue
        taken.append((centre, abs(half)))
        turn = cmath.rect(1, bearing + math.pi / 2 * rng.integers(4) if aligned else rng.uniform(0, math.tau))
        style = _Style(mostly(rng, (0.45, 1.1), (0.3, 1.9)), fills, decay, 0.35, detached=True)
        _lay_building(strata, site, centre, turn, half, style)


def lay_great_house(strata: Strata, site: Character) -> None:
    """Lay a courtyard house, a headquarters or a barrack block: massive, ruined, and full of its own burnt debris."""
    rng = strata.rng
    turn, centre = cmath.rect(1, _bearing(rng)), strata.anywhere(16)
    half = complex(rng.uniform(11, 20), rng.uniform(9, 20))
    style = _Style(log_uniform(rng, 0.6, 1.5), log_uniform(rng, 0.5, 3), rng.uniform(0.3, 1), 0.92, detached=False)
    for side, reach, length in ((1, half.real, half.imag), (1j, half.imag, half.real)):
        for outwards in (turn * side, -turn * side):
            gap, depth = rng.uniform(3, 9), rng.uniform(3, 7)
            if rng.random() < 0.4:
                paving = abs(site.masonry) * log_uniform(rng, 0.3, 2) * rng.choice([1, 1, -0.5])
                lay_street(strata, site, centre + outwards * (reach + gap / 2), outwards * 1j, 0.7 * gap, paving)
            if rng.random() < 0.3:
                beside = centre + outwards * (reach + gap + depth)
                _lay_building(strata, site, beside, outwards, complex(depth, length), style)
    _lay_building(strata, site, centre, turn, half, style)


def lay_town(strata: Strata, site: Character) -> None:
    """Lay blocks of houses that share their walls, between streets."""
    rng = strata.rng
    turn, width, fills = cmath.rect(1, _bearing(rng)), mostly(rng, (0.4, 0.9), (0.3, 1.4)), _fill_strength(rng, 0.85)
    disorder, empty, plot = rng.uniform(0, 0.12) * (rng.random() < 0.4), rng.uniform(0, 0.3), log_uniform(rng, 9, 24)
    if rng.random() < 0.2:  # a fort or a forum: massive walls, among the burnt debris of their own roofs
        width, fills, plot = log_uniform(rng, 0.8, 1.6), log_uniform(rng, 0.5, 2.5), rng.uniform(16, 34)
    style = _Style(width, fills, _decay(rng, site), 0.65, detached=False)
    paving = abs(site.masonry) * log_uniform(rng, 0.3, 2.5) * (1 if rng.random() < 0.8 else -0.5)
    paving *= rng.random() < 0.7
    blocks_x, blocks_y = list(_blocks(rng)), list(_blocks(rng))
    for blocks, across in ((blocks_x, turn), (blocks_y, turn * 1j)):
        for (_, left), (right, _) in itertools.pairwise(blocks):
            if paving:
                centre = _MIDDLE + across * (left + right) / 2
                lay_street(strata, site, centre, across * 1j, right - left, site.strayed(rng, paving, 0.4))
    for (west, east), (south, north) in itertools.product(blocks_x, blocks_y):
        plots = list[Segment]()
        list(partitions(rng, complex(west, south), complex(east, north), plot, plots))
        for low, high in plots:
            centre, half = _MIDDLE + turn * (low + high) / 2, (high - low) / 2
            beyond = max(abs((centre - _MIDDLE).real), abs((centre - _MIDDLE).imag)) - SIZE / 2
            if beyond < 0.6 * abs(half) and rng.random() > empty:
                skewed = turn * cmath.rect(1, disorder * rng.normal())
                _lay_building(strata, site, centre, skewed, half, replace(style, width=site.strayed(rng, width, 0.15)))


def _bearing(rng: Random) -> float:
    """Surveyors often lay their grid out nearly along the walls."""
    return rng.uniform(0, math.tau) if rng.random() < 0.85 else rng.normal(0, 0.06)


def _fill_strength(rng: Random, chance: float) -> float:
    """The contrast of a site's room fills, as a share of the size of its walls'."""
    return log_uniform(rng, 0.12, 3.0) * (rng.random() < chance)


def _decay(rng: Random, site: Character) -> float:
    return rng.uniform(0.2, 1) * (site.variety > 0 and rng.random() < 0.35)


def _blocks(rng: Random) -> Iterator[tuple[float, float]]:
    """Where the blocks begin and end along one axis, in metres from the site's middle."""
    at, size = -rng.uniform(34, 50), log_uniform(rng, 14, 45)
    while at < 34:
        end = at + size * rng.uniform(0.8, 1.25)
        yield at, end
        at = end + log_uniform(rng, 1.8, 7)


def _range_of_rooms(mason: Mason, low: complex, high: complex, room: float, doors: float) -> Iterator[Segment]:
    """Wall a strip and divide it across its length. Yields the rooms."""
    size = high - low
    for start, end in itertools.pairwise([low, low + size.real, high, low + 1j * size.imag, low]):
        if mason.rng.random() < 0.96:
            mason.wall(start, end, mason.width, doors)
    along, across = (size.real, 1j * size.imag) if size.real > size.imag else (1j * size.imag, size.real)
    lengths = mason.rng.uniform(
        1 - (uneven := mason.rng.uniform(0, 0.45)), 1 + uneven, max(round(abs(along) / room), 1)
    )
    for first, last in itertools.pairwise([0, *np.cumsum(lengths) / lengths.sum()]):
        if first:
            mason.wall(low + first * along, low + first * along + across, mason.width, doors / 2)
        yield low + first * along, low + last * along + across


def _ranges(mason: Mason, half: complex) -> Iterator[Segment]:
    """A barrack or a row house, or else ranges around a yard, perhaps with a corridor. Yields the rooms."""
    rng, (x, y) = mason.rng, (half.real, half.imag)
    room, doors = max(log_uniform(rng, 2.3, 5), 2.8 * mason.width), rng.uniform(0, 0.7)
    depth = room * rng.uniform(0.9, 1.5)
    if min(x, y) < 1.35 * depth:
        split = min(x, y) > 0.75 * depth and rng.random() < 0.6
        share = rng.uniform(-0.5, 0.5) if split else 1
        high, low = (
            (complex(x, share * y), complex(-x, share * y)) if x > y else (share * x + 1j * y, share * x - 1j * y)
        )
        yield from _range_of_rooms(mason, -half, high, room, doors)
        if split:
            yield from _range_of_rooms(mason, low, half, room * rng.choice([1, 1, 3, 20]), doors)
        return
    sides = [
        (-half, complex(x, depth - y), 1j),
        (complex(-x, y - depth), half, -1j),
        (complex(-x, depth - y), complex(depth - x, y - depth), 1),
        (complex(x - depth, depth - y), complex(x, y - depth), -1),
    ]
    corridor, inner = (mason.width + rng.uniform(1, 3)) * (rng.random() < 0.65), half - depth * (1 + 1j)
    for low, high, inwards in sides:
        along, reach = (inner.imag * 1j, inner.real) if inwards.real else (inner.real, inner.imag)
        if rng.random() < 0.78:
            yield from _range_of_rooms(mason, low, high, room, doors)
            if corridor and reach > corridor + 1:
                start, end = (-inwards * (reach - corridor) + side * along for side in (-1, 1))
                if rng.random() < 0.3:
                    mason.colonnade(start, end)
                else:
                    mason.wall(start, end, 0.8 * mason.width, doors)
                near, far = -inwards * reach - along, -inwards * (reach - corridor) + along
                yield (
                    complex(min(near.real, far.real), min(near.imag, far.imag)),
                    complex(max(near.real, far.real), max(near.imag, far.imag)),
                )
        elif rng.random() < 0.7:
            mason.wall(-inwards * (reach + depth) - along, -inwards * (reach + depth) + along, mason.width, doors)


def _lay_building(
    strata: Strata, site: Character, centre: complex, turn: complex, half: complex, style: _Style
) -> None:
    rng, floor = strata.rng, site.strayed(strata.rng, site.floor, 0.18)
    contrast = random_masonry(rng) if rng.random() < 0.3 * site.variety else site.strayed(rng, site.masonry, 0.35)
    ploughed = min(0.6 * site.topsoil, floor / 3)  # what stood higher has been knocked off
    top = ploughed + (min(floor - min(0.25, floor / 3), 2.0) - ploughed) * rng.beta(1.7, 2.3)
    steps = rng.uniform(0, 0.3) * (floor - top) * (rng.random() < 0.6)
    mason, rooms = Mason(rng, Plan(FINE_SHAPE), centre, turn, style.width, top, steps), Plan(FINE_SHAPE)
    if rng.random() > style.ranges:
        lay_out_building(mason, half, rooms, floor, style.detached)
        strengths: Array | float = 1.0
    else:
        each, filled = Plan(FINE_SHAPE), rng.uniform(0.2, 1.2) + 0.4 * style.decay
        for low, high in _ranges(mason, half):
            if style.fills and rng.random() < filled:
                middle, length = (low + high) / 2, (high - low).real / 2
                ends = mason.place(middle - length), mason.place(middle + length)
                rooms.bar(*ends, (high - low).imag, top + (floor - top) * rng.uniform(0, 0.7))
                each.bar(*ends, (high - low).imag, math.exp(0.6 * rng.normal()))
        strengths = each.depth
    if (window := _extent(mason.plan.depth)) is None:
        return
    walls = np.minimum(mason.plan.depth[window], 0.92 * floor)
    if style.decay and rng.random() < 0.65:
        lay_tumble(strata, window, walls, floor, contrast)
    if style.fills > 0.7 and rng.random() < 0.3:  # a paved yard or a fall of stone, in soil that is itself magnetic
        yard, offset = oval(strata, centre, min(half.real, half.imag), 4.0)
        paving = -abs(site.masonry) * rng.uniform(0.3, 0.9)
        strata.lay(Kind.SPREAD, yard, top, top + log_uniform(rng, 0.15, 0.6) * (offset < 1), paving, mottling=0.6)
    if style.fills:
        # Brick is itself as magnetic as the richest fills.
        strength = site.strayed(rng, style.fills, 0.5) * min(
            abs(site.masonry), 9e-4 * (abs(site.masonry) / 9e-4) ** 0.3
        )
        lay_rubble(strata, window, walls, rooms.depth[window], strengths, strength, floor, contrast, style.decay)
    if style.decay:
        walls = wear(rng, walls, floor, style.decay)
    if rng.random() < 0.12 * site.variety:
        walls = rob(strata, site, window, walls, floor)
    mottling, roughness = rng.uniform(0, 0.45) * site.variety, rng.uniform(0, 0.1)
    strata.lay(Kind.WALL, window, walls, floor, contrast, mottling=mottling, roughness=roughness)


def _extent(depth: Array) -> Window | None:
    """The window around what is drawn, with room for rubble."""
    drawn = np.isfinite(depth)
    rows, columns = (np.flatnonzero(drawn.any(axis)) for axis in (1, 0))
    if not rows.size:
        return None
    along_y, along_x = (slice(max(at[0] - 12, 0), min(at[-1] + 13, len(depth))) for at in (rows, columns))
    return along_y, along_x
