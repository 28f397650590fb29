"""Lowering the weight of readings that say little about the archaeology: those over iron, and clipped ones."""

import math

import numpy as np

from magnn.cleaning.robust import median, sample, spread
from magnn.cleaning.spikes import read_cells
from magnn.cleaning.traverses import Step, Traverses
from magnn.survey import Array

LOW_WEIGHT = 0.02
_IRON_DISTANCE = 0.45  # m from the lower sensor to a scrap in the topsoil
_RING = 1.5  # m: iron has faded this far out, and a wall or a ditch has not
_WIDEST_HALO = 3.0  # m
_BATCH = 20_000  # peaks judged at once


def weigh_clipped(survey: Traverses, clip: float | None) -> Step:
    """Lower the weights of readings at the instrument's range: `clip` nT, or an extreme that many readings share."""
    values = survey.values
    clipped = np.zeros(values.shape, bool) if clip is None else abs(values) >= 0.995 * clip
    some = sample(values)
    if some.size:
        middle = float(np.median(some))
        for extreme in (np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)):
            shared = values == extreme
            count, distance = np.count_nonzero(shared), abs(extreme - middle)
            # Rounding makes ties too, but then more readings lie just short of the extreme than on it.
            if count >= 4 and distance > 5 * spread(some - middle) > 0:
                nearly = np.count_nonzero(abs(values - extreme) <= 0.05 * distance) - count
                if count > nearly and (shared[1:] & shared[:-1]).any() | (shared[:, 1:] & shared[:, :-1]).any():
                    clipped |= shared
    survey.weights[clipped] = LOW_WEIGHT
    count = np.count_nonzero(clipped)
    sentence = f"Lowered the weights of {count} clipped readings." if count else "No readings are clipped."
    return Step("clipped", bool(count), sentence, int(count), "readings")


def weigh_iron(survey: Traverses) -> Step:
    """Lower the weights around each anomaly that is too narrow to come from below the topsoil, however strong."""
    least = max(8 * survey.noise, 3.0)
    line, at = _peaks(survey, least)
    found = 0
    for first in range(0, len(line), _BATCH):
        lines, samples = line[first : first + _BATCH], at[first : first + _BATCH]
        height = _iron_heights(survey, lines, samples)
        iron = height > least
        _fade(survey, lines[iron], samples[iron], height[iron] / max(2.5 * survey.noise, least / 3))
        found += int(iron.sum())
    share = np.count_nonzero((survey.weights < 0.5) & np.isfinite(survey.values)) / np.isfinite(survey.values).sum()
    if not found:
        return Step("iron", False, "No iron was found.", unit="peaks")
    sentence = f"Lowered the weights around {found} peaks of iron; {share:.1%} of all readings now count under half."
    return Step("iron", True, sentence, found, "peaks")


def _peaks(survey: Traverses, least: float) -> tuple[Array, Array]:
    """The cells that stand out from their own line half a metre away, and are its highest or lowest thereabouts."""
    values, gap = survey.values, survey.samples(0.5)
    edged = np.pad(values, ((0, 0), (gap, gap)), mode="reflect" if values.shape[1] > gap else "edge")
    bend = edged[:, : -2 * gap] + edged[:, 2 * gap :]
    del edged
    bend -= 2 * values
    line, at = np.nonzero(abs(bend) > 0.6 * least)
    sign, peak = -np.sign(bend[line, at]), np.ones(len(line), bool)
    for across, along in ((0, -1), (0, 1), (-1, 0), (1, 0)):
        peak &= ~(sign * (read_cells(values, line + across, at + along) - values[line, at]) > 0)
    return line[peak], at[peak]


def _offsets(survey: Traverses, radius: float) -> tuple[Array, Array, Array]:
    """The lines, samples and metres from a cell to each within `radius` of it."""
    lines, samples = math.ceil(radius / survey.across), math.ceil(radius / survey.along)
    across, along = np.mgrid[-lines : lines + 1, -samples : samples + 1]
    distance = np.hypot(across * survey.across, along * survey.along)
    return across[distance <= radius], along[distance <= radius], distance[distance <= radius]


def _iron_heights(survey: Traverses, line: Array, at: Array) -> Array:
    """How far each peak stands from its surroundings in nT, if it looks like iron; else 0."""
    thickness = max(survey.along, survey.across, 0.3)
    across, along, distance = _offsets(survey, _RING + thickness)

    def around(chosen: Array) -> Array:
        every = max(np.count_nonzero(chosen) // 60, 1)
        return read_cells(survey.values, line[:, None] + across[chosen][::every], at[:, None] + along[chosen][::every])

    ring = around(distance >= _RING)
    if not ring.size:
        return np.zeros(len(line))
    base = median(ring)[:, None]
    height = survey.values[line, at][:, None] - base
    height[height == 0] = np.nan
    gap = survey.samples(0.5)
    flanks = (read_cells(survey.values, line[:, None], at[:, None] + np.array([-gap, gap])) - base) / height
    # A pit's anomaly is a metre or more across at half its height. Readings far apart cannot show the difference.
    narrow = (median(flanks) < 0.3) & ((gap * survey.along < 0.7) | (abs(height[:, 0]) > 20))
    flipped = np.fmin.reduce((around(distance <= 1.05) - base) / height, axis=1) < -0.6
    alone = np.fmax.reduce((ring - base) / height, axis=1) < 0.3 + 2 * survey.noise / abs(height[:, 0])
    return np.where((narrow | flipped) & alone, abs(height[:, 0]), 0)


def _fade(survey: Traverses, line: Array, at: Array, strength: Array) -> None:
    """Lower the weights out to where the fields of peaks, `strength` times what can be borne, have faded to that."""
    reach = np.minimum(_IRON_DISTANCE * np.cbrt(strength) + 0.4, _WIDEST_HALO)
    lines, samples = survey.weights.shape
    for across, along, distance in zip(*_offsets(survey, float(reach.max(initial=0))), strict=True):
        near = np.flatnonzero(reach > distance)
        cells = (line[near] + across).clip(0, lines - 1), (at[near] + along).clip(0, samples - 1)
        survey.weights[cells] = np.minimum(survey.weights[cells], ((distance / reach[near]) ** 6).clip(LOW_WEIGHT))
