"""Settings for radar lines and their deconvolution."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class RadarSettings:
    channel: int = setting(0, "the channel to read")


@dataclass
class RadarSolverSettings:
    name: str = setting("wiggins", "set by solver=NAME")
