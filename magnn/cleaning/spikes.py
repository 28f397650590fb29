"""Replacing readings that the instrument got wrong."""

import numpy as np

from magnn.cleaning.robust import median
from magnn.cleaning.traverses import Step, Traverses
from magnn.survey import Array

PAPER_THRESHOLD = 5.0  # nT
_LONGEST_RUN = 3  # readings
_SHARPNESS = 4.0  # how many times steeper than the ground beside it a spike must rise and fall


def despike(survey: Traverses, threshold: float | None) -> Step:
    """Replace short runs that jump `threshold` nT clear of the lines on both sides, and of their own line.

    With no threshold, it is 8 times the noise. A real anomaly, even a clipped one, has flanks, and so is left alone.
    """
    if threshold is None:
        # Readings far apart can straddle a small pit, so there only the paper's large jumps are surely faults.
        threshold = max(8 * survey.noise, PAPER_THRESHOLD if survey.along > 0.6 else 1.5)
    values = survey.values
    jump = np.diff(values, axis=1, prepend=values[:, :1])
    jump[:, :1] = np.diff(values[:, :2], axis=1).sum(1, keepdims=True)  # the first reading has only the next
    line, start = np.nonzero(abs(jump) > threshold)
    del jump
    sizes = []
    for length in range(1, _LONGEST_RUN + 1):
        run = start[:, None] + np.arange(length)
        spiky, mended = _judge(values, line[:, None], run, threshold)
        cells = line[spiky, None], run[spiky]
        sizes.append(abs(values[cells] - mended[spiky]).ravel())
        values[cells], survey.weights[cells] = mended[spiky], 0
    size = np.concatenate(sizes)
    if not size.size:
        return Step("despike", False, f"No spikes over {threshold:.2g} nT were found.", unit="readings")
    sentence = f"Replaced {size.size} spiked readings, which stood {np.median(size):.3g} nT out as a rule."
    return Step("despike", True, sentence, size.size, "readings")


def read_cells(values: Array, line: Array, sample: Array) -> Array:
    """Return the values at these cells, and NaN for those off the map."""
    lines, samples = values.shape
    inside = (line >= 0) & (line < lines) & (sample >= 0) & (sample < samples)
    return np.where(inside, values[line.clip(0, lines - 1), sample.clip(0, samples - 1)], np.float32(np.nan))


def _judge(values: Array, line: Array, run: Array, threshold: float) -> tuple[Array, Array]:
    """Whether each run is a spike, and the values that would mend it."""
    readings = read_cells(values, line, run)
    before = read_cells(values, line, run[:, :1] - np.array([1, 2]))
    after = read_cells(values, line, run[:, -1:] + np.array([1, 2]))
    first, last = (np.where(np.isnan(a[:, :1]), b[:, :1], a[:, :1]) for a, b in ((before, after), (after, before)))
    mended = first + (last - first) * (np.arange(1, run.shape[1] + 1, dtype=np.float32) / (run.shape[1] + 1))
    height = readings - mended
    flanks = np.fmax.reduce(abs(np.hstack([np.diff(before), np.diff(after), (last - first) / 2])), axis=1)
    spiky = abs(height).min(1) > np.fmax(_SHARPNESS * flanks, threshold)
    beside = np.stack([read_cells(values, line + side, run) for side in (-1, 1)])
    # The paper's test. A wall that crosses the line goes on in the next, and so is as high there.
    spiky &= ~(np.sign(height) * (readings - beside) < np.maximum(abs(height) / 2, threshold * 0.75)).any((0, 2))
    return spiky & np.isfinite(median(readings)), mended
