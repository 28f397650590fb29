"""How noisy a survey is at the scale of the features sought."""

import numpy as np
from scipy import ndimage

from magnn.survey import Array, Grid
from magnn.survey.resampling import fill_holes

_QUIET = 0.2  # this share of the ground is taken to hold no feature
_QUIET_BIAS = 0.75  # how far that quantile of the local spread lies below the whole spread, in pure noise


def _quiet_spread(values: Array, surveyed: Array, window: Array) -> float:
    """Return the standard deviation of zero-mean `values` in quiet ground, judged over `window` (rows, columns)."""
    size = np.maximum(np.rint(window), 3).astype(int)
    power, share = (ndimage.uniform_filter(a.astype(float), size) for a in (values**2 * surveyed, surveyed))
    return float(np.sqrt(max(np.quantile(power[surveyed] / share[surveyed], _QUIET), 0))) / _QUIET_BIAS


def band_noise(readings: Grid, distance: float) -> float:
    """Return the white noise, in nT, that would hide a source `distance` metres below the sensor as this survey's does.

    Soil noise is alike in neighbouring readings and does not average out, so this exceeds the instrument's noise.
    Without noise the answer is a share of the signal, which the cells cannot model exactly.
    """
    cells = max(distance, 1.5 * max(readings.spacing)) / np.array(readings.spacing[::-1])

    def band(values: Array) -> Array:
        passed: Array = ndimage.gaussian_filter(values, 0.4 * cells) - ndimage.gaussian_filter(values, 0.8 * cells)
        return passed

    passed = band(fill_holes(readings.values).astype(float))
    impulse = np.pad([[1.0]], [(4 * n, 4 * n) for n in np.ceil(cells).astype(int)])
    floor = 0.02 * np.quantile(abs(passed[readings.surveyed]), 0.98)
    spread = max(_quiet_spread(passed, readings.surveyed, 5 * cells), floor)
    return max(float(spread / np.linalg.norm(band(impulse))), 1e-4)
