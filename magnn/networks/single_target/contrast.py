"""Estimating the target's contrast, with its sign, when the user does not know it.

The networks are trained on misstated contrasts too, and say how far off each seems. A few rounds of that settle the
size. The sign is the one whose features, modelled forwards, better explain the readings.
"""

import math
from dataclasses import replace

import numpy as np
import torch

from magnn.networks.cells import CELL, busy_patches, prepare
from magnn.networks.committee import Committee
from magnn.networks.single_target.front_end import TargetConditions
from magnn.networks.single_target.outputs import TargetEstimate
from magnn.networks.tiling import Predictor
from magnn.physics.amplitude import typical_anomaly
from magnn.physics.surface import model_surface
from magnn.survey import Array, Grid
from magnn.survey.resampling import resampled_shape
from magnn.survey.soil import TYPICAL_CONTRAST

CONTRAST_SIGMA = 0.4  # the standard deviation left in the logarithm of an estimated contrast
_ROUNDS = (0.85, 0.55, CONTRAST_SIGMA)
_PROBE, _PROBES = 128, 5  # the side in cells, and the number, of the squares that stand for a large survey
_PREFERENCE = 1.3  # how much better a rival must fit than the usual sign, from the usual start


def estimate_contrast(
    committee: Committee, grid: Grid, conditions: TargetConditions, device: torch.device
) -> TargetConditions:
    """Return the conditions with an SI contrast that suits the readings, and with the uncertainty that remains."""
    probes = _probes(grid)
    readings = np.concatenate([probe[0][probe[1] > 0] - np.median(probe[0]) for probe in probes])
    peak, summit = map(float, np.percentile(abs(readings), [98, 99.8]))
    unit = typical_anomaly(conditions.setup, conditions.soil)
    # Below this the target would be lost in the noise, and the networks would be asked to read tea leaves.
    least = max(conditions.noise / 0.5 / unit, 1e-5)
    usual = math.copysign(1, TYPICAL_CONTRAST[conditions.soil.target])

    def trial(size: float, sign: float, contrast_sigma: float) -> TargetConditions:
        return replace(
            conditions,
            soil=replace(conditions.soil, contrast=sign * min(max(size, least), 0.5)),
            contrast_sigma=contrast_sigma,
        )

    def settle(sign: float, anomaly: float) -> tuple[float, TargetConditions]:
        size = anomaly / unit
        for contrast_sigma in _ROUNDS:
            tried = trial(size, sign, contrast_sigma)
            estimates = probe_contrast(committee, tried, probes, device)
            weights = [o.logit.sigmoid() ** 4 * torch.from_numpy(p[1]) for o, p in zip(estimates, probes, strict=True)]
            shift = sum(float((w * o.correction).sum()) for w, o in zip(weights, estimates, strict=True))
            size = max(size, least) * math.exp(shift / (sum(float(w.sum()) for w in weights) + 5))
        return _agreement(probes, estimates, tried, peak), trial(size, sign, CONTRAST_SIGMA)

    fit, found = settle(usual, peak)
    # A few strong pits hardly raise `peak`, and under too weak a contrast they would pass for hearths.
    stronger = [(usual, summit)] if summit > 2.5 * peak else []
    for sign, anomaly in [*stronger, (-usual, peak)]:
        needed = fit * _PREFERENCE + 0.05
        if needed < 1 and (rival := settle(sign, anomaly))[0] > needed:
            fit, found = rival
    return found


def probe_contrast(
    committee: Committee, conditions: TargetConditions, probes: list[Array], device: torch.device
) -> list[TargetEstimate]:
    """Return the estimates for prepared squares, on the CPU. Their `correction` says how far off the contrast seems."""
    predictor = Predictor(committee, conditions, device)
    with torch.inference_mode():
        return [TargetEstimate(*predictor.maps(torch.from_numpy(probe), decoded=True).cpu()) for probe in probes]


def _probes(grid: Grid) -> list[Array]:
    """The whole survey if it is small, or else its busiest squares."""
    shape = resampled_shape(grid, (CELL, CELL))
    if math.prod(shape) <= 1.5 * _PROBES * _PROBE**2:
        return [prepare(grid)]
    return [prepare(grid.window(*window)) for window in busy_patches(grid, (_PROBE - 1) * CELL, _PROBES)]


def _agreement(
    probes: list[Array], estimates: list[TargetEstimate], conditions: TargetConditions, peak: float
) -> float:
    """The squared correlation of the readings with those of the features found, both clipped at `peak` nT."""
    pairs, level = [], conditions.soil.level
    for probe, estimate in zip(probes, estimates, strict=True):
        surface = Grid(torch.where(estimate.logit > 0, estimate.depth, level).numpy(), (CELL, CELL))
        modelled = model_surface(surface, conditions.setup, conditions.soil, growth=0.5, reach=8).values
        pairs.append(np.clip([part[probe[1] > 0] - np.median(part) for part in (probe[0], modelled)], -peak, peak))
    readings, modelled = np.concatenate(pairs, axis=1).astype(float)
    return max(float(readings @ modelled), 0) ** 2 / float((readings @ readings) * (modelled @ modelled) + 1e-30)
