"""What an any-site network is trained to minimise."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from magnn.errors import require
from magnn.networks.outputs import logits_of, solid_of
from magnn.survey import Kind
from magnn.training.examples import Batch


class Loss(nn.Module):
    """The base class of any-site losses. A subclass defines `forward`, and a config's `_target_` names it."""

    def forward(self, outputs: Tensor, batch: Batch) -> dict[str, Tensor]:
        """Return the named terms, which are summed, for one member's (batch, OUTPUTS, rows, columns) outputs.

        `batch` holds maps of each cell's true `kind`, `top` and `base` in metres (NaN where unknown), and `weight`.
        """
        raise NotImplementedError


class LikelihoodLoss(Loss):
    """The cross-entropy of the kinds, Laplace likelihoods of the tops and bases, and a Huber misfit of the contrasts.

    Each argument weighs its term for the six kinds in turn: nothing, wall, cut, burnt, iron and spread. Calibration
    takes out the bias that the weights of `kinds` put into the probabilities.
    """

    weights: Tensor

    def __init__(
        self,
        kinds: Sequence[float] = (1, 1.3, 1.3, 3, 3, 1),
        tops: Sequence[float] = (0, 1.2, 0.4, 0.5, 0, 0.03),
        bases: Sequence[float] = (0, 0.15, 1, 0.1, 0, 0.02),
        contrasts: Sequence[float] = (0, 1.5, 1.5, 2, 0, 0.3),
    ) -> None:
        super().__init__()
        rows = [list(row) for row in (kinds, tops, bases, contrasts)]
        require(all(len(row) == len(Kind) for row in rows), f"Each of the loss's weights needs {len(Kind)} numbers.")
        self.register_buffer("weights", torch.tensor(rows, dtype=torch.float32), persistent=False)

    def forward(self, outputs: Tensor, batch: Batch) -> dict[str, Tensor]:
        kind = batch["kind"].long()
        logs, solid = logits_of(outputs).log_softmax(1), solid_of(outputs, kind)
        own = logs.gather(1, kind.unsqueeze(1)).squeeze(1)
        # A spread has no sharp edge, so mistaking one for bare ground costs less than mistaking it for a feature.
        bare = (kind == Kind.NOTHING) | (kind == Kind.SPREAD)
        own = torch.lerp(own, torch.logaddexp(logs[:, Kind.NOTHING], logs[:, Kind.SPREAD]), 0.6 * bare)
        truths = [batch[name] for name in ("top", "base", "strength")]
        top, base, strength = (truth.nan_to_num() for truth in truths)
        terms = {
            "kinds": -own,
            "tops": laplace_misfit(solid.top - top, solid.top_sigma),
            "bases": laplace_misfit(solid.base - base, solid.base_sigma),
            "contrasts": functional.huber_loss(solid.strength, strength, reduction="none", delta=0.3),
        }
        counted = [batch["weight"], *(batch["weight"] * truth.isfinite() for truth in truths)]
        return {
            name: (term * (weights[kind] * weight)).mean()
            for (name, term), weights, weight in zip(terms.items(), self.weights, counted, strict=True)
        }


def laplace_misfit(error: Tensor, sigma: Tensor) -> Tensor:
    """Return the negative log likelihood. Its tails are heavy, so a few hopeless scenes do not drown out the rest."""
    return math.sqrt(2) * error.abs() / sigma + sigma.log()
