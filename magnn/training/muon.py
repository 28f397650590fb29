"""Momentum with orthogonalised steps (Jordan et al. 2024), for convolutions.

torch's own Muon takes only matrices, and works in bfloat16, which most processors emulate slowly.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor


def orthogonalise(matrix: Tensor) -> Tensor:
    """Return a matrix with the same singular vectors, and singular values near 1, by Newton-Schulz steps."""
    tall = matrix.shape[0] > matrix.shape[1]
    matrix = (matrix.T if tall else matrix) / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445)
    return matrix.T if tall else matrix


class Muon(torch.optim.Optimizer):
    """Orthogonalised steps for weights, and Adam's for biases. Both move a value by about `lr` / 5 a step."""

    def __init__(self, parameters: Iterable[Tensor], lr: float, decay: float = 0.02) -> None:
        super().__init__(parameters, {"lr": lr, "decay": decay})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Take one step."""
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for value in group["params"]:
                    if value.grad is not None:
                        self._move(value, value.grad, group["lr"], group["decay"])
        return loss

    def _move(self, value: Tensor, gradient: Tensor, lr: float, decay: float) -> None:
        state = self.state[value]
        if not state:
            state["momentum"], state["power"] = torch.zeros_like(gradient), gradient**2 if value.ndim == 1 else None
        momentum = state["momentum"].lerp_(gradient, 0.07)
        if value.ndim == 1:
            value.addcdiv_(momentum, state["power"].lerp_(gradient**2, 0.01).sqrt() + 1e-10, value=-lr / 2)
        else:
            step = orthogonalise(gradient.lerp(momentum, 0.93).flatten(1))
            value.mul_(1 - lr * decay).add_(step.reshape(value.shape), alpha=-lr * 0.2 * max(step.shape) ** 0.5)
