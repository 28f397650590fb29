"""The user's choice of deconvolution, with what is left open taken from the data."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from magnn.errors import require, warn
from magnn.radar.bandwidth import coherent_width, measure_band
from magnn.radar.filters import Filter
from magnn.radar.solvers import ITERATIONS, Cabrelli, Gray, MinimumEntropy, Wiggins, spikiness

SOLVERS = ("cabrelli", "wiggins", "gray")
SCOPES = {"survey": (), "line": ("line",), "trace": ("line", "trace")}
"""The axes that the filters vary along."""

_EARLY_STOPS = (2, 4, 8)


@dataclass(frozen=True)
class RadarMethod:
    """A `solver`, and the `scope` of each filter. The data set `taps`, `damping` and `iterations` if these are None."""

    solver: str = "wiggins"
    _: KW_ONLY
    taps: int | None = None
    damping: float | None = None
    scope: str = "survey"
    iterations: int | None = None
    exponent: float = 3.0

    def __post_init__(self) -> None:
        require(self.solver in SOLVERS, f"solver={self.solver} is unknown. Choose from: {', '.join(SOLVERS)}.")
        require(self.scope in SCOPES, f"solver.scope={self.scope} is unknown. Choose from: {', '.join(SCOPES)}.")

    def build(self, taps: int, damping: float, iterations: int) -> MinimumEntropy:
        """Return the solver's module."""
        if self.solver == "cabrelli":
            return Cabrelli(taps, damping)
        if self.solver == "wiggins":
            return Wiggins(taps, damping, iterations)
        return Gray(taps, damping, iterations, exponent=self.exponent)


@dataclass(frozen=True, eq=False)
class Design:
    """A survey's `solver` and its `shared` filter. `period` is that of the echoes, in samples."""

    solver: MinimumEntropy
    shared: Filter
    scope: str
    period: float
    stopped_early: bool = False

    def deconvolve(self, traces: Tensor, usable: Tensor) -> tuple[Filter, Tensor]:
        """Return the filters of one line and its reflectivity. Filters of its own start from the shared one."""
        if self.scope == "survey":
            return self.shared, self.shared(traces)
        groups, mask = (traces, usable) if self.scope == "line" else (traces[:, None], usable[:, None])
        found = self.solver.design(groups, mask, like=self.shared)
        return found, found(groups).reshape(traces.shape)


@torch.no_grad()
def design_survey(method: RadarMethod, traces: Tensor, usable: Tensor) -> Design:
    """Design the shared filter on prepared traces (trace, sample), most of which follow their neighbour on the ground.

    Field echoes are seldom sparse, and then the spikiest thing in them is interference, which a norm climbed to its
    top picks out. That shows as a loss of what neighbouring traces share, and the cure is to stop near the input.
    """
    band = measure_band(traces.cpu().numpy(), usable.cpu().numpy())
    # Cabrelli's filter is fitted to one window, and a long one would fit that window's accidents too.
    periods = 0.75 if method.solver == "cabrelli" else 2.0
    taps = band.taps(traces.shape[1], periods) if method.taps is None else method.taps
    damping = band.damping() if method.damping is None else method.damping
    iterations = ITERATIONS if method.iterations is None else method.iterations
    solver = method.build(taps, damping, iterations)
    shared = solver.design(traces, usable)
    require(
        shared.weights.any(),
        f"No trace has {taps} samples in a row clear of the direct wave and of clipping. Lower solver.taps.",
    )
    effect = _effect(shared, traces, usable, band.period)
    if effect.sparse and method.damping is None:
        # Echoes that are truly sparse can be whitened all the way down to the noise.
        bolder = method.build(taps, band.damping(depth=1e-6), iterations)
        sharper = bolder.design(traces, usable)
        other = _effect(sharper, traces, usable, band.period)
        if other.sparse and other.spikier >= effect.spikier and other.wider >= effect.wider:
            return Design(bolder, sharper, method.scope, band.period)
    if effect.sparse or effect.wider >= 1:
        return Design(solver, shared, method.scope, band.period)
    if method.solver == "cabrelli" or method.iterations is not None:
        if effect.wider < 0.5:
            warn(
                "The filter favours noise: neighbouring traces agree far less after it than before. "
                "Raise solver.damping, or use solver=wiggins with solver.iterations=auto."
            )
        return Design(solver, shared, method.scope, band.period)
    unchanged = Filter.identity(taps, traces)
    solvers = [method.build(taps, damping, stop) for stop in _EARLY_STOPS]
    early = [Design(one, one.design(traces, usable, unchanged), method.scope, band.period, True) for one in solvers]
    return max(early, key=lambda design: _effect(design.shared, traces, usable, band.period).merit)


@dataclass(frozen=True)
class _Effect:
    """The factors by which a filter changes the varimax, and the width of the band that neighbours share.

    `faithful` is the correlation between where the traces are strong before and after it.
    """

    spikier: float
    wider: float
    faithful: float

    @property
    def sparse(self) -> bool:
        """Whether the echoes themselves became spikes."""
        return self.spikier >= 2 and self.faithful >= 0.6

    @property
    def merit(self) -> float:
        return self.spikier * self.wider


def _effect(found: Filter, traces: Tensor, usable: Tensor, period: float) -> _Effect:
    result = found(traces)
    scored = usable & (result != 0)
    before, after = (part * scored for part in (traces, result))
    norms = [float(spikiness(part, 4).sum()) for part in (before, after)]
    mask, arrays = scored.cpu().numpy(), [part.cpu().numpy() for part in (before, after)]
    widths = [coherent_width(array, mask) for array in arrays]
    strengths = [np.abs(ndimage.uniform_filter1d(array**2, round(2 * period)))[mask] ** 0.5 for array in arrays]
    varied = all(strength.size and np.ptp(strength) for strength in strengths)
    return _Effect(
        norms[1] / norms[0] if norms[0] else 1.0,
        widths[1] / widths[0] if widths[0] else 1.0,
        float(np.corrcoef(strengths)[0, 1]) if varied else 0.0,
    )
