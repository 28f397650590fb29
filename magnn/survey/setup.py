"""Everything that turns a buried magnetization into a reading."""

import math
from dataclasses import dataclass

from magnn.errors import require
from magnn.survey.field import Field
from magnn.survey.sensor import Sensor

Direction = tuple[float, float, float]


@dataclass(frozen=True)
class Setup:
    """The field, the sensor and the grid's bearing.

    `azimuth` is the bearing of the grid's +y axis, in degrees clockwise from true north.
    `remanence` is the inclination and declination, in degrees, of the target's whole magnetization
    when that is known not to lie along today's field.
    """

    field: Field
    sensor: Sensor
    azimuth: float = 0.0
    remanence: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        require(
            -360 <= self.azimuth <= 360,
            f"survey.azimuth={self.azimuth} is impossible. Give degrees clockwise from true north.",
        )
        if self.remanence is not None:
            object.__setattr__(self, "remanence", tuple(self.remanence))
            require(
                len(self.remanence) == 2 and abs(self.remanence[0]) <= 90 and abs(self.remanence[1]) <= 360,
                f"soil.remanence={list(self.remanence)} is impossible. Give [inclination,declination] in degrees.",
            )

    @property
    def magnetization_direction(self) -> Direction:
        """Unit vector of a positive magnetization, in the grid's x, y and up."""
        return self._in_grid(*(self.remanence or (self.field.inclination, self.field.declination)))

    @property
    def sensor_direction(self) -> Direction:
        """Unit vector of the component that the sensor reads, in the grid's x, y and up."""
        if self.sensor.component == "vertical":
            return (0.0, 0.0, -1.0)
        return self._in_grid(self.field.inclination, self.field.declination)

    def _in_grid(self, inclination: float, declination: float) -> Direction:
        dip, bearing = math.radians(inclination), math.radians(declination - self.azimuth)
        return (math.cos(dip) * math.sin(bearing), math.cos(dip) * math.cos(bearing), -math.sin(dip))
