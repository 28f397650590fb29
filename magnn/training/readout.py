"""Fitting a Bescoby committee's readout to scenes that its networks never saw."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from magnn.errors import require
from magnn.networks.readout import TERMS, Readout, terms
from magnn.training.misfits import heteroscedastic
from magnn.training.scores import NINETY_PERCENT

RIDGE = 0.01  # keeps the regressions finite when the examples are few or separable


def _minimise(loss: Callable[[Tensor], Tensor], inputs: Tensor) -> Tensor:
    """The weights whose combination of the inputs has the least loss, which is convex."""
    # In whitened coordinates the problem is nearly round, and a few steps solve it.
    inverse = torch.linalg.inv(torch.linalg.cholesky(inputs @ inputs.T + RIDGE * torch.eye(TERMS)))
    basis, white = inverse * math.sqrt(inputs.shape[1]), torch.zeros(TERMS, dtype=inputs.dtype, requires_grad=True)
    optimiser = torch.optim.LBFGS([white], max_iter=60, line_search_fn="strong_wolfe")

    def closure() -> Tensor:
        optimiser.zero_grad()
        weights = white @ basis
        total: Tensor = (loss(weights @ inputs) + RIDGE * weights.square().sum()) / inputs.shape[1]
        total.backward()
        return total

    optimiser.step(closure)
    return torch.matmul(white.detach(), basis)


def fit_readout(readout: Readout, relief: Tensor, sigma: Tensor, truth: Tensor, feature: Tensor) -> None:
    """Fit to the committee's `relief` and `sigma`, the true relief (all in metres) and where there is a `feature`."""
    require(feature.sum() >= TERMS, "The held-out scenes show almost no features. Raise data.scenes or data.size.")
    inputs, truth = terms(relief, sigma).double(), truth.double()
    entropy = nn.functional.binary_cross_entropy_with_logits
    odds = _minimise(lambda logit: entropy(logit, feature.double(), reduction="sum"), inputs)
    # Depths are published only where a feature is marked, so those are the cells to be right about.
    hits = feature & (odds @ inputs > 0)
    hits = hits if hits.sum() >= 10 * TERMS else feature
    inputs, truth = inputs[:, hits], truth[hits]
    height = _minimise(lambda found: (found - truth).square().sum(), inputs)
    found = height @ inputs
    spread = _minimise(lambda log_sigma: heteroscedastic(found, log_sigma.exp(), truth), inputs)
    # The errors are not quite normal, so the error bars are scaled to make the 90% interval hold 90%.
    spread[0] += (((found - truth).abs() / (spread @ inputs).exp()).quantile(0.9) / NINETY_PERCENT).log()
    readout.weights = torch.stack([odds, height, spread]).float()
    seen = (relief, sigma, truth, (spread @ inputs).exp())
    readout.limits = torch.stack([torch.stack(values.float().aminmax()) for values in seen])
