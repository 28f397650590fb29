"""Settings for single-layer deconvolution."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class LayerSettings:
    top: int | float | str = setting("auto", "depth to the top of the layer, m, or auto")
    thickness: float = setting(1.0, "thickness of the layer, m")


@dataclass
class DeconvolutionSolverSettings:
    name: str = setting("admm", "set by solver=NAME")


@dataclass
class PriorSettings:
    name: str = setting("tv", "set by prior=NAME")
