"""Reduction to the pole."""

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from magnn.physics.spectrum import Wavenumbers
from magnn.survey import Setup


def taper_outwards(values: Tensor, margin: int, shape: tuple[int, int]) -> Tensor:
    """Grow (..., rows, columns) maps to `shape`, fading the edge values to zero over `margin` cells on every side.

    An FFT filter then meets no step at the survey's edge. The maps start at [margin, margin] of the result.
    """
    rows, columns = values.shape[-2:]
    grown = nn.functional.pad(values.reshape(-1, rows, columns), (margin,) * 4, mode="replicate")
    fade = torch.linspace(0, torch.pi / 2, margin + 2, dtype=values.dtype, device=values.device).narrow(0, 1, margin)
    along_y, along_x = (torch.cat([fade.sin() ** 2, fade.new_ones(n), fade.cos() ** 2]) for n in (rows, columns))
    grown = grown * along_y.unsqueeze(1) * along_x
    grown = nn.functional.pad(grown, (0, shape[1] - grown.shape[-1], 0, shape[0] - grown.shape[-2]))
    return grown.reshape(*values.shape[:-2], *shape)


def reduce_to_pole(readings: Tensor, setup: Setup, spacing: tuple[float, float], damping: float = 0.1) -> Tensor:
    """Return (..., rows, columns) readings as they would be under a vertical field, centred over their sources.

    The maps must have no holes. `damping` caps the gain at about 1 / (2 * damping). Near the magnetic equator a
    feature that runs north to south leaves almost no field, and it stays faint rather than turning into stripes.
    """
    rows, columns = readings.shape[-2:]
    margin = min(max(rows, columns) // 2 + 1, 64)
    shape = next_fast_len(rows + 2 * margin, real=True), next_fast_len(columns + 2 * margin, real=True)
    wavenumbers = Wavenumbers(shape, spacing, readings)
    skew = wavenumbers.skew(setup)
    inverse = (1 + damping**2) * skew.conj() / (skew.abs() ** 2 + damping**2)
    inverse = torch.where(wavenumbers.radial > 0, inverse, 1.0)
    reduced: Tensor = torch.fft.irfft2(torch.fft.rfft2(taper_outwards(readings, margin, shape)) * inverse, s=shape)
    return reduced.narrow(-2, margin, rows).narrow(-1, margin, columns)
