"""The meaning of an any-site network's raw outputs, and a committee's combined estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from magnn.networks.ensemble import ensemble_average
from magnn.survey import Kind, Soil
from magnn.survey.kind import KIND_OF_TARGET, MEASURED, SOLIDS
from magnn.survey.soil import Assumed

LAYERS = ("surface", "depth", "sigma", "probability", "kind", "top", "top_sigma", "base", "contrast")
READOUT_REACH = 14  # cells to either side that have a say in `combine`
_EACH = 5  # outputs for each of the solid kinds
OUTPUTS = len(Kind) + len(SOLIDS) * _EACH
_CHANNELS = [
    [len(Kind) + _EACH * (SOLIDS.index(kind) if kind in SOLIDS else 0) + at for at in range(_EACH)] for kind in Kind
]


class Solid(NamedTuple):
    """A feature's top and base with their sigmas, in metres, and `asinh` of its contrast over the scale."""

    top: Tensor
    top_sigma: Tensor
    base: Tensor
    base_sigma: Tensor
    strength: Tensor


class Estimate(NamedTuple):
    """Each cell's `kind`, whether it is `marked` as the target, and the `probability` of that.

    `solid` describes the `sought` kind, which is the one target, or for "all" the cell's own or else the likeliest.
    """

    kind: Tensor
    marked: Tensor
    probability: Tensor
    sought: Tensor
    solid: Solid


class KindRules(NamedTuple):
    """How probabilities become kinds. `python -m benchmarks kind_rules` shows what each number trades."""

    marking: float = 0.4  # F1 is greatest where cells are marked from a probability of about half that F1
    iron_weight: float = 1.75  # a scrap between two lines spreads its probability over several cells
    burnt_weight: float = 2.0  # likewise for the rim of a hearth
    burnt_core: float = 0.35  # the mean probability that some nine cells of a burnt feature must reach
    own_say: float = 0.25  # of a cell in the choice of its kind, beside the mean of its surroundings


_RULES = KindRules()


@dataclass(frozen=True)
class Calibration:
    """Found on unseen sites: a factor on the logits, an offset for each kind's, and factors on the standard deviations.

    Those have one entry for each kind where its contrast is not given, and then one for each where it is.
    """

    slope: float = 1.0
    offsets: tuple[float, ...] = (0.0,) * len(Kind)
    top_sigma: tuple[float, ...] = (1.0,) * 2 * len(Kind)
    base_sigma: tuple[float, ...] = (1.0,) * 2 * len(Kind)

    def __post_init__(self) -> None:
        if not 2 * len(self.offsets) == len(self.top_sigma) == len(self.base_sigma) == 2 * len(Kind):
            raise ValueError("its calibration does not cover the kinds")


def _planes(channels_last: Tensor) -> Tensor:
    """Channels are picked on the last axis, where convolutions leave them, so that only the few needed are moved."""
    return channels_last.movedim(-1, -3).contiguous().float()


def logits_of(raw: Tensor) -> Tensor:
    """Return the logits of the kinds, (..., kinds, rows, columns), from (..., OUTPUTS, rows, columns)."""
    return _planes(raw.movedim(-3, -1).narrow(-1, 0, len(Kind)))


def solid_of(raw: Tensor, kind: Tensor) -> Solid:
    """Read from (..., OUTPUTS, rows, columns) what each cell's feature would be like, if it were of its `kind`."""
    channels = functional.embedding(kind, kind.new_tensor(_CHANNELS))
    chosen = _planes(raw.movedim(-3, -1).gather(-1, channels.expand(*raw.shape[:-3], *channels.shape[-3:])))
    top, top_sigma, thickness, base_sigma, strength = chosen.unbind(-3)
    top = 0.6 * functional.softplus(top)
    top_sigma, base_sigma = (0.008 + 0.2 * torch.exp(part.clamp(-6, 3)) for part in (top_sigma, base_sigma))
    return Solid(top, top_sigma, top + functional.softplus(thickness), base_sigma, strength)


def kind_chances(outputs: Sequence[Tensor], calibration: Calibration) -> Tensor:
    """Return the ensemble's (kinds, rows, columns) probabilities, from each member's (OUTPUTS, rows, columns)."""
    logits = torch.stack([logits_of(raw) for raw in outputs]).mean(0)
    return (calibration.slope * logits + logits.new_tensor(calibration.offsets).view(-1, 1, 1)).softmax(0)


def choose_kinds(chances: Tensor, rules: KindRules = _RULES) -> tuple[Tensor, Tensor]:
    """Return each cell's kind from the (kinds, rows, columns) probabilities, and the likeliest kind that has a depth.

    Whether a cell holds a feature is decided for it alone. Which kind that is, is decided over a square metre or so,
    or the rim of a kiln would be a pit. A burnt feature that is nowhere sure is dropped.
    """
    weights = chances.new_tensor([1, 1, rules.burnt_weight, rules.iron_weight]).view(-1, 1, 1)
    contenders = chances.narrow(0, Kind.WALL, 4) * weights
    cores = _box_sum(chances[Kind.BURNT], 3) > 9 * rules.burnt_core
    contenders[Kind.BURNT - Kind.WALL] *= _count(cores, 7) > 0
    wall, cut, burnt, iron = (_box_sum(contenders, 5) / 25 + rules.own_say * contenders).unbind(0)
    likeliest = torch.where(
        wall >= torch.maximum(cut, burnt), Kind.WALL, torch.where(cut >= burnt, Kind.CUT, Kind.BURNT)
    )
    kind = torch.where(iron > wall + cut + burnt, Kind.IRON, likeliest)
    found, spread = contenders.sum(0) > rules.marking, chances[Kind.SPREAD] > chances[Kind.NOTHING]
    kind, broad = _without_slivers(kind * found), _count(spread & ~found, 3) > 3
    return torch.where(kind > Kind.NOTHING, kind, Kind.SPREAD * (spread & broad)), likeliest


def _without_slivers(kind: Tensor) -> Tensor:
    """Drop what is too slight to be a feature: a cut that only rims a hearth, and specks of one or two cells."""
    beside_burnt, cut = _count(kind == Kind.BURNT, 5) > 0, kind == Kind.CUT
    kind = kind * ~(cut & beside_burnt & (_count(cut & ~beside_burnt, 5) == 0))
    masks = torch.stack([kind == each for each in (*MEASURED, Kind.IRON)])
    return kind * _without_specks(masks).any(0)


def _without_specks(masks: Tensor) -> Tensor:
    """In a patch of three cells or more, every cell has two neighbours or touches one that has."""
    return masks & (_count(masks & (_count(masks, 3) > 2), 3) > 0)


def _count(mask: Tensor, side: int) -> Tensor:
    return _box_sum(mask.to(torch.uint8), side)


def _box_sum(maps: Tensor, side: int) -> Tensor:
    """Shifted sums, which on a CPU are several times faster than pooling."""
    for axis in (-1, -2):
        size, padded = maps.shape[axis], functional.pad(maps, (0, 0) * (-1 - axis) + (side // 2,) * 2)
        maps = padded.narrow(axis, 0, size).clone()
        for start in range(1, side):
            maps += padded.narrow(axis, start, size)
    return maps


def combine(outputs: Sequence[Tensor], target: str, calibration: Calibration, given: tuple[bool, bool]) -> Estimate:
    """Merge the members' outputs, each (OUTPUTS, rows, columns), into the ensemble's estimate.

    One target is marked where it is likelier than not, which a sliver is never allowed to be. `given` is
    `Measurements.contrasts_given`.
    """
    chances = kind_chances(outputs, calibration)
    kind, likeliest = choose_kinds(chances)
    if target == "all":
        probability = chances.narrow(0, MEASURED[0], len(MEASURED)).sum(0)
        marked = (kind != Kind.NOTHING) & (kind < Kind.IRON)
        sought = torch.where(kind == Kind.SPREAD, kind, likeliest)
    else:
        probability, sought = chances[KIND_OF_TARGET[target]], torch.full_like(kind, KIND_OF_TARGET[target])
        marked = _without_specks((probability > 0.5) & (kind != Kind.NOTHING) & (kind != Kind.SPREAD))
        probability = torch.where(marked, probability, probability.clamp(max=0.5))
        kind = torch.where(marked, sought, torch.where(kind == sought, Kind.NOTHING, kind))
    members = Solid(*map(torch.stack, zip(*(solid_of(raw, sought) for raw in outputs), strict=True)))
    entry = sought + len(Kind) * ((sought == Kind.WALL) * given[0] | (sought == Kind.CUT) * given[1])
    top, top_sigma = ensemble_average(members.top, members.top_sigma)
    base, base_sigma = ensemble_average(members.base, members.base_sigma)
    top_sigma = top_sigma * top.new_tensor(calibration.top_sigma)[entry]
    base_sigma = base_sigma * top.new_tensor(calibration.base_sigma)[entry]
    solid = Solid(top, top_sigma, torch.maximum(base, top), base_sigma, members.strength.mean(0))
    return Estimate(kind, marked, probability, sought, solid)


def layers_of(estimate: Estimate, soil: Soil, scale: Tensor) -> Tensor:
    """Return the `LAYERS` of a depth map, stacked. `scale` is the front end's."""
    solid, kind, level = estimate.solid, estimate.kind, soil.level
    cut = estimate.sought == Kind.CUT
    depth, sigma = torch.where(cut, solid.base, solid.top), torch.where(cut, solid.base_sigma, solid.top_sigma)
    relief = torch.where(cut | (soil.target == "all"), depth - level, level - depth)
    if soil.target != "all":
        relief = relief.clamp_min(0.01) * (1 if soil.target == "ditches" else -1)
        depth = depth if isinstance(level, Assumed) else level + relief
    marked, solids = estimate.marked, kind == estimate.sought
    of_target = (torch.where(marked, part, torch.nan) for part in (depth, sigma))
    contrast = scale * solid.strength.clamp(-12, 12).sinh()
    of_solids = (torch.where(solids, part, torch.nan) for part in (solid.top, solid.top_sigma, solid.base, contrast))
    return torch.stack(
        [level + estimate.probability * relief, *of_target, estimate.probability, kind.float(), *of_solids]
    )
