"""Inverse filters alone against filters with unrolled solver steps, as the front end of a briefly trained network."""

from pathlib import Path
from typing import Any

import torch

from benchmarks.calibration import UNSEEN
from benchmarks.harness import Tables, run_magnn
from magnn.networks.anysite import AnysiteCommittee, choose_checkpoint
from magnn.training.calibration import run_on
from magnn.training.examples import Surveys
from magnn.training.scores import score_all

BRIEF = ("model.members=1", "model.shared=0", "model.steps=250", "model.rate=0.012", "model.calibration_surveys=1")


def _row(scratch: Path, target: str, steps: int) -> dict[str, Any]:
    run_magnn("train", scratch / "brief", f"target={target}", f"model.solver_steps={steps}", *BRIEF)
    committee = AnysiteCommittee.from_checkpoint(choose_checkpoint(target, scratch / "brief"), target)
    committee.calibration = type(committee.calibration)()
    surveys = map(Surveys(target, UNSEEN), range(100))
    found = score_all((run_on(committee, survey, True, torch.device("cpu")), survey.truth) for survey in surveys)
    return {"target": target, "solver steps": steps, "rms, m": found["rms"], "F1": found["f1"]}


def measure(scratch: Path) -> Tables:
    return {"front-ends": [_row(scratch, target, steps) for target in ("walls", "ditches") for steps in (0, 5)]}
