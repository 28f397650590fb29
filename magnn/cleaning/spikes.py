"""Replacing readings that the instrument got wrong."""

import itertools

import numpy as np

from magnn.cleaning.traverses import CleaningStep, Traverses, counted
from magnn.robust import median
from magnn.survey import Array

PAPER_THRESHOLD = 5.0  # nT
_LONGEST_RUN = 3  # readings
_PEAKED = 1.5  # times its ends, at which the middle of a run of three is the peak of an anomaly
_BATCH = 50_000  # runs judged at once
_SHARPNESS = 4.0  # how many times steeper than the ground beside it a spike must rise and fall


def despike(survey: Traverses, threshold: float | None) -> CleaningStep:
    """Replace short runs that jump `threshold` nT clear of the lines on both sides, and of their own line.

    With no threshold, it follows the noise. A real anomaly, even a clipped one, has flanks, and so is left alone.
    """
    if threshold is None:
        # Readings far apart can straddle a post or a small pit, so there only large jumps are surely faults.
        least = max(PAPER_THRESHOLD, 6 * survey.signal()) if survey.along > 0.35 else 1.5
        threshold = max(8 * survey.noise, least)
    values = survey.values
    jump = np.diff(values, axis=1, prepend=values[:, :1])
    jump[:, :1] = np.diff(values[:, :2], axis=1).sum(1, keepdims=True)  # the first reading has only the next
    # After a hole there is nothing to jump from, so that reading is judged as well.
    lines, starts = np.nonzero(~(abs(jump) <= threshold) & np.isfinite(values))
    del jump
    sizes = []
    for length, first in itertools.product(range(1, _LONGEST_RUN + 1), range(0, len(lines) + 1, _BATCH)):
        line, run = lines[first : first + _BATCH], starts[first : first + _BATCH, None] + np.arange(length)
        spiky, bridge = _test_runs(values, line[:, None], run, threshold)
        cells = line[spiky, None], run[spiky]
        sizes.append(abs(values[cells] - bridge[spiky]).ravel())
        values[cells], survey.weights[cells], survey.clipped[cells] = bridge[spiky], 0, 0
    size = np.concatenate(sizes)
    if not size.size:
        return CleaningStep("despike", False, f"No spikes over {threshold:.2g} nT were found.", unit="readings")
    sentence = f"Replaced {counted(size.size, 'spiked reading')}, of {np.median(size):.3g} nT as a rule."
    return CleaningStep("despike", True, sentence, size.size, "readings")


def read_cells(values: Array, line: Array, sample: Array) -> Array:
    """Return the values at these cells, and NaN for those off the map."""
    lines, samples = values.shape
    inside = (line >= 0) & (line < lines) & (sample >= 0) & (sample < samples)
    return np.where(inside, values[line * inside, sample * inside], np.float32(np.nan))


def _test_runs(values: Array, line: Array, run: Array, threshold: float) -> tuple[Array, Array]:
    """Whether each run is a spike, and the values that would bridge it."""
    readings = read_cells(values, line, run)
    before = read_cells(values, line, run[:, :1] - np.array([1, 2]))
    after = read_cells(values, line, run[:, -1:] + np.array([1, 2]))
    first, last = (np.where(np.isnan(a[:, :1]), b[:, :1], a[:, :1]) for a, b in ((before, after), (after, before)))
    bridge = first + (last - first) * (np.arange(1, run.shape[1] + 1, dtype=np.float32) / (run.shape[1] + 1))
    height = readings - bridge
    least = abs(height).min(1)
    # At a line's end only one flank shows, and its first step may be level by chance. So the next one counts too.
    third = np.hstack([read_cells(values, line, at) for at in (run[:, :1] - 3, run[:, -1:] + 3)])
    further = np.where(np.isnan(before[:, :1] + after[:, :1]), third - np.hstack([before[:, 1:], after[:, 1:]]), np.nan)
    flanks = abs(np.hstack([np.diff(before), np.diff(after), (last - first) / 2, further]))
    beside = np.stack([read_cells(values, line + side, run) for side in (-1, 1)])
    # The paper's test. A wall that crosses the line goes on in the next, and so is as high there.
    goes_on = (np.sign(height) * (readings - beside) < np.maximum(abs(height) / 2, threshold * 0.75)).any(2)
    alone = ~goes_on.any(0) & (least > _SHARPNESS * np.fmax.reduce(flanks, axis=1, initial=0))
    # A very sharp spike is one even if a second spike spoils one of those comparisons.
    sheer = ~goes_on.all(0) & (least > 4 * _SHARPNESS * median(flanks)) & (least > 2 * threshold)
    # A run that rises to its middle holds its own flanks: it is a scrap of iron just under the sensor.
    ends = height[:, [0, -1]]
    peaked = (height[:, 1:-1] * ends > _PEAKED * ends**2).all(1) if run.shape[1] == 3 else np.False_
    return (least > threshold) & (alone | sheer) & ~peaked, bridge
