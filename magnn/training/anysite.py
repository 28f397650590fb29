"""Training any-site committees: from nothing, or from a trained one towards a single survey."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from safetensors.torch import load_file, save
from torch.utils.data import DataLoader

from magnn.data_gen.conditions import RANGES
from magnn.devices import choose_device
from magnn.errors import require
from magnn.networks.anysite import AnysiteCommittee, Ranges
from magnn.networks.unet import UNets
from magnn.storage import atomic_file
from magnn.training.calibration import calibrate
from magnn.training.examples import Example, Examples, Site, Surveys
from magnn.training.fit import FitOptions, alone, fit
from magnn.training.member import Batches, MemberTraining

_FOUNDER, _MEMBERS, _CALIBRATION = range(3)  # streams of ground, which share no scene


@dataclass(frozen=True)
class Recipe:
    """`steps` a member, of `batch` examples at a peak learning `rate`; then calibration on `calibration_surveys`."""

    steps: int
    batch: int
    rate: float
    calibration_surveys: int
    seed: int

    def __post_init__(self) -> None:
        for name in ("steps", "batch", "rate", "calibration_surveys"):
            require(getattr(self, name) > 0, f"model.{name}={getattr(self, name)} is impossible. Give a number over 0.")


class _Stages:
    """Trains networks one after another. Each finished one is kept, so a killed run repeats none."""

    def __init__(self, recipe: Recipe, options: FitOptions, total: int) -> None:
        self.recipe, self.options, self.total, self.done = recipe, options, total, 0
        self.curves = options.state / "curves"  # kept with the state, so that they too outlive a kill
        self.curves.mkdir(parents=True, exist_ok=True)

    def train(self, name: str, network: UNets, examples: Examples, steps: int, anneal: bool) -> None:
        kept, options = self.options.state / f"{name}.safetensors", self.options
        if kept.exists():
            network.load_state_dict(load_file(kept))
        elif steps:
            training = MemberTraining(network, examples, self.recipe.batch, self.recipe.rate, anneal)
            curves = options.curves and self.curves / options.curves.name
            options = replace(options, state=options.state / name, curves=curves, progress=self._report)
            fit(training, DataLoader(Batches(training), batch_size=None), steps, options, clip_gradient=1.0)
            with atomic_file(kept) as scratch:
                scratch.write_bytes(save({key: value.contiguous() for key, value in network.state_dict().items()}))
        self.done += steps

    def _report(self, done: int, _: int) -> None:
        self.options.progress(self.done + done, self.total + self.recipe.calibration_surveys)

    def finish(self, committee: AnysiteCommittee, site: Site | None) -> AnysiteCommittee:
        surveys, device = (
            Surveys(committee.target, (self.recipe.seed, _CALIBRATION, 0), site),
            choose_device(self.options.device),
        )
        if self.options.curves:
            shutil.copytree(self.curves, self.options.curves.parent, dirs_exist_ok=True)
        calibrate(committee, surveys, self.recipe.calibration_surveys, device, self._report)
        shutil.rmtree(self.options.state, ignore_errors=True)
        return committee


def train_committee(
    target: str,
    members: int,
    widths: Sequence[int],
    solver_steps: int,
    shared: float,
    recipe: Recipe,
    options: FitOptions,
) -> AnysiteCommittee:
    """Train a committee for any site.

    The members take the `shared` part of their steps together, as one founder, and then part ways on scenes of their
    own. For the same work, that learns much more than separate starts do.
    """
    require(members >= 1, f"model.members={members} is impossible. Give 1 or more.")
    require(
        2 <= len(widths) <= 3 and min(widths) > 0, f"model.widths={list(widths)} is impossible. Give 2 or 3 widths."
    )
    require(solver_steps >= 0, f"model.solver_steps={solver_steps} is impossible. Give 0 or more.")
    require(0 <= shared < 1, f"model.shared={shared} is impossible. Give a share from 0 to under 1.")
    common = int(recipe.steps * shared)
    with alone(options):
        stages = _Stages(recipe, options, common + members * (recipe.steps - common))
        torch.manual_seed(recipe.seed)
        founder = UNets(1, widths)
        stages.train(
            "founder", founder, Examples(Surveys(target, (recipe.seed, _FOUNDER, 0)), solver_steps), common, False
        )
        singles = UNets.join([founder] * members).split()
        for at, single in enumerate(singles):
            examples = Examples(Surveys(target, (recipe.seed, _MEMBERS, at)), solver_steps)
            stages.train(f"member-{at}", single, examples, recipe.steps - common, True)
        return stages.finish(AnysiteCommittee(target, UNets.join(singles), solver_steps, dict(RANGES)), None)


def fine_tune(
    committee: AnysiteCommittee,
    site: Site,
    ranges: Ranges,
    trenches: Sequence[Example],
    recipe: Recipe,
    options: FitOptions,
) -> AnysiteCommittee:
    """Return a copy of the committee trained further on one site's conditions and noise, and on its `trenches`."""
    singles = committee.networks.split()
    with alone(options):
        stages = _Stages(recipe, options, len(singles) * recipe.steps)
        for at, single in enumerate(singles):
            surveys = Surveys(committee.target, (recipe.seed, _MEMBERS, len(singles) + at), site)
            stages.train(
                f"member-{at}", single, Examples(surveys, committee.solver_steps, trenches), recipe.steps, True
            )
        return stages.finish(
            AnysiteCommittee(committee.target, UNets.join(singles), committee.solver_steps, ranges), site
        )
