"""A committee for one target: its networks, its calibration and its checkpoint."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import torch
from torch import Tensor

from magnn.cleaning.noise import curvature_noise_level
from magnn.errors import require
from magnn.networks.checkpoint import Checkpoint
from magnn.networks.committee import Committee, Ranges, crop, measure_instrument, stored_ranges
from magnn.networks.single_target.contrast import estimate_contrast
from magnn.networks.single_target.front_end import FixedContrastFilters, TargetConditions
from magnn.networks.single_target.outputs import combine, decode
from magnn.networks.single_target.unet import GroupedUNets
from magnn.survey import Grid, Setup, Soil
from magnn.survey.tiles import Window


@dataclass(frozen=True)
class PlattCalibration:
    """Found on unseen scenes: a line through the log odds, and sigma's factor with and without a contrast."""

    slope: float = 1.0
    offset: float = 0.0
    sigma_given: float = 1.0
    sigma_estimated: float = 1.0


class SingleTargetCommittee(Committee):
    """Networks for one `target`, behind a front end of `solver_steps`."""

    LAYERS, MARGIN = ("surface", "depth", "sigma", "probability"), 24

    def __init__(
        self, target: str, networks: GroupedUNets, solver_steps: int, ranges: Ranges, calibration: PlattCalibration
    ) -> None:
        super().__init__()
        self.target, self.networks, self.solver_steps = target, networks, solver_steps
        self.ranges, self.calibration = ranges, calibration

    def conditions(self, grid: Grid, setup: Setup, soil: Soil, device: torch.device) -> TargetConditions:
        conditions = TargetConditions(setup, soil, grid.spacing, curvature_noise_level(grid))
        return conditions if soil.contrast else estimate_contrast(self, grid, conditions, device)

    def front_end(self, conditions: TargetConditions, shape: tuple[int, int], like: Tensor) -> FixedContrastFilters:
        return FixedContrastFilters(conditions, shape, self.solver_steps, like)

    def forward(self, maps: Tensor, conditions: TargetConditions, kept: Window, decoded: bool = False) -> Tensor:
        """Return the `LAYERS`, or if `decoded` the parts of a `TargetEstimate`."""
        level, fit = conditions.soil.level, self.calibration
        raw = self.networks(maps.unsqueeze(0), conditions.vector().to(maps).unsqueeze(0)).squeeze(0)
        logit, depth, sigma, correction = combine(decode(crop(raw, kept).float(), self.target, level))
        logit = fit.slope * logit + fit.offset
        sigma = sigma * (fit.sigma_estimated if conditions.contrast_sigma else fit.sigma_given)
        if decoded:
            return torch.stack([logit, depth, sigma, correction])
        chance, marked = logit.sigmoid(), (torch.where(logit > 0, part, torch.nan) for part in (depth, sigma))
        return torch.stack([level + chance * (depth - level), *marked, chance])

    def measure(self, conditions: TargetConditions) -> dict[str, float]:
        level = {"floor" if self.target == "walls" else "topsoil": conditions.soil.level}
        noise = {"noise": conditions.noise / abs(conditions.anomaly)}
        return measure_instrument(conditions.setup, conditions.spacing) | level | noise

    def to_checkpoint(self, training: dict[str, Any]) -> Checkpoint:
        """Return the committee as plain data, with an account of its `training`."""
        config = {
            "members": self.networks.members,
            "widths": self.networks.widths,
            "solver_steps": self.solver_steps,
            "calibration": asdict(self.calibration),
        }
        conditions = {"target": self.target, "ranges": self.ranges}
        return Checkpoint("anysite", self.networks.state_dict(), config, conditions, training)

    @classmethod
    def from_checkpoint(cls, checkpoint: Checkpoint, target: str) -> Self:
        """Build a committee, which must be one for `target`."""
        require(
            checkpoint.architecture == "anysite",
            f"{checkpoint.path} holds a model of the kind {checkpoint.architecture}, not an any-site committee.",
        )
        with checkpoint.unpacking():
            config, found = checkpoint.config, checkpoint.conditions["target"]
            members, widths = int(config["members"]), [int(width) for width in config["widths"]]
            if members * widths[0] != len(checkpoint.tensors["stem.bias"]) or max(widths) > 4096:
                raise ValueError("its sizes disagree with its weights")
            networks = GroupedUNets(members, widths)
            networks.load_state_dict(checkpoint.tensors)
            calibration = PlattCalibration(**{name: float(value) for name, value in config["calibration"].items()})
            committee = cls(found, networks, int(config["solver_steps"]), stored_ranges(checkpoint), calibration)
        require(
            found == target,
            f"{checkpoint.path} was trained for target={found}, and this run has target={target}. Change one of them.",
        )
        return committee
