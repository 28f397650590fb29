"""Making a committee's probabilities and error bars true, on surveys that it was not trained on."""

import warnings
from dataclasses import replace

import numpy as np
import torch
from scipy import optimize, special

from magnn.errors import MagnnWarning
from magnn.networks.anysite import AnysiteCommittee, Calibration
from magnn.networks.estimate import map_depths
from magnn.progress import Progress, silent
from magnn.survey import Array, DepthMap
from magnn.training.examples import ModelledSurvey, Surveys
from magnn.training.scores import NINETY_PERCENT, is_feature


def run_on(committee: AnysiteCommittee, survey: ModelledSurvey, given: bool, device: torch.device) -> DepthMap:
    """Predict a modelled survey as a user would, with its contrast `given` or not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MagnnWarning)
        soil = survey.soil if given else replace(survey.soil, contrast=None)
        return map_depths(committee, survey.readings, survey.setup, soil, device)


def calibrate(
    committee: AnysiteCommittee, surveys: Surveys, count: int, device: torch.device, progress: Progress = silent
) -> None:
    """Set the committee's calibration from `count` surveys, every third also run without its contrast."""
    committee.calibration = Calibration()
    odds, present, errors = [], [], {True: [np.empty(0)], False: [np.empty(0)]}
    for number in range(count):
        survey = surveys(number)
        for given in (True, False) if number % 3 == 0 else (True,):
            result = run_on(committee, survey, given, device)
            assert result.sigma is not None and result.probability is not None
            truth = survey.truth.sample(*result.depth.centres(), order=0)
            hits = is_feature(truth, survey.soil) & is_feature(result.depth.values, survey.soil)
            errors[given].append((abs(result.depth.values - truth) / result.sigma.values)[hits])
            if given:
                chance = result.probability.values[result.probability.surveyed][::7]
                odds.append(special.logit(chance.clip(1e-6, 1 - 1e-6)))
                present.append(np.isfinite(truth)[result.probability.surveyed][::7])
        progress(number + 1, count)
    factors = (_sigma_factor(np.concatenate(errors[given])) for given in (True, False))
    committee.calibration = Calibration(*_platt(np.concatenate(odds), np.concatenate(present)), *factors)


def _sigma_factor(errors: Array) -> float:
    """What sigma must be multiplied by for the 90% interval to hold 90% of these errors, which are in sigmas."""
    return float(np.quantile(errors, 0.9)) / NINETY_PERCENT if errors.size >= 100 else 1.0


def _platt(odds: Array, present: Array) -> tuple[float, float]:
    """The slope and offset that make log odds most likely (Platt's scaling)."""
    signs, odds = np.where(present, -1.0, 1.0), odds.astype(float)
    fit = optimize.minimize(
        lambda p: np.logaddexp(0, signs * (p[0] * odds + p[1])).mean(), [1, 0], bounds=[(0.5, 2), (-2, 2)]
    )
    return float(fit.x[0]), float(fit.x[1])
