"""The survey's own physics, in front of the any-site network.

Inverse filters made from the survey's kernel take out the field's direction, the sensor and the contrast. What reaches
the network is a set of maps of buried material, which look much the same on any site.

Trained weights depend on every number here. A change needs a new architecture name for checkpoints.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from magnn.physics.amplitude import typical_anomaly
from magnn.physics.pole import taper_outwards
from magnn.physics.spectrum import Wavenumbers
from magnn.survey import Array, Grid, Setup, Soil
from magnn.survey.resampling import fill_holes, resample
from magnn.survey.tiles import Window

CELL = 0.25  # m: the side of the cells that the network works on
MAPS = 9
FACTS = 12
_TAPER = 16  # cells


@dataclass(frozen=True)
class Conditions:
    """What the network is told about a survey, besides its readings.

    `soil.contrast` must be set. `doubt` is the standard deviation of its logarithm, and `noise` is `white_level`.
    """

    setup: Setup
    soil: Soil
    spacing: tuple[float, float]
    noise: float
    doubt: float = 0.0

    @property
    def anomaly(self) -> float:
        """The peak in nT of a typical feature, with the sign of the contrast."""
        return typical_anomaly(self.setup, self.soil) * (self.soil.contrast or math.nan)

    def facts(self) -> Tensor:
        """Return the conditions as numbers of order one."""
        sensor, (x, y, up) = self.setup.sensor, self.setup.magnetization_direction
        values = [
            math.log(min(self.noise / abs(self.anomaly), 1.0) + 0.01) + 2,
            *(math.log(min(max(step, 0.1), 1.5) / 0.4) for step in self.spacing),
            math.log(min(sensor.heights[0], 3.0) + 0.3) * 2 + 1,
            1 / (1 + (sensor.separation or math.inf)) * 3 - 1,
            1.0 if sensor.component == "total" else -1.0,
            math.log(self.soil.level / 1.2) * 3 if self.soil.target == "walls" else math.log(self.soil.level + 0.5) * 3,
            math.copysign(1, self.anomaly),
            self.doubt * 3 - 0.5,
            2 * (y * y - x * x),
            2 * up * up - 1,
            4 * x * y,
        ]
        return torch.tensor(values, dtype=torch.float32)


def mirror_facts(facts: Tensor) -> Tensor:
    """Return the facts of the same survey mirrored in x. Only the last one knows left from right."""
    return torch.cat([facts[:-1], -facts[-1:]])


def white_level(grid: Grid) -> float:
    """Return a robust measure, in nT, of what changes from one reading to the next."""
    stride = max(grid.values.size // 400_000, 1)  # a large survey is judged by evenly spread bands of three rows
    first, middle, last = (grid.values[at : grid.shape[0] - 2 + at : stride] for at in range(3))
    curvature = abs(np.diff(first - 2 * middle + last, 2, axis=1))
    curvature = curvature[np.isfinite(curvature)]
    return float(1.4826 * np.median(curvature) / 6) if curvature.size else 0.0


def prepare(grid: Grid, window: Window | None = None) -> Array:
    """Return (3, rows, columns) on the network's cells: readings with holes filled, surveyed ground, and line gaps."""
    values = resample(grid, (CELL, CELL), window).values
    starts = (window[0].start, window[1].start) if window else (0, 0)
    y, x = (
        abs(((start + np.arange(size)) * CELL + step / 2) % step - step / 2) * (step > CELL)
        for start, size, step in zip(starts, values.shape, grid.spacing[::-1], strict=True)
    )
    surveyed = np.isfinite(values)
    return np.stack([fill_holes(values), surveyed, 3 * (y[:, None] + x) * surveyed], dtype=np.float32)


class FrontEnd:
    """Turns the output of `prepare`, of one `shape`, into the network's input maps, placed as `like` is.

    Five maps come from damped inverse filters, for three layers. One comes from `solver_steps` unrolled ADMM steps that
    allow only the contrast's own sign, which brings back the broad features that a gradiometer hardly sees.
    """

    def __init__(self, conditions: Conditions, shape: tuple[int, int], solver_steps: int, like: Tensor) -> None:
        self.anomaly, self.solver_steps = conditions.anomaly, solver_steps
        rows, columns = (next_fast_len(size + 2 * _TAPER, real=True) for size in shape)
        self.padded = rows, columns
        waves = Wavenumbers(self.padded, (CELL, CELL), like)
        setup, soil, (dx, dy) = conditions.setup, conditions.soil, conditions.spacing
        if soil.target == "walls":
            layers, length, longest = [(share * soil.floor, soil.floor) for share in (0.15, 0.4, 0.65)], 0.5, 0.25
        else:
            layers, length, longest = [(soil.topsoil, soil.topsoil + depth) for depth in (0.6, 1.3, 2.6)], 1.2, 0.12
        k = waves.radial.clamp_min(1e-3)
        prior = 0.1 * 2 * math.pi * length**2 * (1 + (k * length) ** 2) ** -1.5  # m²: the expected power of the layer
        # Trends swamp the longest waves, and the gaps between lines the shortest, however quiet the instrument is.
        distrust = (longest / k) ** 4 + 0.5 * (waves.x * dx / math.pi) ** 6 + 0.5 * (waves.y * dy / math.pi) ** 6
        aliasing = 0.03 * max(dx, dy) / (setup.sensor.heights[0] + layers[1][0])
        noise = ((conditions.noise / self.anomaly) ** 2 + 0.03**2 + aliasing**2) * dx * dy
        skew = waves.skew(setup)
        size = waves.lift(setup) * (setup.field.magnetization() / typical_anomaly(setup, soil))
        kernels = [size * waves.slab(top, bottom) for top, bottom in layers]
        powers = [kernel**2 * (skew.real**2 + skew.imag**2) for kernel in kernels]

        def gain(layer: int, damping: float, pull: float = 0.0) -> tuple[Tensor, Tensor]:
            trust = 1 / (damping * noise + distrust * powers[layer] * prior)
            inverse = 1 / (trust * powers[layer] + 1 / prior + pull)
            return kernels[layer] * trust * inverse, pull * inverse

        gains = [gain(layer, damping)[0] for layer, damping in ((0, 0.3), (0, 5), (2, 0.3), (2, 5), (1, 60))]
        start, self.pull = gain(1, 1.0, 8 / length**2 / 0.1)
        self.filters = torch.stack([*gains, start]) * skew.conj()
        self.high_pass = k**2 / (k**2 + longest**2)

    def __call__(self, prepared: Tensor) -> Tensor:
        """Return (MAPS, rows, columns)."""
        readings, surveyed, gaps = prepared.unbind(0)
        readings = readings / self.anomaly
        # Iron is capped against its surroundings, or it would ring through the filters for metres.
        spectrum = torch.fft.rfft2(taper_outwards(readings - readings.mean(), _TAPER, self.padded))
        local = torch.fft.irfft2(spectrum * self.high_pass, s=self.padded)
        spectrum = spectrum + torch.fft.rfft2(8 * torch.tanh(local / 8) - local)
        *filtered, start = torch.fft.irfft2(spectrum * self.filters, s=self.padded).unbind(0)
        fill, excess = start.clamp(0, 2), start.clamp(max=0)
        for _ in range(self.solver_steps):
            free = start + torch.fft.irfft2(torch.fft.rfft2(fill - excess) * self.pull, s=self.padded)
            proposal = 1.7 * free - 0.7 * fill + excess
            fill = proposal.clamp(0, 2)
            excess = proposal - fill
        maps = torch.stack([*filtered, fill, local / 2])
        maps = maps.narrow(1, _TAPER, readings.shape[0]).narrow(2, _TAPER, readings.shape[1])
        # A root keeps strong anomalies in range, like asinh at a fraction of its cost.
        maps = 3 * maps * torch.rsqrt(1 + maps.abs()) * surveyed
        return torch.cat([maps, torch.stack([surveyed, gaps])])
