"""What every any-site committee offers to the code that runs it over a survey."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from magnn.networks.checkpoint import Checkpoint
from magnn.survey import Grid, Setup, Soil
from magnn.survey.ranges import Condition, out_of_distribution
from magnn.survey.tiles import Window

Ranges = dict[str, tuple[float, float]]

_CONDITIONS = {
    key: Condition(name, unit, factor=1.02)
    for key, name, unit in (
        ("height", "the lower sensor's height", "m"),
        ("upper_height", "the upper sensor's height", "m"),
        ("separation", "the distance between the sensors", "m"),
        ("coarse_spacing", "the wider spacing of the readings", "m"),
        ("fine_spacing", "the closer spacing of the readings", "m"),
        ("floor", "soil.floor", "m"),
        ("topsoil", "soil.topsoil", "m"),
        ("inclination", "the field's inclination", "°"),
        ("noise", "the noise, as a share of a typical feature's anomaly,", ""),
    )
}


class Committee(nn.Module, abc.ABC):
    """An ensemble of networks that was trained on conditions within `ranges`."""

    LAYERS: ClassVar[tuple[str, ...]]
    """The members of `DepthMap` that `forward` returns, in order."""
    MARGIN: ClassVar[int]
    """Cells of context that the networks need around a tile."""

    ranges: Ranges

    @abc.abstractmethod
    def conditions(self, grid: Grid, setup: Setup, soil: Soil, device: torch.device) -> Any:
        """Return what the networks are to be told about a survey that has been turned to north."""

    @abc.abstractmethod
    def front_end(self, conditions: Any, shape: tuple[int, int], like: Tensor) -> Callable[[Tensor], Tensor]:
        """Return what turns a prepared tile of this shape into the input of `forward`."""

    @abc.abstractmethod
    def forward(self, maps: Tensor, conditions: Any, kept: Window) -> Tensor:
        """Return the `LAYERS`, stacked, for the `kept` part of the maps."""

    @abc.abstractmethod
    def measure(self, conditions: Any) -> dict[str, float]:
        """Return the numbers that `ranges` speaks of."""

    def out_of_distribution(self, conditions: Any) -> list[str]:
        """Return a warning for each condition that lies outside the training."""
        return [
            f"This survey lies outside what the model was trained on: {clause}. Distrust the depths and their error "
            "bars, or fine-tune the model to this survey with `magnn train`."
            for clause in out_of_distribution(_CONDITIONS, self.measure(conditions), self.ranges)
        ]


def crop(maps: Tensor, window: Window) -> Tensor:
    """Return a view of a window of the last two axes."""
    for axis, part in enumerate(window, -2):
        maps = maps.narrow(axis, part.start, part.stop - part.start)
    return maps


def measure_instrument(setup: Setup, spacing: tuple[float, float]) -> dict[str, float]:
    """Return the part of `Committee.measure` that does not depend on the ground."""
    sensor = setup.sensor
    pair = {"upper_height": sensor.heights[1], "separation": sensor.separation} if sensor.separation else {}
    return {
        "height": sensor.heights[0],
        **pair,
        "coarse_spacing": max(spacing),
        "fine_spacing": min(spacing),
        "inclination": setup.field.inclination,
    }


def stored_ranges(checkpoint: Checkpoint) -> Ranges:
    """Return the ranges of training that a checkpoint holds."""
    return {name: (float(low), float(high)) for name, (low, high) in checkpoint.conditions["ranges"].items()}
