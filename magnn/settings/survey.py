"""Settings for reading and placing a survey."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class SurveySettings:
    azimuth: float | None = setting(None, "bearing of the grid's +y axis, degrees clockwise from true north")
    column: str | None = setting(None, "the column that holds the readings")
    units: str | None = setting(None, "nT or nT/m, for a file that does not say")
    crs: str | None = setting(None, "CRS of a file that names none, such as EPSG:27700")
    line_spacing: float | None = setting(None, "metres between lines, for files that do not say")
