"""The busiest patches of a survey, mapped under trial settings and modelled forwards."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import ndimage

from magnn.errors import MagnnWarning
from magnn.networks.anysite import AnysiteCommittee
from magnn.networks.bearing import turn_grid, turn_setup, turns_to_north
from magnn.networks.cells import CELL, busy_patches, prepare
from magnn.networks.estimate import map_depths, shipped_specialist
from magnn.networks.residual import near_iron
from magnn.networks.single_target.committee import SingleTargetCommittee
from magnn.networks.single_target.contrast import probe_contrast
from magnn.physics.surface import model_solids
from magnn.survey import Array, DepthMap, Grid, Kind, Setup, Soil
from magnn.survey.kind import KIND_OF_TARGET
from magnn.survey.resampling import fill_holes, regrid

_PATCH, _PATCHES = 31.5, 2  # m a side, and how many
_BLOCK = 5.3  # m a side: misfits this far apart are about independent


@dataclass(frozen=True)
class Trial:
    """The `maps` of the patches under one trial, and the `field` of their features at each reading."""

    maps: list[DepthMap]
    field: Array

    def contrasts(self, kind: Kind) -> Array:
        """Return the SI contrast of every cell of a kind."""
        return np.concatenate([_values(found.contrast)[_values(found.kind) == kind] for found in self.maps])

    def area(self, kind: Kind, sign: int = 0) -> float:
        """Return the square metres of a kind, or of the part of it whose contrast has a `sign` of 1 or -1."""
        return np.count_nonzero(sign * self.contrasts(kind) >= 0) * CELL**2


class BusyPatches:
    """The busiest parts of a cleaned survey, to be mapped by one member of a committee."""

    def __init__(self, committee: AnysiteCommittee, grid: Grid, weights: Array, device: torch.device) -> None:
        self.committee = AnysiteCommittee(list(committee.members)[:1], {}, committee.calibration)  # type: ignore[arg-type]
        windows = busy_patches(grid, _PATCH, _PATCHES)
        self.grids, self.device = [grid.window(*window) for window in windows], device
        self.readings = np.concatenate([_local(patch, patch.values) for patch in self.grids])
        self.weight = np.concatenate([weights[window].ravel() for window in windows])
        places = []
        for window in windows:  # by the survey's own rows and columns, so that overlapping patches share blocks
            row, column = (
                (np.arange(*part.indices(size)) * step // _BLOCK)
                for part, size, step in zip(window, grid.shape, grid.spacing[::-1], strict=True)
            )
            places.append((row[:, None] + 1j * column).ravel())
        self.blocks = np.unique(np.concatenate(places), return_inverse=True)[1]

    def run(self, setup: Setup, soil: Soil, sign: int = 1) -> Trial:
        """Map the readings times `sign`, told the soil's depths but not its contrast.

        Readings near what it takes for iron lose their weight, so call `misfits` only after the last run.
        """
        soil = replace(soil, target="all", contrast=None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MagnnWarning)
            signed = (patch.with_values(sign * patch.values) for patch in self.grids)
            maps = [map_depths(self.committee, patch, setup, soil, self.device) for patch in signed]
        self.weight *= ~np.concatenate([near_iron(*pair).ravel() for pair in zip(maps, self.grids, strict=True)])
        parts = []
        for patch, found in zip(self.grids, maps, strict=True):
            assert found.top and found.base and found.contrast
            field = model_solids(found.top, found.base, found.contrast, setup, growth=0.5, reach=6)
            parts.append(_local(patch, regrid(field, patch)))
        return Trial(maps, sign * np.concatenate(parts))

    def misfits(self, trial: Trial) -> Array:
        """Return each block's part in the share of the readings' variance that a trial's field leaves unexplained."""
        counted = abs(self.readings[self.weight > 0.5])
        cap = max(float(np.percentile(counted, 97)) if counted.size else 0, 1e-6)  # strong anomalies must not rule
        readings, modelled = np.tanh(np.stack([self.readings, trial.field]).astype(float) / cap) * np.sqrt(self.weight)
        if not (variance := readings @ readings):
            return np.ones(1)
        gain = max(readings @ modelled, 0) / (modelled @ modelled + 1e-30)
        return np.asarray(np.bincount(self.blocks, (readings - gain * modelled) ** 2) / variance)

    def specialists_contrast(self, trial: Trial, setup: Setup, soil: Soil) -> float:
        """Return the SI contrast that a specialist finds, starting from the soil's, where the trial has its target."""
        checkpoint, turns, corrections = shipped_specialist(soil), turns_to_north(setup), []
        assert checkpoint is not None and soil.contrast
        specialist = SingleTargetCommittee.from_checkpoint(checkpoint, soil.target)
        for patch, found in zip(self.grids, trial.maps, strict=True):
            turned = turn_grid(patch, turns)
            conditions = specialist.conditions(turned, turn_setup(setup, turns), soil, self.device)
            [estimate] = probe_contrast(
                specialist, replace(conditions, contrast_sigma=0.55), [prepare(turned)], self.device
            )
            marked = np.rot90(_values(found.kind), -turns) == KIND_OF_TARGET[soil.target]
            corrections.append(estimate.correction.numpy()[marked])
        return soil.contrast * math.exp(np.median(np.concatenate(corrections)))


def _values(grid: Grid | None) -> Array:
    assert grid is not None
    return grid.values


def _local(patch: Grid, values: Array) -> Array:
    """The values less their broad swells and their finest noise, which no feature explains, in a row."""
    values = fill_holes(np.where(patch.surveyed, values, np.nan))
    widths = [max(round(10 / step), 1) for step in patch.spacing[::-1]]
    smooth = ndimage.gaussian_filter(values, [0.35 / step for step in patch.spacing[::-1]])
    return np.asarray((smooth - ndimage.uniform_filter(values, widths)).ravel())
