"""The two corrections of Eder-Hinterleitner (1993, section 2.2), exactly as printed."""

import numpy as np

from magnn.cleaning.spikes import read_cells
from magnn.cleaning.traverses import Step, Traverses

_CELLS = 3  # the largest shift


def despike_as_printed(survey: Traverses, threshold: float) -> Step:
    """Put the mean of the two adjacent lines in place of a reading over `threshold` nT from both, and from zero."""
    inner, before, after = survey.values[1:-1], survey.values[:-2], survey.values[2:]
    spiky = (np.minimum(abs(inner - before), abs(inner - after)) > threshold) & (abs(inner) > threshold)
    inner[spiky] = (before[spiky] + after[spiky]) / 2
    survey.weights[1:-1][spiky] = 0
    count = int(spiky.sum())
    return Step("despike", count > 0, f"Replaced {count} readings by the paper's rule.", count, "readings")


def align_as_printed(survey: Traverses) -> Step:
    """Shift each traverse in turn by the whole cells that leave the least squared difference from its two neighbours."""
    options = np.array(sorted(range(-_CELLS, _CELLS + 1), key=abs))  # a tie goes to the smallest
    moved = []
    for band in survey.bands:
        values, weights = survey.values[:, band], survey.weights[:, band]
        samples = np.arange(values.shape[1])
        for line in range(1, len(values) - 1):
            tried = read_cells(values, np.array(line), samples + options[:, None])
            squares = (tried - values[line - 1]) ** 2 + (tried - values[line + 1]) ** 2
            best = int(squares[:, np.isfinite(squares).all(0)].sum(1).argmin())
            if best:
                both = np.flatnonzero(np.isfinite(tried[best] + values[line]))
                values[line, both], weights[line, both] = tried[best, both], weights[line, both + options[best]]
                moved.append(options[best] * survey.along)
    size = float(np.sqrt(np.mean(np.square(moved)))) if moved else 0.0
    return Step(
        "align", bool(moved), f"Shifted {len(moved)} traverses by the paper's rule, {size:.2f} m rms.", size, "m"
    )
