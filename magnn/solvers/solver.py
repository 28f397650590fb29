"""The loop that every iterative method runs in, classical or learned."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from magnn.errors import InputError, require
from magnn.progress import Progress, silent
from magnn.solvers.admm import Admm
from magnn.solvers.isra import Isra
from magnn.solvers.landweber import Landweber
from magnn.solvers.priors import Prior, make_prior
from magnn.solvers.problem import Problem, total
from magnn.solvers.step import Controls, State, Step

METHODS: dict[str, type[Step]] = {"landweber": Landweber, "isra": Isra, "admm": Admm}
STOPS = ("count", "discrepancy")


class DivergenceError(InputError):
    """A solver ran away, or met a value that is not a number."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Magnetization in A/m, and the iterations that were run."""

    magnetization: Tensor
    iterations: int


class Solver(nn.Module):
    """Runs a `method` ("landweber", "isra" or "admm") under a `prior` ("none", "tikhonov", "tv", "mgs" or a `Prior`).

    It minimises ½ Σ w (K f − g)² + `weight` prior(f) + `sparsity` Σ |f|. Both weights, and `step`, are multiples of
    what the problem's noise and operator suggest, and may be tensors that carry gradients. `step` may
    also list a factor for each of the method's step sizes. With
    `stop="discrepancy"` each map stops once it fits to within the noise, and `iterations` is a limit.

    With `learn`, every iteration has its own factors on the weights and the step sizes, as parameters. Without, the
    module has none, and keeps a graph only if an input asks for gradients. With `segment`, only the state after
    every so many iterations is stored, and the backward pass works out the rest again.
    """

    def __init__(
        self,
        method: str = "admm",
        prior: str | Prior = "tv",
        iterations: int = 60,
        *,
        weight: float | Tensor = 1.0,
        sparsity: float | Tensor = 0.0,
        step: float | Tensor | Sequence[float] = 1.0,
        stop: str = "count",
        learn: bool = False,
        segment: int = 0,
    ) -> None:
        super().__init__()
        require(method in METHODS, f"The method {method} is unknown. Choose from: {', '.join(METHODS)}.")
        require(iterations >= 1, f"solver.iterations={iterations} is impossible. Give a whole number from 1 up.")
        require(stop in STOPS, f"solver.stop={stop} is unknown. Use count or discrepancy.")
        for key, value in (("prior.weight", weight), ("prior.sparsity", sparsity)):
            require(isinstance(value, Tensor) or 0 <= value < 1e12, f"{key}={value} is impossible. Give 0 or more.")
        count, sizes = METHODS[method].size_count, step if isinstance(step, Sequence) else [step]
        require(
            len(sizes) in (1, count) and all(isinstance(size, Tensor) or 0 < size < 1e12 for size in sizes),
            f"solver.step={step} is impossible. Give a number over 0, or for admm one for each of its four step sizes.",
        )
        self.method, self.iterations, self.stop, self.segment = method, iterations, stop, segment
        self.prior = prior if isinstance(prior, Prior) else make_prior(prior)
        self.weight, self.sparsity, self.step = weight, sparsity, step
        # Each factor's logarithm is a straight line in the logarithm of the problem's clarity.
        shape = (iterations, 2 + METHODS[method].size_count, 2)
        self.log_factors = nn.Parameter(torch.zeros(shape)) if learn else None

    def forward(self, problem: Problem) -> Tensor:
        """Return the magnetization in A/m, shaped as the readings are."""
        return self.solve(problem).magnetization

    def solve(self, problem: Problem, progress: Progress = silent) -> Solution:
        """Run until the stopping rule is met. Raises `DivergenceError` rather than return nonsense."""
        found = torch.zeros_like(problem.readings)
        settled = torch.zeros_like(total(found), dtype=torch.bool)
        for done, estimate in self.iterate(problem):
            progress(done, self.iterations)
            if self.stop == "count":
                found = estimate
                continue
            found = torch.where(settled, found, estimate)
            settled = (problem.discrepancy(found.detach()) > problem.noise).logical_not()  # NaN stops it too
            if holds_values(settled) and settled.all():
                break
        check_solution(problem, found, self.method)
        return Solution(found, done)

    def iterate(self, problem: Problem) -> Iterator[tuple[int, Tensor]]:
        """Yield the count of iterations and the magnetization after each one, or after each segment in training."""
        step = METHODS[self.method](problem, self.prior)
        fixed = self._controls(problem, step.size_count)
        classical = step.iteration(fixed) if self.log_factors is None else None

        def run(first: int, last: int, *state: Tensor) -> State:
            for number in range(first, last):
                state = (classical or step.iteration(self._learned(fixed, problem, number)))(state)
            return state

        state = step.start()
        recompute = self.segment > 0 and torch.is_grad_enabled()
        stride = self.segment if recompute and self.stop == "count" else 1
        for first in range(0, self.iterations, stride):
            last = min(first + stride, self.iterations)
            state = checkpoint(run, first, last, *state, use_reentrant=False) if recompute else run(first, last, *state)
            yield last, step.estimate(state)

    def _controls(self, problem: Problem, size_count: int) -> Controls:
        one = torch.ones_like(problem.scales.clarity)
        sparsity = 0.1 * self.sparsity * problem.clutter * problem.scales.pull
        sizes = tuple(size * one for size in (self.step if isinstance(self.step, Sequence) else [self.step]))
        return Controls(self.weight * one, sparsity, sizes if len(sizes) == size_count else sizes * size_count)

    def _learned(self, fixed: Controls, problem: Problem, number: int) -> Controls:
        assert self.log_factors is not None
        clarity = (problem.scales.clarity / 100).log()
        lines = self.log_factors.select(0, number).to(clarity)
        weight, sparsity, *sizes = (lines.select(1, 0) + lines.select(1, 1) * clarity.unsqueeze(-1)).exp().unbind(-1)
        scaled = tuple(size * factor for size, factor in zip(fixed.sizes, sizes, strict=True))
        return Controls(fixed.weight * weight, fixed.sparsity * sparsity, scaled)


def holds_values(tensor: Tensor) -> bool:
    """Whether a tensor can be read, unlike those that stand in while shapes and devices are traced."""
    return tensor.untyped_storage().device.type != "meta"


@torch.no_grad()
def check_solution(problem: Problem, magnetization: Tensor, method: str) -> None:
    """Raise `DivergenceError` if a map is not finite, or fits far worse than a blank one."""
    if not holds_values(magnetization):
        return
    misfit, blank = (problem.discrepancy(plan) for plan in (magnetization, problem.project(0 * problem.readings)))
    if magnetization.isfinite().all() and (misfit <= 2 * blank + problem.noise).all():
        return
    if not all(part.isfinite().all() for part in (problem.readings, problem.weights, problem.noise)):
        cause = "the readings, their weights or the noise hold infinite values. Mark bad readings as NaN"
    elif not math.prod(float(scale.min()) for scale in (problem.scales.gain, problem.scales.pull)) > 0:
        cause = "the layer gives no field, or the noise is zero. Check the layer's depths and the noise"
    else:
        cause = "its steps are too long for these readings. Bring solver.step nearer to 1, or raise prior.weight"
    raise DivergenceError(f"The {method} solver diverged: {cause}.")
