"""Making a committee's probabilities and error bars true, on surveys that it was not trained on."""

import copy
from collections.abc import Iterable

import numpy as np
import torch
from scipy import optimize, special

from magnn.networks.anysite import AnysiteCommittee
from magnn.networks.outputs import Calibration, combine, logits_of
from magnn.survey import Array, Kind
from magnn.survey.kind import SOLIDS
from magnn.training.examples import Batch
from magnn.training.kind_scores import NINETY_PERCENT

_FEWEST = 500  # cells, under which a sigma's factor stays as it was
_MOST = 400  # cells of a kind from one survey, or a few huge ditches would set the error bars of all
_THINNING = 23  # one cell in this many serves for the logits: its neighbours say much the same


def calibrate(committee: AnysiteCommittee, examples: Iterable[Batch], device: torch.device) -> Calibration:
    """Return the calibration under which the true kinds are likeliest, and 90% intervals hold 90% of the depths."""
    committee, logits, kinds, found = copy.deepcopy(committee).to(device), [], [], []
    for example in examples:
        inputs = (example[name].unsqueeze(0).to(device) for name in ("maps", "conditioning"))
        given = bool(example["given"][0]), bool(example["given"][1])
        with torch.inference_mode():
            outputs = [output[0] for output in committee.outputs(*inputs)]
            mean = torch.stack([logits_of(output) for output in outputs]).mean(0).cpu()
            estimate = combine(outputs, "all", Calibration(), given)
        kind, surveyed = example["kind"].long(), example["weight"] > 0
        logits.append(mean[:, surveyed].T[::_THINNING].numpy())
        kinds.append(kind[surveyed][::_THINNING].numpy())
        hits = surveyed & (estimate.kind.cpu() == kind) & example["top"].isfinite()
        top, top_sigma, base, base_sigma, _ = (part.cpu() for part in estimate.solid)
        entry = kind + len(Kind) * ((kind == Kind.WALL) * given[0] | (kind == Kind.CUT) * given[1])
        errors = (top - example["top"]).abs() / top_sigma, (base - example["base"]).abs() / base_sigma
        cells = torch.stack([entry.float(), *errors])
        for each in SOLIDS:
            own = cells[:, hits & (kind == each)].numpy()
            found.append(own[:, np.linspace(0, own.shape[1] - 1, min(own.shape[1], _MOST)).astype(int)])
    earlier = committee.calibration
    entries, *in_sigmas = np.concatenate(found, axis=1)
    tops, bases = (
        tuple(sigma_factor(errors[entries == at], before) for at, before in enumerate(factors))
        for errors, factors in zip(in_sigmas, (earlier.top_sigma, earlier.base_sigma), strict=True)
    )
    return Calibration(*temperature_scaling(np.concatenate(logits), np.concatenate(kinds)), tops, bases)


def sigma_factor(errors: Array, otherwise: float = 1.0) -> float:
    """Return what sigma must be multiplied by for the 90% interval to hold 90% of these errors, given in sigmas."""
    errors = errors[np.isfinite(errors)]
    return float(np.quantile(errors, 0.9)) / NINETY_PERCENT if errors.size >= _FEWEST else otherwise


def temperature_scaling(logits: Array, classes: Array) -> tuple[float, tuple[float, ...]]:
    """Return the one factor, and the offset for each class, that make (cells, classes) logits most likely."""
    logits, truth = logits.astype(float), np.eye(logits.shape[1])[classes]

    def cost(fit: Array) -> tuple[float, Array]:
        logs = special.log_softmax(fit[0] * logits + fit[1:], axis=1)
        slopes = (np.exp(logs) - truth) / len(truth)
        return -float((logs * truth).sum()) / len(truth), np.append((slopes * logits).sum(), slopes.sum(0))

    bounds = [(0.5, 2), (0, 0), *[(-2, 2)] * (logits.shape[1] - 1)]
    slope, *offsets = optimize.minimize(cost, np.eye(len(bounds))[0], jac=True, bounds=bounds).x.tolist()
    return slope, tuple(offsets)
