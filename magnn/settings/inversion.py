"""Settings for fitting a buried surface."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class SurfaceSolverSettings:
    name: str = setting("descent", "set by solver=NAME")
