"""What both solvers minimise: a weighted misfit and the three regularisers of Eder-Hinterleitner (1993)."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from magnn.surfaces.model import SurfaceModel

DUG = 0.2  # m; the relief at which a cell counts wholly as part of a feature
_KNOTS = 16.0  # m between the knots of the background


@dataclass(frozen=True)
class Regularisers:
    """The weights of the three regularisers, each for a square metre of ground.

    `volume` multiplies the relief. `smoothness` multiplies its squared curvature, and grows with the distance from the
    sensor. Beyond a curvature of `edge` (1/m) that cost rises only linearly, so that a pit may have upright sides.
    `connectedness` is the cost of an empty cell between four full ones. The volume counts as relief / (1 + `fade` ×
    relief), with `fade` in 1/m: deep earth adds little to the readings, and at its full price none would be dug.
    """

    volume: float
    smoothness: float
    connectedness: float
    edge: float
    fade: float = 0.0

    def __call__(self, relief: Tensor, model: SurfaceModel) -> tuple[Tensor, Tensor]:
        """Return the regularisers' sum over a map of relief, and its gradient."""
        dx, dy = model.spacing
        middle = slice(1, -1)
        centre = (middle, middle)
        left, right = (middle, slice(0, -2)), (middle, slice(2, None))
        below, above = left[::-1], right[::-1]
        discount = (1 + self.fade * relief).reciprocal_()
        value, gradient = self.volume * (relief * discount).sum(), self.volume * discount * discount

        stiffness = self.smoothness * model.remoteness(relief[centre])
        for step, before, after in ((dx, left, right), (dy, below, above)):
            cost, slope = huber((relief[before] + relief[after]).sub_(relief[centre], alpha=2) / step**2, self.edge)
            value = value + (stiffness * cost).sum()
            slope *= stiffness / step**2
            gradient[before] += slope
            gradient[after] += slope
            gradient[centre] += self.smoothness * model.recession * cost - 2 * slope

        full = (relief / DUG).clamp_max(1)
        across, along, empty = full[left] * full[right], full[below] * full[above], 1 - full[centre]
        by_full = torch.zeros_like(relief)
        by_full[centre] = -across * along
        value = value - self.connectedness * (empty * by_full[centre]).sum()
        for others, before, after in ((empty * along, left, right), (empty * across, below, above)):
            by_full[before].addcmul_(others, full[after])
            by_full[after].addcmul_(others, full[before])
        gradient.addcmul_(by_full, (relief < DUG).to(relief), value=self.connectedness / DUG)
        return value * dx * dy, gradient * (dx * dy)


def huber(values: Tensor, knee: float) -> tuple[Tensor, Tensor]:
    """Return half the square of each value, continued linearly beyond `knee`; and the slope of that."""
    slope = values.clamp(-knee, knee)
    return slope * values.sub(slope, alpha=0.5), slope


@dataclass(frozen=True, eq=False)
class Energy:
    """The energy of a map of relief, given readings.

    `readings` and `noise` are in nT, and `magnetization` in A/m. `weights` run from 0 to 1, and are 0 in holes.
    Residuals count linearly beyond `knee` nT. The share `trim` of the largest is left out: `kept` marks the others.
    `background` is the field of even ground and of geology, in nT. `refreshed` brings it and `kept` up to date.
    """

    model: SurfaceModel
    readings: Tensor
    weights: Tensor
    magnetization: float
    noise: float
    regularisers: Regularisers
    knee: float = math.inf
    trim: float = 0.0
    background: Tensor | float = 0.0
    kept: Tensor | float = 1.0

    @property
    def precision(self) -> Tensor:
        """What each reading's cost is multiplied by."""
        return self.weights * self.kept / self.noise**2

    def residual(self, relief: Tensor) -> Tensor:
        """Return the readings less the background and the surface's field, in nT."""
        field: Tensor = self.model(relief)
        return self.readings - self.background - self.magnetization * field

    def misfit(self, relief: Tensor) -> float:
        """Return the readings' part of the energy."""
        return float((self.precision * huber(self.residual(relief), self.knee)[0]).sum())

    def __call__(self, relief: Tensor) -> tuple[float, Tensor]:
        """Return the energy and its gradient."""
        precision = self.precision
        cost, slope = huber(self.residual(relief), self.knee)
        value, gradient = self.regularisers(relief, self.model)
        gradient.sub_(self.model.pull_back(relief, precision * slope), alpha=self.magnetization)
        return float(value + (precision * cost).sum()), gradient

    def refreshed(self, relief: Tensor, trimming: bool = True) -> "Energy":
        """Return the energy with the background, and the readings to trim, that suit `relief` best.

        A solver starts with `trimming` off, for until the features are found they are the largest residuals.
        """
        residual, kept = self.residual(relief), self.kept
        if self.trim and trimming:
            sizes = residual.abs()[self.weights > 0]
            kept = (residual.abs() <= sizes.sort().values[int((1 - self.trim) * (len(sizes) - 1))]).to(residual)
        weights = self.weights * kept / (residual.abs() / self.knee).clamp_min(1)
        steps = self.model.reading_spacing[::-1]
        return replace(self, background=self.background + _fit_background(residual, weights, steps), kept=kept)


def _fit_background(values: Tensor, weights: Tensor, steps: tuple[float, float]) -> Tensor:
    """The bilinear surface, on knots about `_KNOTS` apart, that fits `values` best."""
    hats = []
    for size, step in zip(values.shape, steps, strict=True):
        spans = min(max(round(size * step / _KNOTS), 1), 40)
        hats.append((1 - (torch.linspace(0, spans, size)[:, None] - torch.arange(spans + 1)).abs()).relu().to(values))
    y, x = hats
    pairs_y, pairs_x = ((hat[:, :, None] * hat[:, None, :]).flatten(1) for hat in hats)
    rows, columns = y.shape[1], x.shape[1]
    normal = (pairs_y.T @ weights @ pairs_x).view(rows, rows, columns, columns).transpose(1, 2)
    normal = normal.reshape(rows * columns, -1) + 0.1 * torch.eye(rows * columns).to(values)  # holds knots in holes
    knots: Tensor = torch.linalg.solve(normal.cpu(), (y.T @ (weights * values) @ x).flatten().cpu())
    return y @ knots.to(values).view(rows, columns) @ x.T
