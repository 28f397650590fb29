"""Random numbers and random maps of the kinds that scenes are made from."""

import math

import numpy as np
from scipy import fft

from magnn.survey import Array

Random = np.random.Generator


def log_uniform(rng: Random, low: float, high: float) -> float:
    """Return a number between `low` and `high`, every ratio being equally likely."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def mostly(rng: Random, usual: tuple[float, float], possible: tuple[float, float], share: float = 0.75) -> float:
    """Return a log-uniform number from the `usual` range, or now and then from the whole `possible` one."""
    return log_uniform(rng, *(usual if rng.random() < share else possible))


def smooth_field(rng: Random, shape: tuple[int, int], length: float) -> Array:
    """Return a Gaussian random map of unit variance that changes over about `length` cells."""
    ky, kx = (2 * np.pi * length * f for f in (fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])))
    # Only the few long waves matter, so only they are drawn.
    rows, columns = np.flatnonzero(abs(ky[:, 0]) < 4), np.flatnonzero(kx < 4)
    amplitude = np.exp(-(ky[rows] ** 2 + kx[columns] ** 2) / 4)
    spectrum = np.zeros((shape[0], len(kx)), np.complex64)
    spectrum[np.ix_(rows, columns)] = amplitude * (
        rng.normal(size=amplitude.shape) + 1j * rng.normal(size=amplitude.shape)
    )
    field: Array = fft.irfft2(spectrum, shape)
    return field / np.float32(np.sqrt(np.mean(field**2)))
