"""From readings to a depth map, by a committee."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from magnn.devices import choose_device, has_fast_bfloat16
from magnn.errors import require, warn
from magnn.networks.anysite import ARCHITECTURE, AnysiteCommittee
from magnn.networks.bearing import turn_grid, turn_setup, turns_to_north
from magnn.networks.bescoby import predict_bescoby
from magnn.networks.cells import CELL
from magnn.networks.checkpoint import SHIPPED, Checkpoint, load_checkpoint
from magnn.networks.committee import Committee
from magnn.networks.contrast import usual_contrast
from magnn.networks.network import Network
from magnn.networks.second_opinion import SHARES, DoubtfulSpecialist, MapDepths, with_second_opinion
from magnn.networks.single_target.committee import SingleTargetCommittee
from magnn.networks.specialist import GuidedSpecialist
from magnn.networks.tiling import Predictor, map_in_tiles
from magnn.progress import Progress, silent, stage
from magnn.survey import Array, DepthMap, Grid, Setup, Soil
from magnn.survey.kind import KIND_OF_TARGET
from magnn.survey.soil import TYPICAL_CONTRAST

TILE = 640
_LARGE = 40_000.0  # m²: in a smaller survey the networks take too little of the time to be worth any rounding
_FEW_CLIPPED = 0.005  # of the readings: so many are the peaks of iron, and not of features


def choose_checkpoint(path: Path | str | None = None) -> Checkpoint:
    """Return the checkpoint at `path`, or else the shipped committee."""
    return load_checkpoint(SHIPPED / "anysite.safetensors" if path is None else path)


def build_committee(checkpoint: Checkpoint, target: str, network: Callable[[], Network] | None = None) -> Committee:
    """Return the any-site committee that a checkpoint holds, which must serve `target`."""
    if checkpoint.architecture == ARCHITECTURE:
        return AnysiteCommittee.from_checkpoint(checkpoint, network)
    return SingleTargetCommittee.from_checkpoint(checkpoint, target)


def shipped_specialist(soil: Soil) -> Checkpoint | None:
    """Return the shipped specialist for a target, if there is one."""
    return None if soil.target == "all" else load_checkpoint(SHIPPED / f"anysite-{soil.target}.safetensors")


def too_clipped(grid: Grid, clipped: Array | None) -> bool:
    """Whether a survey is beyond the specialists, which know nothing of clipping."""
    return clipped is not None and bool(np.count_nonzero(clipped) > _FEW_CLIPPED * np.count_nonzero(grid.surveyed))


def consult(
    committee: Committee, specialist: Checkpoint | None, setup: Setup, soil: Soil, mapped: MapDepths
) -> DepthMap:
    """Return a committee's depth map, with what a specialist can add. `mapped` runs a committee over the survey."""
    if specialist is None or not isinstance(committee, AnysiteCommittee):
        return mapped(committee, soil)
    if soil.contrast:
        return mapped(GuidedSpecialist(committee, SingleTargetCommittee.from_checkpoint(specialist, soil.target)), soil)
    doubtful = DoubtfulSpecialist.from_checkpoint(specialist, soil.target)
    return with_second_opinion(mapped(committee, soil), doubtful, mapped, setup.sensor.heights[0], SHARES[soil.target])


def choose_precision(precision: str, committee: Committee, grid: Grid, device: torch.device) -> str:
    """Return "32-true" or "bf16-mixed". For "auto" that is the second where it saves a large survey much time."""
    known = "auto", "32-true", "bf16-mixed"
    require(precision in known, f"model.precision={precision} is unknown. Give one of {', '.join(known)}.")
    if precision != "auto":
        return precision
    if isinstance(committee, AnysiteCommittee) and committee.network_description()["name"] == "own":
        return "32-true"  # a user's network may hold operations that mixed precision breaks
    large = np.count_nonzero(grid.surveyed) * np.prod(grid.spacing) > _LARGE
    return "bf16-mixed" if large and has_fast_bfloat16(device) else "32-true"


def map_depths(
    committee: Committee,
    grid: Grid,
    setup: Setup,
    soil: Soil,
    device: torch.device,
    tile: int = TILE,
    processes: int = 1,
    progress: Progress = silent,
    clipped: Array | None = None,
    precision: str = "32-true",
) -> DepthMap:
    """Return a committee's depth map. With one target, its `soil` holds the contrast that was given or found."""
    require(grid.surveyed.any(), "The survey holds no readings. Check it with `magnn info`.")
    require(clipped is None or np.shape(clipped) == grid.shape, f"clipped must have the readings' shape, {grid.shape}.")
    turns = turns_to_north(setup)
    turned = turn_grid(grid, turns)
    bounds = turn_grid(grid.with_values(clipped), turns) if clipped is not None and np.any(clipped) else None
    conditions = committee.conditions(turned, turn_setup(setup, turns), soil, device)
    for sentence in committee.out_of_distribution(conditions):
        warn(sentence)
    predictor = Predictor(committee, conditions, device, bfloat16=precision == "bf16-mixed")
    maps = map_in_tiles(predictor, turned, tile, processes, progress, bounds)
    cells = replace(turned, spacing=(CELL, CELL))
    grids = {name: replace(turn_grid(cells.with_values(v), -turns), rotation=grid.rotation) for name, v in maps.items()}
    result = DepthMap(conditions.soil, **grids)
    if result.soil.contrast or soil.target == "all":
        return result
    found = usual_contrast(result, KIND_OF_TARGET[soil.target]) or TYPICAL_CONTRAST[soil.target]
    return replace(result, soil=replace(soil, contrast=found))


def predict(
    grid: Grid,
    setup: Setup,
    soil: Soil,
    checkpoint: Checkpoint | Path | str | None = None,
    *,
    device: str | torch.device = "auto",
    progress: Progress = silent,
    clipped: Array | None = None,
    network: Callable[[], Network] | None = None,
    precision: str = "auto",
) -> DepthMap:
    """Map what lies buried, with depths and error bars in metres, on cells of 0.25 m.

    The error bars hold only as far as the ground resembles the modelled ground that the committee learned from. It
    warns where it can tell that it does not.

    Args:
        grid: cleaned readings in nT.
        setup: the field, the sensor and the grid's bearing.
        soil: the target, and what is known of the ground. With one target and no contrast, the result's `soil` holds
            the contrast that was found.
        checkpoint: a trained committee, in place of the shipped one.
        device: a torch device, or "auto" for CUDA, then MPS, then the CPU.
        progress: called with the tiles done and the tiles in all.
        clipped: 1 or -1 for each reading that sits at an upper or a lower bound, as in `clean(...).clipped`.
        network: makes one member, for a checkpoint of your own `Network` class.
        precision: "32-true" or "bf16-mixed". "auto" takes the second over 4 ha, on a processor that has bfloat16.

    >>> from magnn import Field, Kind, Sensor, model_surface
    >>> setup = Setup(Field(49000, 67), Sensor("vertical", (0.3, 1.3)))
    >>> bases = np.full((96, 96), np.nan)
    >>> bases[:, 44:52] = 1.3
    >>> readings = model_surface(Grid(bases, (0.25, 0.25)), setup, Soil("ditches", 8e-4))
    >>> Kind(int(predict(readings, setup, Soil("all")).kind.values[48, 48])).name
    'CUT'
    """
    specialist = shipped_specialist(soil) if checkpoint is None and not too_clipped(grid, clipped) else None
    if not isinstance(checkpoint, Checkpoint):
        checkpoint = choose_checkpoint(checkpoint)
    if checkpoint.architecture == "bescoby":
        return predict_bescoby(checkpoint, grid, setup, soil, device, progress)
    committee, chosen = build_committee(checkpoint, soil.target, network), choose_device(device)
    precision = choose_precision(precision, committee, grid, chosen)
    passes = 2 if specialist and not soil.contrast else 1
    stages = [stage(progress, number, passes) for number in range(passes)]

    def mapped(asked: Committee, soil: Soil) -> DepthMap:
        return map_depths(asked, grid, setup, soil, chosen, TILE, 1, stages.pop(0), clipped, precision)

    result = consult(committee, specialist, setup, soil, mapped)
    for skipped in stages:  # an empty map needs no second opinion
        skipped(1, 1)
    return result
