"""Over-relaxed ADMM, which settles in tens of iterations where the gradient methods need thousands."""

import torch
from torch import Tensor, nn

from magnn.solvers.priors import Prior, slopes_adjoint, squared_length
from magnn.solvers.problem import Problem, divide, total
from magnn.solvers.step import Controls, State, Step

_RELAXATION = 1.8  # a learned factor moves it about, but keeps it between 0 and 2


class Admm(Step):
    """Keeps copies of the plan's readings, slopes and values, mends each alone, and reconciles them by one FFT.

    The work is on the operator's padded grid, where a convolution is a product. The padding holds no magnetization
    and no readings, so the problem solved is the linear one. In the Douglas-Rachford form used here, each copy and
    its multiplier are one tensor. The four step sizes are the three copies' penalties and the relaxation.
    """

    size_count = 4

    def __init__(self, problem: Problem, prior: Prior) -> None:
        super().__init__(problem, prior)
        scales = problem.scales
        self.weights, self.readings = self._pad(problem.weights), self._pad(problem.readings)
        self.conjugate = problem.spectrum.conj().resolve_conj()
        cells = problem.readings.new_ones(problem.operator.shape)
        inside = torch.stack([self._pad(cells.narrow(axis, 1, cells.shape[axis] - 1)) for axis in (-1, -2)])
        self.inside = inside.reshape(2, *[1] * (self.readings.ndim - 2), *inside.shape[1:])
        firmness = scales.pull / scales.magnetization
        # Fitted on generated scenes for the least error after 30 iterations. They set the speed, not the answer.
        self.penalties = (
            1.4 * scales.clarity**-0.75,
            5.4 * scales.clarity**-0.65 * firmness * scales.length.square(),
            3.9 * scales.clarity**-0.5 * firmness,
        )

    def start(self) -> State:
        nothing = torch.zeros_like(self.readings)
        readings = self._pad(self.problem.weights * self.problem.levelled(self.problem.readings))
        return torch.zeros_like(self.problem.readings), nothing, readings, torch.stack([nothing, nothing])

    def advance(self, state: State, controls: Controls) -> State:
        problem, padded = self.problem, self.problem.operator.padded_shape
        estimate, values, readings, slope = state
        *sizes, reach = controls.sizes
        on_readings, on_slopes, on_values = (base * size for base, size in zip(self.penalties, sizes, strict=True))
        relaxation = 2 * reach * _RELAXATION / (2 + (reach - 1) * _RELAXATION)

        fitted, bounded = self._fit(readings, on_readings), self._pad(estimate)
        pull = on_values * torch.lerp(values, bounded, 2.0)
        stiffness = on_readings * problem.power + on_values
        if self.prior.on_slopes:
            counted = slope * self.inside
            cut = counted * self.prior.shrinkage(squared_length(counted), controls.weight / on_slopes, problem.scales)
            pull = pull + on_slopes * slopes_adjoint(torch.add(slope, cut, alpha=-2), problem.spacing)
            stiffness = stiffness + on_slopes * problem.roughness

        spectrum = torch.fft.rfft2(on_readings * torch.lerp(readings, fitted, 2.0)) * self.conjugate
        spectrum = (spectrum + torch.fft.rfft2(pull)) * stiffness.reciprocal()
        plan = torch.fft.irfft2(spectrum, s=padded)

        readings = torch.addcmul(readings, torch.fft.irfft2(spectrum * problem.spectrum, s=padded) - fitted, relaxation)
        values = torch.addcmul(values, plan - bounded, relaxation)
        if self.prior.on_slopes:
            dx, dy = problem.spacing
            plan_slope = torch.stack([(plan.roll(-1, -1) - plan) / dx, (plan.roll(-1, -2) - plan) / dy])
            slope = torch.lerp(slope, plan_slope + cut, relaxation)
        return self._bound(values, on_values, controls), values, readings, slope

    def _fit(self, readings: Tensor, penalty: Tensor) -> Tensor:
        """The proximal map of the misfit."""
        share = self.weights / (self.weights + penalty)
        gap = self.readings - readings
        if self.problem.floating:
            gap = gap - divide(total(share * gap), total(share))
        return torch.addcmul(readings, share, gap)

    def _bound(self, values: Tensor, penalty: Tensor, controls: Controls) -> Tensor:
        """The proximal map of the bounds and of the penalties on the values, without the padding."""
        rows, columns = self.problem.operator.shape
        values, threshold = values.narrow(-2, 0, rows).narrow(-1, 0, columns), controls.sparsity / penalty
        kept = penalty / (penalty + controls.weight * self.prior.ridge(self.problem.scales))
        return self.problem.project(kept * (values - values.clamp(-threshold, threshold)))

    def _pad(self, values: Tensor) -> Tensor:
        rows, columns = self.problem.operator.padded_shape
        return nn.functional.pad(values, (0, columns - values.shape[-1], 0, rows - values.shape[-2]))
