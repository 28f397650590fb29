"""One target at a measured contrast: a specialist gives the depths, where the any-site committee allows the kind.

A committee that always knew the contrast reads depth from amplitude more closely than one that seldom did. But it
takes every anomaly for its target, so it is believed only where the committee of all kinds thinks that possible.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from magnn.networks.anysite import AnysiteCommittee
from magnn.networks.committee import Committee, crop
from magnn.networks.conditioning import Conditions
from magnn.networks.front_end import MAPS
from magnn.networks.single_target.committee import SingleTargetCommittee
from magnn.networks.single_target.front_end import TargetConditions
from magnn.survey import Grid, Kind, Setup, Soil
from magnn.survey.kind import KIND_OF_TARGET
from magnn.survey.tiles import Window, surround

_POSSIBLE = 0.2  # the chance of the target, in a cell or beside it, from which the specialist is believed in full


class BothConditions(NamedTuple):
    general: Conditions
    special: TargetConditions

    @property
    def soil(self) -> Soil:
        return self.special.soil


class GuidedSpecialist(Committee):
    """A `specialist` for one target, held to what the `general` committee finds."""

    LAYERS, MARGIN = (*SingleTargetCommittee.LAYERS, "kind"), AnysiteCommittee.MARGIN

    def __init__(self, general: AnysiteCommittee, specialist: SingleTargetCommittee) -> None:
        super().__init__()
        self.general, self.specialist, self.ranges = general, specialist, specialist.ranges

    def conditions(self, grid: Grid, setup: Setup, soil: Soil, device: torch.device) -> BothConditions:
        return BothConditions(
            self.general.conditions(grid, setup, soil, device), self.specialist.conditions(grid, setup, soil, device)
        )

    def front_end(self, conditions: BothConditions, shape: tuple[int, int], like: Tensor) -> Callable[[Tensor], Tensor]:
        general = self.general.front_end(conditions.general, shape, like)
        special = self.specialist.front_end(conditions.special, shape, like)
        return lambda prepared: torch.cat([general(prepared), special(prepared)])

    def forward(self, maps: Tensor, conditions: BothConditions, kept: Window) -> Tensor:
        read = surround(kept, 1, maps.shape[1:])
        layers = self.general(maps[: MAPS + 1], conditions.general, read.outer)
        general = dict(zip(self.general.LAYERS, layers, strict=True))
        surface, depth, sigma, chance = self.specialist(maps[MAPS + 1 :], conditions.special, read.outer).unbind()
        nearby = functional.max_pool2d(general["probability"].unsqueeze(0), 3, 1, 1).squeeze(0)
        trust, level = (nearby / _POSSIBLE).clamp(max=1), conditions.soil.level
        marked, target = chance * trust > 0.5, KIND_OF_TARGET[conditions.soil.target]
        kind = torch.where(marked, target, torch.where(general["kind"] == target, Kind.NOTHING, general["kind"]))
        depth, sigma = (torch.where(marked, part, torch.nan) for part in (depth, sigma))
        return crop(torch.stack([level + trust * (surface - level), depth, sigma, chance * trust, kind]), read.kept)

    def measure(self, conditions: BothConditions) -> dict[str, float]:
        return self.specialist.measure(conditions.special)
