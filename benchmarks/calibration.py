"""The shipped committees on modelled surveys of every kind, which they were neither trained nor calibrated on."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from benchmarks.harness import Tables
from magnn.networks.anysite import AnysiteCommittee, choose_checkpoint
from magnn.training.calibration import run_on
from magnn.training.examples import ModelledSurvey, Surveys
from magnn.training.scores import Tally, tally

COUNT = 150
UNSEEN = (2**31, 0, 0)
KINDS: dict[str, Callable[[ModelledSurvey], bool]] = {
    "all": lambda survey: True,
    "lines 0.5 m apart or less": lambda survey: max(survey.readings.spacing) <= 0.5,
    "lines further apart": lambda survey: max(survey.readings.spacing) > 0.5,
    "sensor above 0.6 m": lambda survey: survey.setup.sensor.heights[0] > 0.6,
    "inclination under 30°": lambda survey: abs(survey.setup.field.inclination) < 30,
}


def _row(target: str, kind: str, tallies: list[Tally]) -> dict[str, Any]:
    found = sum(tallies, Tally()).scores()
    names = {"rms, m": "rms", "blank map, m": "rms_of_blank_map", "F1": "f1", "depth error, m": "depth_error"}
    figures = {title: found[name] for title, name in names.items()}
    return {"target": target, "surveys": kind, "count": len(tallies), **figures, "coverage": found["coverage"]}


def measure(scratch: Path) -> Tables:
    rows, cpu = [], torch.device("cpu")
    for target in ("walls", "ditches"):
        committee = AnysiteCommittee.from_checkpoint(choose_checkpoint(target), target)
        surveys = list(map(Surveys(target, UNSEEN), range(COUNT)))
        given = [(survey, tally(run_on(committee, survey, True, cpu), survey.truth)) for survey in surveys]
        rows += [_row(target, kind, [t for survey, t in given if fits(survey)]) for kind, fits in KINDS.items()]
        withheld = [tally(run_on(committee, survey, False, cpu), survey.truth) for survey in surveys[: COUNT // 2]]
        rows.append(_row(target, "contrast left out", withheld))
    return {"calibration": rows}
