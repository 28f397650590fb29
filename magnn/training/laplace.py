"""Conjugate gradients under a Laplace prior, which prunes weights to exact zeros (Williams 1995)."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

Closure = Callable[[], Tensor]

SMALLEST_SCALE = 0.02  # of a class's mean weight: caps the penalty's slope, so that a class cannot implode
MEMORY = 0.9  # of the running mean of the misfit's gradient


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(1, keepdim=True)


class LaplaceConjugateGradient(torch.optim.Optimizer):
    """Minimises E_D + Σ W_c log E_W^c for several independent members at once.

    Every parameter has the member as its first axis, and each member takes its own steps. Each tensor in `classes`
    is one class c, with W_c live weights whose absolute values sum to E_W^c. The `biases` are not penalised.
    A step descends the tangent of the logarithms, Σ α_c E_W^c with α_c = W_c / E_W^c, which bounds them from above.

    A weight that the misfit pulls less hard than α_c stops where it crosses zero, and stays there until that changes.
    The prior is off for the first `warm_up` steps, while the weights are too small to mean anything.
    `total` sums a tensor over the processes, when each holds a share of the patterns.
    """

    def __init__(
        self,
        classes: Iterable[Tensor],
        biases: Iterable[Tensor] = (),
        warm_up: int = 0,
        total: Callable[[Tensor], Tensor] = torch.clone,
    ) -> None:
        groups = [{"params": list(classes), "penalised": True}, {"params": list(biases), "penalised": False}]
        super().__init__(groups, {})
        self.warm_up, self.total = warm_up, total

    @property
    def _parameters(self) -> list[Tensor]:
        return [values for group in self.param_groups for values in group["params"]]

    def _read(self) -> Tensor:
        return torch.cat([values.flatten(1) for values in self._parameters], 1)

    def _write(self, weights: Tensor) -> None:
        parameters = self._parameters
        for values, part in zip(parameters, weights.split([p[0].numel() for p in parameters], 1), strict=True):
            values.copy_(part.view_as(values))

    def _misfit_and_gradient(self, closure: Closure) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            misfit = closure()
            parts = torch.autograd.grad(misfit.sum(), self._parameters)
        return misfit.unsqueeze(1), self.total(torch.cat([part.flatten(1) for part in parts], 1))

    def penalty_slopes(self) -> Tensor:
        """Return α for every weight and bias, as (members, weights)."""
        slopes = []
        for group in self.param_groups:
            for values in group["params"]:
                size = values.detach().flatten(1).abs()
                scale = size.sum(1, keepdim=True) / size.ne(0).sum(1, keepdim=True).clamp_min(1)
                slopes.append((group["penalised"] / scale.clamp_min(SMALLEST_SCALE)).expand_as(size))
        return torch.cat(slopes, 1)

    def _state(self, weights: Tensor, closure: Closure) -> dict[str, Any]:
        """All that one step hands to the next. It lives in `self.state`, so a resumed run takes the same steps."""
        state: dict[str, Any] = self.state[self._parameters[0]]
        if not state:
            misfit, gradient = self._misfit_and_gradient(closure)
            zeros = torch.zeros_like(weights)
            state.update(count=0, weights=weights, misfit=misfit, gradient=gradient, pull=gradient)
            state.update(direction=zeros, steepest=zeros, length=0.1 / gradient.norm(dim=1, keepdim=True).clamp_min(1))
        elif not torch.equal(state["weights"], weights):  # the caller has dropped units
            state["misfit"], state["gradient"] = self._misfit_and_gradient(closure)
            changed = state["weights"] != weights
            state["direction"], state["pull"] = state["direction"] * ~changed, state["pull"] * ~changed
        return state

    @torch.no_grad()
    def step(self, closure: Closure) -> Tensor:  # type: ignore[override]
        """Search along one direction, and return each member's E_D.

        `closure` returns E_D for each member at the current weights, and does not call `backward`.
        """
        weights = self._read()
        state = self._state(weights, closure)
        misfit, gradient = state["misfit"], state["gradient"]
        alpha = self.penalty_slopes() * (state["count"] >= self.warm_up)
        # Successive gradients zigzag across the valley. Their mean shows which weights the data really need.
        pull = torch.lerp(gradient, state["pull"], MEMORY)
        weak, zero = pull.abs() < alpha, weights == 0
        steepest = -torch.where(zero, gradient - gradient.clamp(-alpha, alpha), gradient + alpha * weights.sign())
        steepest = steepest * ~(weak & zero)
        direction = _conjugate(steepest, state["steepest"], state["direction"] * ~(weak & zero))
        slope = _dot(gradient, direction) + _dot(alpha, torch.where(zero, direction.abs(), direction * weights.sign()))
        direction = torch.where(slope < 0, direction, steepest)
        slope = torch.where(slope < 0, slope, -_dot(steepest, steepest))

        def move(length: Tensor) -> Tensor:
            moved = weights + length * direction
            moved = moved.masked_fill(weak & (moved * weights < 0), 0)
            self._write(moved)
            return moved

        def rise(moved: Tensor, new_misfit: Tensor) -> Tensor:
            return torch.sub(new_misfit, misfit) + _dot(alpha, moved.abs() - weights.abs())

        trial = 2 * state["length"]
        length = _parabola_minimum(trial, slope, rise(move(trial), closure().unsqueeze(1)))
        moved = move(length)
        new_misfit, new_gradient = self._misfit_and_gradient(closure)
        better = (rise(moved, new_misfit) <= 0) & new_gradient.isfinite().all(1, keepdim=True)
        state.update(
            count=state["count"] + 1,
            weights=torch.where(better, moved, weights),
            misfit=torch.where(better, new_misfit, misfit),
            gradient=torch.where(better, new_gradient, gradient),
            pull=pull,
            steepest=steepest,
            direction=direction * better,
            length=torch.where(better, length, length / 4).clamp(1e-9, 1e3),
        )
        self._write(state["weights"])
        result: Tensor = state["misfit"].squeeze(1)
        return result


def _conjugate(steepest: Tensor, last_steepest: Tensor, last_direction: Tensor) -> Tensor:
    """The Polak-Ribière direction, which starts afresh when conjugacy is lost."""
    beta = _dot(steepest, steepest - last_steepest) / _dot(last_steepest, last_steepest)
    return steepest + beta.nan_to_num(0, 0, 0).clamp_min(0) * last_direction


def _parabola_minimum(trial: Tensor, slope: Tensor, rise: Tensor) -> Tensor:
    """The step to the bottom of a parabola with `slope` at 0 and `rise` at `trial`, kept near `trial`."""
    bend = (rise - slope * trial).nan_to_num(torch.inf).clamp_min(1e-30)
    return trial * (-slope * trial / (2 * bend)).clamp(0.02, 4)
