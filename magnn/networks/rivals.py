"""Letting the readings judge the settings, by how well a few busy patches are explained under rival ones.

A wrong bearing skews every anomaly in a way that no buried shape quite explains. A wrong sign cannot be told by
physics, only by what is usual in the ground: ditches and kilns are almost always more magnetic than their soil.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from magnn.networks.contrast import possible_contrast
from magnn.networks.patches import BusyPatches, Trial
from magnn.survey import Array, Kind, Setup, Soil
from magnn.survey.kind import KIND_OF_TARGET
from magnn.survey.soil import target_of_contrast

_SAME_BEARING = 30.0  # degrees within which two bearings explain the readings alike
# `python -m benchmarks checks` measures the false alarms and the catches that these give.
_MOST_MISFIT = 0.3  # share of the variance left unexplained, over which a map is not believed over the user
_GAIN = 0.22  # share of the unexplained variance that a rival must take away
_SIGNIFICANCE = 2.0  # standard errors by which it must do so, block by block
_CONTRAST_FACTORS = (1.5, 2.3)  # by which each estimate of the contrast, and their mean, must differ from the given
_OTHER_SIGN = 0.85  # share of the target's cells that must have the other sign, for the given one to be doubted
_LEAST_AREA = 30.0  # m² of a kind in the patches, for anything to be judged by it


@dataclass(frozen=True)
class Diagnosis:
    """What the readings say against the settings. Each is None or False where they say nothing clearly.

    `azimuth` is a bearing that fits better, and `mirror` an axis whose reversal would do so instead. `opposite_sign`
    is true if the negated readings fit better. `contrast` is the SI contrast found, where the given one is far from
    it, and `target` is the other target, where that is nearly all that was found.
    """

    azimuth: float | None = None
    mirror: str | None = None
    opposite_sign: bool = False
    contrast: float | None = None
    target: str | None = None


def diagnose_settings(patches: BusyPatches, setup: Setup, soil: Soil, of_target: bool = True) -> Diagnosis:
    """Return what the patches say against a setup and a soil. `of_target` also asks if the other target would suit."""
    given, negated = (patches.run(setup, soil, sign) for sign in (1, -1))
    turns = [(setup.azimuth + 90 * quarter) % 360 for quarter in range(4)]
    # The readings know only where magnetic north lies on the grid, so a mirror is tried as the bearing that it equals.
    across = 2 * setup.field.declination - setup.azimuth
    mirrors, trials = {"x": across % 360, "y": (across + 180) % 360}, {turns[0]: given}
    for azimuth in (*turns[1:], *mirrors.values()):
        if all(_apart(azimuth, tried) > _SAME_BEARING for tried in trials):
            trials[azimuth] = patches.run(replace(setup, azimuth=azimuth), soil)
    misfits = {azimuth: patches.misfits(trial) for azimuth, trial in trials.items()}
    as_given, if_negated, better = misfits[turns[0]], patches.misfits(negated), _better_bearing(misfits, turns[0])
    # At a low inclination, negating an anomaly is much like turning it round. The closer fit tells which happened.
    if better is not None and misfits[better].sum() < if_negated.sum():
        alike = (axis for axis, azimuth in mirrors.items() if _apart(azimuth, better) <= 45 < _apart(azimuth, turns[0]))
        mirror = next(alike, None)
        return Diagnosis(min(turns[1:], key=lambda turn: misfits[turn].sum()) if mirror else better, mirror)
    if _negation_enriches(given, negated, soil, _wins(if_negated, as_given)):
        return Diagnosis(opposite_sign=True)
    if min(as_given.sum(), if_negated.sum()) < _MOST_MISFIT and _other_sign(given, negated, soil):
        return Diagnosis(opposite_sign=True)
    if not as_given.sum() < _MOST_MISFIT:
        return Diagnosis()
    if of_target and soil.target != "all":
        other = "ditches" if soil.target == "walls" else "walls"
        if given.area(KIND_OF_TARGET[other]) > _LEAST_AREA + 5 * given.area(KIND_OF_TARGET[soil.target]):
            return Diagnosis(target=other)
    return Diagnosis(contrast=_other_contrast(patches, given, setup, soil))


def _wins(rival: Array, other: Array) -> bool:
    """Whether a rival's misfits are small, and clearly less than another's. One odd anomaly is not enough."""
    lead = other - rival
    return bool(
        rival.sum() < _MOST_MISFIT and lead.sum() > max(_GAIN * other.sum(), _SIGNIFICANCE * np.linalg.norm(lead))
    )


def _better_bearing(misfits: dict[float, Array], given: float) -> float | None:
    """The bearing that fits clearly better than the given one, if any does."""
    best = min(misfits, key=lambda azimuth: misfits[azimuth].sum())
    # The true bearing also beats its own opposite. A rival that does not has won by chance.
    opposite = min(misfits, key=lambda azimuth: _apart(azimuth, best + 180))
    return best if _wins(misfits[best], misfits[given]) and _wins(misfits[best], misfits[opposite]) else None


def _negation_enriches(given: Trial, negated: Trial, soil: Soil, fits_better: bool) -> bool:
    """Whether what was dug or burnt has its usual sign only in the negated readings.

    The fit alone cannot say: negated brick walls are stone walls, which may fit better only for being commoner.
    """
    if soil.target == "ditches" and (soil.contrast or 0) < 0:  # the user knows these fills to be unusual
        return False
    depleted = given.area(Kind.CUT, -1) > max(given.area(Kind.CUT, 1), 4 * _LEAST_AREA)
    return (depleted or fits_better) and _enriched(negated) > _enriched(given) + 2 * _LEAST_AREA


def _enriched(trial: Trial) -> float:
    """The m² by which magnetic cuts outweigh the others. A kiln counts tenfold: it is small, and a sure sign."""
    return max(trial.area(Kind.CUT, 1) - trial.area(Kind.CUT, -1), 0) + 10 * trial.area(Kind.BURNT, 1)


def _judged(trial: Trial, soil: Soil) -> Kind | None:
    """The kind whose contrast was given, if the trial found enough of it to judge by."""
    kind, most = KIND_OF_TARGET[target_of_contrast(soil)], max(map(trial.area, KIND_OF_TARGET.values()))
    return kind if soil.contrast and trial.area(kind) >= max(_LEAST_AREA, 0.5 * most) else None


def _other_sign(given: Trial, negated: Trial, soil: Soil) -> bool:
    """Whether the target is there in plenty, but hardly ever with the sign of the given contrast."""
    if not soil.contrast or (kind := _judged(given, soil) or _judged(negated, soil)) is None:
        return False
    sign = 1 if soil.contrast > 0 else -1
    opposed = max(given.area(kind, -sign), negated.area(kind, sign))
    return opposed > _LEAST_AREA and opposed > _OTHER_SIGN * (opposed + given.area(kind, sign))


def _other_contrast(patches: BusyPatches, trial: Trial, setup: Setup, soil: Soil) -> float | None:
    """The SI contrast that a trial found, if it is far from a given one and the target's specialist agrees."""
    if soil.contrast is None or (kind := _judged(trial, soil)) is None:
        return None
    ratios, (each, mean) = trial.contrasts(kind) / soil.contrast, map(math.log, _CONTRAST_FACTORS)
    if (ratios > 0).mean() < 0.5 or abs(first := math.log(np.median(ratios[ratios > 0]))) < each:
        return None
    start = replace(soil, target=target_of_contrast(soil), contrast=possible_contrast(soil.contrast * math.exp(first)))
    second = math.log(patches.specialists_contrast(trial, setup, start) / soil.contrast)
    clear = second * math.copysign(1, first) > each and abs(first + second) / 2 > mean
    return soil.contrast * math.exp((first + second) / 2) if clear else None


def _apart(first: float, second: float) -> float:
    return abs((first - second + 180) % 360 - 180)
