"""The two data misfits of Bescoby et al. (2006), summed over the last axis."""

import torch
from torch import Tensor


def sum_of_squares(mean: Tensor, target: Tensor) -> Tensor:
    """Equation 1. With the noise level integrated out, the criterion takes N/2 times its logarithm."""
    return (mean - target).square().sum(-1) / 2


def heteroscedastic(mean: Tensor, sigma: Tensor, target: Tensor) -> Tensor:
    """Equation 7: the negative log likelihood of Gaussian errors with a standard deviation for each pattern."""
    return torch.add(sigma.log(), ((mean - target) / sigma).square(), alpha=0.5).sum(-1)
