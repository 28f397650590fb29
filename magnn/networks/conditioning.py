"""What the any-site networks are told about a survey besides its readings."""

import math
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from magnn.physics.amplitude import typical_anomaly
from magnn.survey import Setup, Soil
from magnn.survey.soil import Assumed, target_of_contrast

CONDITIONS = 16
HANDEDNESS = 7  # the one entry that changes, in sign, when the survey is mirrored
USUAL_CONTRAST = 6e-4  # SI


@dataclass(frozen=True)
class Measurements:
    """What the user knows of the ground, or None: SI contrasts, and depths in metres."""

    wall_contrast: float | None = None
    cut_contrast: float | None = None
    floor: float | None = None
    topsoil: float | None = None

    @property
    def contrasts_given(self) -> tuple[bool, bool]:
        """Whether the walls' contrast is known, and whether the cuts' is."""
        return self.wall_contrast is not None, self.cut_contrast is not None

    @classmethod
    def of(cls, soil: Soil) -> "Measurements":
        """Return what a soil gives, as opposed to what it assumes."""
        contrasts = (soil.contrast, None) if target_of_contrast(soil) == "walls" else (None, soil.contrast)
        return cls(*contrasts, *(None if isinstance(depth, Assumed) else depth for depth in (soil.floor, soil.topsoil)))


@dataclass(frozen=True)
class Conditions:
    """A survey's setup, its `spacing` (dx, dy) in metres, its `noise` in nT from one reading to the next.

    The networks are told what was `measured`. `soil` gives the target of the map, and its level.
    """

    setup: Setup
    spacing: tuple[float, float]
    noise: float
    measured: Measurements
    soil: Soil = field(default_factory=Soil)

    @property
    def sensitivity(self) -> float:
        """The peak in nT over a middling wall, per unit of SI contrast."""
        return typical_anomaly(self.setup, Soil())

    def vector(self) -> Tensor:
        """Return the conditioning vector: `CONDITIONS` numbers of order one."""
        known = self.measured
        values = [*instrument_terms(self.setup, self.spacing), *direction_terms(self.setup)]
        for contrast in (known.wall_contrast, known.cut_contrast):
            size = math.log(min(max(abs(contrast) / USUAL_CONTRAST, 0.02), 100)) if contrast else 0
            values += [math.copysign(1.5, contrast) if contrast else 0, size]
        for depth, usual in ((known.floor, 1.2), (known.topsoil, 0.45)):
            values += [0, 0] if depth is None else [1.5, 3 * math.log((min(depth, 4) + 0.3) / (usual + 0.3))]
        return torch.tensor(values, dtype=torch.float32)


def expected_anomaly(setup: Setup, soil: Soil) -> float:
    """Return the size in nT of a typical anomaly of whichever kind the soil's contrast belongs to."""
    return abs(typical_anomaly(setup, replace(soil, target=target_of_contrast(soil))) * (soil.contrast or 0))


def instrument_terms(setup: Setup, spacing: tuple[float, float]) -> list[float]:
    """Return five numbers of order one, for the spacings, the sensor's heights and its component."""
    sensor = setup.sensor
    return [
        *(math.log(min(max(step, 0.1), 1.5) / 0.4) for step in spacing),
        math.log(min(sensor.heights[0], 3.0) + 0.3) * 2 + 1,
        1 / (1 + (sensor.separation or math.inf)) * 3 - 1,
        1.0 if sensor.component == "total" else -1.0,
    ]


def direction_terms(setup: Setup) -> list[float]:
    """Return three numbers for the axis of the magnetization. Only the last one knows left from right."""
    x, y, up = setup.magnetization_direction
    return [2 * (y * y - x * x), 2 * up * up - 1, 4 * x * y]
