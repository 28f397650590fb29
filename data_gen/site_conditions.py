"""The one site and instrument that a training set is modelled for, and that its committee holds for."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from magnn.errors import require
from magnn.survey import Field, Sensor, Setup, Soil

# What is assumed when the contrast is unknown, in SI: stone less magnetic than its soil, and fills that are more so.
USUAL_CONTRASTS = {"walls": (-1.5e-3, -2.5e-4), "ditches": (3e-4, 5e-3)}

ANGLE_TOLERANCE = 3.0  # degrees
LENGTH_TOLERANCE = 0.025  # m
INTENSITY_TOLERANCE = 0.05  # shares
SHARE_TOLERANCE = 0.1


@dataclass(frozen=True)
class SiteConditions:
    """`spacing` is the survey's (dx, dy) in metres, and `noise` the spread of its readings over empty ground in nT."""

    setup: Setup
    soil: Soil
    spacing: tuple[float, float]
    noise: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "spacing", tuple(float(step) for step in self.spacing))
        require(
            len(self.spacing) == 2 and all(0.01 <= step <= 4 for step in self.spacing),
            f"A spacing of {list(self.spacing)} m cannot be modelled. Give [dx,dy] between 0.01 and 4 m as "
            "data.spacing, or check that the survey's coordinates are in metres.",
        )

    @property
    def contrasts(self) -> tuple[float, float]:
        """The least and the greatest SI contrast that is modelled."""
        contrast = self.soil.contrast
        return USUAL_CONTRASTS[self.soil.target] if contrast is None else (contrast, contrast)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for JSON."""
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "SiteConditions":
        """Undo `to_dict`."""
        setup = data["setup"] | {"field": Field(**data["setup"]["field"]), "sensor": Sensor(**data["setup"]["sensor"])}
        return cls(Setup(**setup), Soil(**data["soil"]), data["spacing"], float(data["noise"]))

    def differences(self, survey: "SiteConditions") -> list[str]:
        """Name each setting in which `survey` lies outside these conditions. Noise is not compared."""
        trained, given = self._described(), survey._described()
        return [
            f"{name} is {given[name]} here, but {trained[name]} in training"
            for name, agrees in self._agreement(survey).items()
            if not agrees
        ]

    def _agreement(self, survey: "SiteConditions") -> dict[str, bool]:
        ours, theirs = self.setup, survey.setup
        low, high = self.contrasts
        contrast = survey.soil.contrast
        same_dip = abs(ours.field.inclination - theirs.field.inclination) <= ANGLE_TOLERANCE
        # Only the field's bearing on the grid counts, and it counts for less as the field steepens.
        turn = (ours.field.declination - ours.azimuth - theirs.field.declination + theirs.azimuth + 180) % 360 - 180
        same_bearing = abs(turn) * math.cos(math.radians(ours.field.inclination)) <= ANGLE_TOLERANCE
        swing = math.degrees(math.dist(ours.magnetization_direction, theirs.magnetization_direction))
        same_target = self.soil.target == survey.soil.target
        return {
            "target": same_target,
            "field.intensity": math.isclose(ours.field.intensity, theirs.field.intensity, rel_tol=INTENSITY_TOLERANCE),
            "field.inclination": same_dip,
            "field.declination less survey.azimuth": same_bearing,
            "soil.remanence": (ours.remanence is None and theirs.remanence is None) or swing <= ANGLE_TOLERANCE,
            "sensor.component": ours.sensor.component == theirs.sensor.component,
            "sensor.heights": len(ours.sensor.heights) == len(theirs.sensor.heights)
            and np.allclose(ours.sensor.heights, theirs.sensor.heights, rtol=0, atol=LENGTH_TOLERANCE),
            "the spacing": np.allclose(survey.spacing, self.spacing, rtol=SHARE_TOLERANCE),
            "soil.contrast": contrast is None
            or math.isclose(contrast, min(max(contrast, low), high), rel_tol=SHARE_TOLERANCE),
            self._level_name: not same_target or abs(self.soil.level - survey.soil.level) <= LENGTH_TOLERANCE,
        }

    @property
    def _level_name(self) -> str:
        return "soil.floor" if self.soil.target == "walls" else "soil.topsoil"

    def _described(self) -> dict[str, str]:
        setup, (low, high) = self.setup, self.contrasts
        return {
            "target": self.soil.target,
            "field.intensity": f"{setup.field.intensity:.0f} nT",
            "field.inclination": f"{setup.field.inclination:.1f}°",
            "field.declination less survey.azimuth": f"{setup.field.declination - setup.azimuth:.1f}°",
            "soil.remanence": str(list(setup.remanence)) if setup.remanence else "unset",
            "sensor.component": setup.sensor.component,
            "sensor.heights": f"{list(setup.sensor.heights)} m",
            "the spacing": "{:g} × {:g} m".format(*self.spacing),
            "soil.contrast": f"{low:g}" if low == high else f"{low:g} to {high:g}",
            self._level_name: f"{self.soil.level:g} m",
        }
