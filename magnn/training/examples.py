"""An endless, seeded stream of training examples for the any-site committees, each with its own conditions."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from magnn.data_gen.chance import Random
from magnn.data_gen.conditions import random_setup, random_soil, random_spacing
from magnn.data_gen.ground import Ground, random_ground, survey_ground
from magnn.data_gen.shapes import CELL as FINE_CELL
from magnn.networks.bearing import turn_grid, turn_setup, turns_to_north
from magnn.networks.front_end import CELL, Conditions, FrontEnd, mirror_facts, prepare, white_level
from magnn.survey import Grid, Setup, Soil

Example = dict[str, Tensor]

SIZE = 96  # cells: the side of an example
_MAPPED = ("maps", "depth", "weight")
# Modelling costs more than learning. So each ground is surveyed several times under new conditions, and each survey
# gives several views.
_POOL, _VISITS, _VIEWS = 256, 4, 2


@dataclass(frozen=True, eq=False)
class Site:
    """One survey's conditions and samples of its noise, to fine-tune for. `doubt` is as in `Conditions`."""

    setup: Setup
    soil: Soil
    spacing: tuple[float, float]
    noise: list[Grid]
    doubt: float


@dataclass(frozen=True, eq=False)
class ModelledSurvey:
    """Readings, and the true depths on the fine cells that they were modelled on."""

    readings: Grid
    truth: Grid
    setup: Setup
    soil: Soil


@dataclass(frozen=True, eq=False)
class Surveys:
    """Modelled surveys by number, of any site or of the one given. Different `stream`s share no ground."""

    target: str
    stream: tuple[int, ...]
    site: Site | None = None

    def __call__(self, number: int) -> ModelledSurvey:
        """Return a survey, which is the same whenever it is asked for."""
        ground = _ground(self, _recycled(number, _VISITS))
        rng, site = np.random.default_rng([*self.stream, 1, number]), self.site
        setup, spacing = (site.setup, site.spacing) if site else (random_setup(rng), random_spacing(rng))
        readings = survey_ground(rng, ground, setup, spacing, site.noise if site else None)
        return ModelledSurvey(readings, Grid(ground.scene.depth, (FINE_CELL, FINE_CELL)), setup, ground.scene.soil)


@functools.lru_cache(_POOL + 32)
def _ground(surveys: Surveys, number: int) -> Ground:
    rng, site = np.random.default_rng([*surveys.stream, 0, number]), surveys.site
    if site is None:
        ground = random_ground(rng, random_soil(rng, surveys.target))
    else:
        ground = random_ground(rng, _misjudged(site.soil, site.doubt * rng.normal()))
    return replace(ground, scene=replace(ground.scene, bodies=()))  # the pool needs only their spectrum


def _misjudged(soil: Soil, log_ratio: float) -> Soil:
    return replace(soil, contrast=(soil.contrast or 0) * math.exp(log_ratio))


def network_inputs(readings: Grid, conditions: Conditions, solver_steps: int) -> tuple[Example, Grid]:
    """Return what the network sees of a whole small survey, and an empty grid that places those cells on the ground."""
    turns = turns_to_north(conditions.setup)
    readings = turn_grid(readings, turns)
    conditions = replace(conditions, setup=turn_setup(conditions.setup, turns), spacing=readings.spacing)
    prepared = torch.from_numpy(prepare(readings))
    maps = FrontEnd(conditions, (prepared.shape[1], prepared.shape[2]), solver_steps, prepared)(prepared)
    example = {"maps": maps, "facts": conditions.facts(), "level": torch.tensor([[conditions.soil.level]])}
    return example, replace(readings, values=prepared[1].numpy(), spacing=(CELL, CELL))


def modelled_example(rng: Random, survey: ModelledSurvey, solver_steps: int) -> Example:
    """Return a whole survey with its truth. Two in five misstate the contrast, and say how far to doubt it."""
    doubt = rng.uniform(0.2, 0.9) * (rng.random() < 0.4)
    error = (doubt or 0.04) * float(np.clip(rng.normal(), -2.5, 2.5))
    readings, soil = survey.readings, _misjudged(survey.soil, -error)
    conditions = Conditions(survey.setup, soil, readings.spacing, white_level(readings), doubt)
    example, cells = network_inputs(readings, conditions, solver_steps)
    depth = survey.truth.sample(*cells.centres(), order=0)
    labels = {"depth": depth, "weight": cells.values, "correction": np.full((1, 1), error, np.float32)}
    return example | {name: torch.from_numpy(value) for name, value in labels.items()}


def _random_view(rng: Random, example: Example, mirrored: bool) -> Example:
    """A random square of an example. Survey edges come up often, because filters behave differently there."""
    corner = [int(np.clip(rng.integers(-8, n - SIZE + 9), 0, n - SIZE)) for n in example["depth"].shape]
    view = {name: example[name].narrow(-2, corner[0], SIZE).narrow(-1, corner[1], SIZE) for name in _MAPPED}
    if mirrored:
        view = {name: value.flip(-1) for name, value in view.items()} | {"facts": mirror_facts(example["facts"])}
    return example | view


@dataclass(frozen=True, eq=False)
class Examples:
    """Examples by number. If there are `trenches`, every eighth example is one of them."""

    surveys: Surveys
    solver_steps: int
    trenches: Sequence[Example] = ()

    def __getitem__(self, number: int) -> Example:
        rng = np.random.default_rng([*self.surveys.stream, 2, number])
        if self.trenches and number % 8 == 0:
            return _random_view(rng, self.trenches[int(rng.integers(len(self.trenches)))], rng.random() < 0.5)
        return _random_view(rng, _example(self, _recycled(number, _VIEWS)), (number // _POOL + number) % 2 == 1)


@functools.lru_cache(_POOL + 32)
def _example(examples: Examples, number: int) -> Example:
    rng = np.random.default_rng([*examples.surveys.stream, 3, number])
    return modelled_example(rng, examples.surveys(number), examples.solver_steps)


def _recycled(number: int, uses: int) -> int:
    """Number a sequence in which each item comes up `uses` times, a pool apart."""
    return number // (_POOL * uses) * _POOL + number % _POOL
