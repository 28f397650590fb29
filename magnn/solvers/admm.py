"""Over-relaxed ADMM, which settles in tens of iterations where the gradient methods need thousands."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from magnn.solvers.priors import Prior, slopes_adjoint, squared_length
from magnn.solvers.problem import Problem, divide, total
from magnn.solvers.step import Controls, Iteration, State, Step

_RELAXATION = 1.8  # a learned factor moves it about, but keeps it between 0 and 2


class Admm(Step):
    """Keeps copies of the plan's readings, slopes and values, mends each alone, and reconciles them by one FFT.

    The work is on the operator's padded grid, where a convolution is a product. The padding holds no magnetization
    and no readings, so the problem solved is the linear one. In the Douglas-Rachford form used here, each copy and
    its multiplier are one tensor. The four step sizes are the penalties on the copies of the readings, the
    slopes and the values, and the relaxation.
    """

    size_count = 4

    def __init__(self, problem: Problem, prior: Prior) -> None:
        super().__init__(problem, prior)
        scales = problem.scales
        self.weights, self.readings = self._pad(problem.weights), self._pad(problem.readings)
        cells = problem.readings.new_ones(problem.operator.shape)
        inside = torch.stack([self._pad(cells.narrow(axis, 1, cells.shape[axis] - 1)) for axis in (-1, -2)])
        self.inside = inside.reshape(2, *[1] * (self.readings.ndim - 2), *inside.shape[1:])
        self.per_metre = torch.stack([cells.new_full([1] * self.readings.ndim, 1 / step) for step in problem.spacing])
        firmness = scales.pull / scales.magnetization
        # Fitted on generated scenes for the least error after 30 iterations. They set the speed, not the answer.
        self.penalties = (
            1.4 * scales.clarity**-0.75,
            5.4 * scales.clarity**-0.65 * firmness * scales.length.square(),
            3.9 * scales.clarity**-0.5 * firmness,
        )
        if not prior.on_slopes:  # detail must then come in gradually, or there is no good place to stop early
            self.penalties = torch.full_like(firmness, 0.5), firmness, 3 * firmness

    def start(self) -> State:
        nothing = torch.zeros_like(self.readings)
        readings = self._pad(self.problem.weights * self.problem.levelled(self.problem.readings))
        return torch.zeros_like(self.problem.readings), nothing, readings, torch.stack([nothing, nothing])

    def iteration(self, controls: Controls) -> Iteration:
        problem, prior, padded = self.problem, self.prior, self.problem.operator.padded_shape
        *sizes, reach = controls.sizes
        on_readings, on_slopes, on_values = (base * size for base, size in zip(self.penalties, sizes, strict=True))
        relaxation = 2 * reach * _RELAXATION / (2 + (reach - 1) * _RELAXATION)
        fit, bound = self._fitting(on_readings), self._bounding(on_values, controls)
        stiffness = on_readings * problem.power + on_values
        if prior.on_slopes:
            stiffness = stiffness + on_slopes * problem.roughness
        from_readings = problem.spectrum.conj() * (on_readings / stiffness)
        from_values = (on_values / stiffness).to(from_readings.dtype)
        slope_step, slope_share = controls.weight / on_slopes, on_slopes / on_values

        def advance(state: State) -> State:
            estimate, values, readings, slope = state
            mending, bounded = fit(readings), self._pad(estimate)
            pull = torch.lerp(values, bounded, 2.0)
            if prior.on_slopes:
                counted = slope * self.inside
                cut = counted * prior.shrinkage(squared_length(counted), slope_step, problem.scales)
                reflected = torch.add(slope, cut, alpha=-2)
                pull = torch.addcmul(pull, slopes_adjoint(reflected, problem.spacing), slope_share)

            spectrum = torch.fft.rfft2(torch.add(readings, mending, alpha=2)) * from_readings
            spectrum = torch.addcmul(spectrum, torch.fft.rfft2(pull), from_values)
            plan, modelled = (torch.fft.irfft2(each, s=padded) for each in (spectrum, spectrum * problem.spectrum))

            readings = torch.lerp(readings, modelled - mending, relaxation)
            values = torch.addcmul(values, plan - bounded, relaxation)
            if prior.on_slopes:
                rises = torch.stack([plan.roll(-1, -1), plan.roll(-1, -2)]) - plan
                slope = torch.lerp(slope, torch.addcmul(cut, rises, self.per_metre), relaxation)
            return bound(values), values, readings, slope

        return advance

    def _fitting(self, penalty: Tensor) -> Callable[[Tensor], Tensor]:
        """What the misfit's proximal map adds to the readings."""
        share = self.weights / (self.weights + penalty)
        portion = divide(share, total(share))

        def fit(readings: Tensor) -> Tensor:
            mending = share * (self.readings - readings)
            return torch.addcmul(mending, portion, total(mending), value=-1) if self.problem.floating else mending

        return fit

    def _bounding(self, penalty: Tensor, controls: Controls) -> Callable[[Tensor], Tensor]:
        """The proximal map of the bounds and of the penalties on the values. It drops the padding."""
        rows, columns = self.problem.operator.shape
        threshold = controls.sparsity / penalty
        kept = penalty / (penalty + controls.weight * self.prior.ridge(self.problem.scales))

        def bound(values: Tensor) -> Tensor:
            values = values.narrow(-2, 0, rows).narrow(-1, 0, columns)
            return self.problem.project(kept * (values - values.clamp(-threshold, threshold)))

        return bound

    def _pad(self, values: Tensor) -> Tensor:
        rows, columns = self.problem.operator.padded_shape
        return nn.functional.pad(values, (0, columns - values.shape[-1], 0, rows - values.shape[-2]))
