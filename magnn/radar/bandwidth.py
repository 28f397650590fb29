"""What the traces' own spectrum says: the pulse's period, and a filter length and damping to suit it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from magnn.survey.grid import Array

ARRIVAL = 0.6
"""A pulse arrives when it first reaches this share of its peak. That is above a Ricker pulse's side lobes."""


@dataclass(frozen=True)
class Band:
    """The pulse's `period` in samples, and the `peak` and noise `floor` of the power spectrum over its mean."""

    period: float
    peak: float
    floor: float

    def taps(self, samples: int, periods: float) -> int:
        """Return an odd filter length of about so many `periods`, and short beside a trace of so many `samples`."""
        return int(min(max(periods * self.period, 9), samples // 8, 255)) | 1

    def damping(self, depth: float = 1e-3) -> float:
        """Return the damping that whitens the spectrum down to its noise, or to `depth` times its peak if higher."""
        return float(f"{self.floor + depth * self.peak:.2g}")


def measure_band(traces: Array, usable: Array | None = None) -> Band:
    """Return the band of traces (trace, sample), from their `usable` samples."""
    samples = traces.shape[1]
    power = (np.abs(_spectra(traces, usable)) ** 2).mean(0, dtype=float)
    if not power.any():
        return Band(8.0, 1.0, 1.0)
    power = ndimage.gaussian_filter1d(power / power.mean(), 1.5, mode="mirror")
    floor = float(np.percentile(power, 25))
    # A mild tilt, under which neither the slow drift called wow nor a hum at high frequency passes for the pulse.
    frequency = fft.rfftfreq(samples)
    tilted = np.maximum(power - 2 * floor, 0) * np.sqrt(frequency)
    bands, _ = ndimage.label(tilted >= tilted.max() / 3)
    strong = tilted * (bands == bands[tilted.argmax()]) if tilted.any() else power
    period = strong.sum() / (strong * frequency).sum()
    return Band(float(min(period, samples / 4)), float(power[frequency >= 0.5 / period].max()), floor)


def coherent_width(traces: Array, usable: Array) -> float:
    """Return the number of frequencies in which neighbouring traces agree, or 0 if they hardly agree at all.

    A wider band of echoes raises it and more noise lowers it, so it judges a filter without knowing the truth.
    """
    spectra = _spectra(traces, usable)
    shared = (spectra[1:] * spectra[:-1].conj()).real.sum(dtype=float)
    power = (np.abs(spectra) ** 2).sum(0, dtype=float)
    return float(shared**2 / (power**2).sum()) if shared > 0.2 * power.sum() else 0.0


def _spectra(traces: Array, usable: Array | None) -> Array:
    weight = np.ones_like(traces) if usable is None else usable.astype(traces.dtype)
    centred = traces - (traces * weight).sum(1, keepdims=True) / np.maximum(weight.sum(1, keepdims=True), 1)
    # Soft edges keep the ends of the usable stretches from leaking over the noise floor.
    soft = max(3, traces.shape[1] // 64) | 1
    weight = ndimage.uniform_filter1d(ndimage.minimum_filter1d(weight, soft, mode="constant"), soft, mode="constant")
    return np.asarray(fft.rfft(centred * weight / (np.abs(centred).max() or 1)))
