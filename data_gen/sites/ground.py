"""A whole site: its periods laid one over another, ready to be surveyed under any conditions."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from magnn.data_gen.chance import Random, log_uniform
from magnn.data_gen.sites import cuts, deposits, masonry
from magnn.data_gen.sites.character import Character, random_character
from magnn.data_gen.sites.iron import random_pipe
from magnn.data_gen.sites.soil import clutter_spectra
from magnn.data_gen.sites.strata import Strata
from magnn.survey import Array

LAYOUTS = {
    "empty": 0.08,
    "buildings": 0.17,
    "earthworks": 0.14,
    "settlement": 0.16,
    "estate": 0.19,
    "town": 0.18,
    "fort": 0.08,
}
"""How often each sort of site comes up."""


@dataclass(frozen=True, eq=False)
class Ground:
    """The truth on cells of 0.25 m, and the spectra that a survey is made from.

    `depths` stacks the top, the base and the contrast. The ground repeats beyond its edges, which stands in for what
    lies just outside a survey and saves padding.
    """

    layout: str
    character: Character
    kind: Array
    depths: Array
    solids: Tensor
    clutter: Tensor
    pipe: tuple[Tensor, Array] | None


def random_ground(rng: Random, character: Character | None = None, layout: str | None = None) -> Ground:
    """Return a site of 48 m by 48 m, of one of the `LAYOUTS`."""
    layout = layout or str(rng.choice(list(LAYOUTS), p=list(LAYOUTS.values())))
    if character is None:
        character = random_character(rng)
        if layout in ("buildings", "earthworks") and rng.random() < 0.5:  # one period, one trade
            character = replace(character, variety=0.0)
        if layout == "fort":
            character = replace(character, variety=max(character.variety, 0.4))
    strata = Strata(rng)
    for lay in _history(strata, character, layout):
        lay()
    depths = np.stack([strata.top, strata.base, strata.contrast])
    pipe = random_pipe(rng) if rng.random() < (0.35 if layout == "empty" else 0.18) else None
    clutter = clutter_spectra(rng, character.topsoil)
    return Ground(layout, character, strata.kind, depths, strata.polar_spectra(), clutter, pipe)


def _history(strata: Strata, site: Character, layout: str) -> list[Callable[[], None]]:
    """What was built and dug, in order. Ditches and buildings come in any order, and pits and kilns mostly last."""
    rng = strata.rng
    # The mean number of: enclosures, boundaries, round houses, rows of posts, middens, pits and burnt features.
    means = {
        "empty": (0, 0.05, 0, 0, 0.03, 0.3, 0.15),
        "buildings": (0.03, 0.1, 0, 0.05, 0.15, 1, 0.6),
        "earthworks": (1.2, 0.8, 0.15, 0.15, 0.05, 5, 0.3),
        "settlement": (0.8, 1.2, 1.6, 0.6, 0.5, 12, 3),
        "estate": (0.7, 0.9, 0.25, 0.3, 0.4, 7, 2.5),
        "town": (0.06, 0.15, 0, 0.05, 0.6, 4, 3),
        "fort": (0.1, 0.3, 0, 0.05, 1.2, 3, 2),
    }[layout]
    *counts, pits, burnt = (int(rng.poisson(mean * log_uniform(rng, 0.55, 1.7))) for mean in means)
    makers = cuts.lay_enclosure, cuts.lay_boundary, cuts.lay_round_house, cuts.lay_post_rows, deposits.lay_midden
    events: list[Callable[[], None]] = [
        lambda make=make: make(strata, site)  # type: ignore[misc]
        for make, count in zip(makers, counts, strict=True)
        for _ in range(min(count, 2 if make is cuts.lay_enclosure else 4))
    ]
    if layout == "town":
        events.append(lambda: masonry.lay_town(strata, site))
    if layout == "fort":
        events.append(lambda: masonry.lay_great_house(strata, site))
    if layout in ("buildings", "estate") or (layout in ("town", "settlement") and rng.random() < 0.12):
        houses = int(rng.integers(3, 10) if layout == "buildings" else rng.integers(1, 5))
        events.append(lambda: masonry.lay_buildings(strata, site, houses))
    if layout in ("estate", "settlement") and rng.random() < 0.12:
        road = cuts.random_turn(rng), rng.uniform(3, 8), abs(site.fill) * rng.choice([-0.5, 0.7, 1.5])
        events.append(lambda: deposits.lay_street(strata, site, strata.anywhere(), *road))
    events = [events[at] for at in rng.permutation(len(events))]
    events.insert(len(events) if rng.random() < 0.7 else 0, lambda: cuts.lay_pits(strata, site, pits))
    return events + [lambda: deposits.lay_burnt(strata, site)] * burnt
