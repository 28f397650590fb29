"""One target at an unknown contrast: a specialist's depths are mixed into the any-site committee's.

The committee lets each feature have its own contrast, so a strong anomaly need not be shallow. The specialist takes one
contrast for the whole site, which on many sites is nearly true. Where the two disagree, the error bars widen.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from magnn.networks.committee import Committee
from magnn.networks.contrast import usual_contrast
from magnn.networks.single_target.committee import SingleTargetCommittee
from magnn.networks.single_target.contrast import CONTRAST_SIGMA
from magnn.networks.single_target.front_end import TargetConditions
from magnn.storage import page_out_scratch
from magnn.survey import Array, DepthMap, Grid, Setup, Soil
from magnn.survey.kind import KIND_OF_TARGET
from magnn.survey.soil import Assumed

SHARES = {"walls": 0.5, "ditches": 0.3}
"""The specialist's weight: the most that costs about 1% on mixed ground (`python -m benchmarks second_opinion`)."""

_THINNEST = 0.05  # m from a feature's top to its base
_BAND = 2**20  # cells at a time

MapDepths = Callable[[Committee, Soil], DepthMap]


class DoubtfulSpecialist(SingleTargetCommittee):
    """A specialist that is told that its contrast is only an estimate."""

    def conditions(self, grid: Grid, setup: Setup, soil: Soil, device: torch.device) -> TargetConditions:
        return replace(super().conditions(grid, setup, soil, device), contrast_sigma=CONTRAST_SIGMA)

    def out_of_distribution(self, conditions: TargetConditions) -> list[str]:
        return []  # the any-site committee has warned of the instrument, and the rest is no setting of the user's


def with_second_opinion(
    result: DepthMap, specialist: DoubtfulSpecialist, mapped: MapDepths, height: float, share: float
) -> DepthMap:
    """Return the any-site committee's `result`, changed in place. The same cells stay marked.

    `mapped` runs a committee over the survey, whose lower sensor is `height` metres up.
    """
    soil, kind = result.soil, KIND_OF_TARGET[result.soil.target]
    if not result.depth.surveyed.any():
        return result
    other = mapped(specialist, _soil_found(result, specialist))
    rows = max(_BAND // result.depth.shape[1], 1)
    for start in range(0, result.depth.shape[0], rows):
        band = slice(start, start + rows)
        _mix(_layers(result, band), _layers(other, band), soil, height, share)
        page_out_scratch()
    return replace(result, soil=replace(soil, contrast=usual_contrast(result, kind)))


def _soil_found(result: DepthMap, specialist: Committee) -> Soil:
    """The result's soil, with the usual floor or topsoil of its features unless one was given."""
    name, ends = ("floor", result.base) if result.soil.target == "walls" else ("topsoil", result.top)
    if ends is None or not isinstance(result.soil.level, Assumed):
        return result.soil
    level = float(np.clip(np.median(ends.values[result.depth.surveyed]), *specialist.ranges[name]))
    return replace(result.soil, floor=level) if name == "floor" else replace(result.soil, topsoil=level)


def _layers(result: DepthMap, band: slice) -> dict[str, Array]:
    return {name: grid.values[band] for name, grid in vars(result).items() if isinstance(grid, Grid)}


def _mix(own: dict[str, Array], other: dict[str, Array], soil: Soil, height: float, share: float) -> None:
    """Mix where both see the target with one sign. The specialist's weight fades as it grows unsure of that."""
    cells = np.nonzero(np.isfinite(own["depth"] + other["depth"]) & (own["contrast"] * (soil.contrast or 0) > 0))
    before, sigma, top, base = (own[name][cells] for name in ("depth", "sigma", "top", "base"))
    weight, gap = share * (4 * other["probability"][cells] - 2).clip(0, 1), other["depth"][cells] - before
    own["depth"][cells] = depth = before + weight * gap
    own["sigma"][cells] = np.sqrt((1 - weight) * (sigma**2 + weight * gap**2) + weight * other["sigma"][cells] ** 2)
    if soil.target == "walls":
        moved, limits = (top + weight * gap).clip(0), (0.0, soil.level)
        ends = moved, np.maximum(base, moved + _THINNEST)
        own["top_sigma"][cells] = own["sigma"][cells]
    else:
        moved, limits = (base + weight * gap).clip(_THINNEST), (soil.level, np.inf)
        ends = np.minimum(top, moved - _THINNEST), moved
    own["surface"][cells] += own["probability"][cells] * (depth.clip(*limits) - before.clip(*limits))
    own["top"][cells], own["base"][cells] = ends
    # The contrast follows, so that the feature still gives the anomaly that was read.
    own["contrast"][cells] *= _anomaly(top, base, height) / _anomaly(*ends, height)


def _anomaly(top: Array, base: Array, height: float) -> Array:
    """The field over a long, thin feature, but for a constant factor. It stays finite at no height."""
    return np.asarray(np.maximum(base - top, _THINNEST) / ((height + top + _THINNEST) * (height + base)))
