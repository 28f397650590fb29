"""One target with no contrast: what the specialist's weight trades, on surveys that serve for nothing else."""

import copy
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from benchmarks.harness import Tables
from magnn import DepthMap, Grid, MagnnWarning, MixedSites, Setup, Soil
from magnn.data_gen.chance import log_uniform
from magnn.data_gen.conditions import random_setup, random_spacing
from magnn.data_gen.demo import demo_survey
from magnn.networks.committee import Committee
from magnn.networks.estimate import build_committee, choose_checkpoint, map_depths, shipped_specialist
from magnn.networks.second_opinion import DoubtfulSpecialist, with_second_opinion
from magnn.survey.kind import KIND_OF_TARGET
from magnn.training.kind_scores import NINETY_PERCENT

COUNT, SEED = 100, 993
SHARES = (0, 0.3, 0.5, 1)
_FEWEST = 300  # cells rightly marked, for a site to count

Case = tuple[Grid, Setup, Soil, Grid]
"""Readings, their setup, what is known of the soil, and the true depths."""


def mixed_sites(target: str) -> Iterator[Case]:
    source, kind = MixedSites(visits=1, pool=1), KIND_OF_TARGET[target]
    for site in (source.survey((SEED,), number) for number in itertools.count()):
        own, depths = site.kind.values == kind, site.top if target == "walls" else site.base
        if own.mean() > 0.02 and site.clipped is None:
            yield site.readings, site.setup, Soil(target), depths.with_values(np.where(own, depths.values, np.nan))


def sites_of_one_kind(target: str) -> Iterator[Case]:
    """Sites like those that the specialists learned from, with one contrast and a known floor or topsoil."""
    rng, soil = np.random.default_rng(SEED), Soil(target, floor=1.2, topsoil=0.5)
    for seed in itertools.count(SEED):
        setup, sign = random_setup(rng), 1 if target == "ditches" or rng.random() < 0.35 else -1
        ground = Soil(target, sign * log_uniform(rng, 4e-4, 2e-3))
        readings, truth = demo_survey(setup, ground, seed, 40, random_spacing(rng))
        yield readings, setup, soil, truth


def _figures(case: Case, committee: Committee, specialist: DoubtfulSpecialist) -> list[tuple[float, float]]:
    """The rms error and the coverage under each share, or nothing if too little was found."""
    (readings, setup, soil, truth), cpu, opinions, figures = case, torch.device("cpu"), {}, []

    def mapped(asked: Committee, soil: Soil) -> DepthMap:
        if asked not in opinions:
            opinions[asked] = map_depths(asked, readings, setup, soil, cpu)
        return opinions[asked]

    first = mapped(committee, soil)
    true = truth.sample(*first.depth.centres(), order=0)
    hits = first.depth.surveyed & np.isfinite(true)
    for share in SHARES if hits.sum() >= _FEWEST else ():
        result = with_second_opinion(copy.deepcopy(first), specialist, mapped, setup.sensor.heights[0], share)
        errors = abs(result.depth.values - true)[hits]
        figures.append((np.sqrt(np.mean(errors**2)), np.mean(errors < NINETY_PERCENT * result.sigma.values[hits])))
    return figures


def measure(scratch: Path) -> Tables:
    warnings.simplefilter("ignore", MagnnWarning)
    rows = []
    for target, (ground, cases) in itertools.product(
        KIND_OF_TARGET, {"mixed": mixed_sites, "one kind": sites_of_one_kind}.items()
    ):
        committee = build_committee(choose_checkpoint(), target)
        specialist = DoubtfulSpecialist.from_checkpoint(shipped_specialist(Soil(target)), target)
        scored = filter(None, (_figures(case, committee, specialist) for case in cases(target)))
        errors, coverages = np.transpose(list(itertools.islice(scored, COUNT)))
        cells = (f"{e.mean():.3f} m, {np.mean(c < 0.75):.0%}" for e, c in zip(errors, coverages, strict=True))
        rows.append({"target": target, "sites": ground} | dict(zip(map(str, SHARES), cells, strict=True)))
    return {"second-opinion": rows}
