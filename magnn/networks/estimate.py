"""From readings to a depth map, by a committee."""

from dataclasses import replace
from pathlib import Path

import torch

from magnn.devices import choose_device
from magnn.errors import require, warn
from magnn.networks.anysite import AnysiteCommittee, choose_checkpoint
from magnn.networks.bearing import turn_grid, turn_setup, turns_to_north
from magnn.networks.bescoby import predict_bescoby
from magnn.networks.checkpoint import Checkpoint
from magnn.networks.contrast import estimate_contrast
from magnn.networks.front_end import CELL, Conditions, white_level
from magnn.networks.tiling import Judge, map_in_tiles
from magnn.progress import Progress, silent
from magnn.survey import DepthMap, Grid, Setup, Soil

TILE = 640


def survey_conditions(
    committee: AnysiteCommittee, grid: Grid, setup: Setup, soil: Soil, device: torch.device
) -> tuple[Grid, Conditions]:
    """Return the survey turned to magnetic north, and its conditions, with the contrast estimated if need be."""
    require(grid.surveyed.any(), "The survey holds no readings. Check it with `magnn info`.")
    turns = turns_to_north(setup)
    turned = turn_grid(grid, turns)
    conditions = Conditions(turn_setup(setup, turns), soil, turned.spacing, white_level(turned))
    return turned, conditions if soil.contrast else estimate_contrast(committee, turned, conditions, device)


def map_depths(
    committee: AnysiteCommittee,
    grid: Grid,
    setup: Setup,
    soil: Soil,
    device: torch.device,
    tile: int = TILE,
    processes: int = 1,
    progress: Progress = silent,
) -> DepthMap:
    """Return the any-site committee's depth map. Its `soil` holds the contrast that was used."""
    turned, conditions = survey_conditions(committee, grid, setup, soil, device)
    for sentence in committee.misgivings(conditions):
        warn(sentence)
    maps = map_in_tiles(Judge(committee, conditions, device), turned, tile, processes, progress)
    grids = (turn_grid(replace(turned, values=values, spacing=(CELL, CELL)), -turns_to_north(setup)) for values in maps)
    return DepthMap(conditions.soil, *(replace(back, rotation=grid.rotation) for back in grids))


def predict(
    grid: Grid,
    setup: Setup,
    soil: Soil,
    checkpoint: Checkpoint | Path | str | None = None,
    *,
    device: str | torch.device = "auto",
    progress: Progress = silent,
) -> DepthMap:
    """Map the depths of the soil's target from cleaned readings in nT.

    By default the shipped any-site committee does it, on cells of 0.25 m. Without `soil.contrast` it estimates one,
    returns it in the result's `soil`, and widens sigma. The error bars hold only as far as the ground resembles the
    modelled ground that the committee learned from; it warns where it can tell that it does not.
    """
    if not isinstance(checkpoint, Checkpoint):
        checkpoint = choose_checkpoint(soil.target, checkpoint)
    if checkpoint.architecture == "bescoby":
        return predict_bescoby(checkpoint, grid, setup, soil, device, progress)
    committee = AnysiteCommittee.from_checkpoint(checkpoint, soil.target)
    return map_depths(committee, grid, setup, soil, choose_device(device), progress=progress)
