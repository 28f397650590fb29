"""Settings for single-layer deconvolution."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class LayerSettings:
    top: int | float | str = setting("auto", "depth to the top of the layer, m, or auto")
    thickness: float = setting(1.0, "thickness of the layer, m")
    sign: str = setting("auto", "positive, negative or both; auto follows soil.contrast, or else the readings")
    range: list[float] = setting([0.0, 4.0], "[shallowest,deepest] that layer.top=auto tries, m")
    search: str = setting("compact", "how layer.top=auto searches: compact, or semiblind (Zunino's alternation)")
    cell: float | None = setting(None, "largest cell to solve on, m; 0 keeps the survey's; by default from the depth")


@dataclass
class DeconvolutionSolverSettings:
    name: str = setting("admm", "set by solver=NAME")
    iterations: int | None = setting(None, "the most iterations to run")
    stop: str = setting("auto", "count, or discrepancy (once the fit is within the noise); auto: that with prior=none")
    step: list[float] = setting([1.0], "factor on the step; admm also takes [readings,slopes,values,relaxation]")
    noise: float | None = setting(None, "standard deviation of a reading, nT; estimated if not given")
    size: list[int] | None = setting(None, "side of the wiener filter in cells, or [rows,columns]; odd")


@dataclass
class PriorSettings:
    name: str = setting("tv", "set by prior=NAME")
    weight: float = setting(1.0, "factor on the weight that the noise suggests; more is smoother")
    sparsity: float = setting(0.0, "factor on the pull of faint ground towards zero; 0 is the papers' prior")
    beta: float | None = setting(None, "β of tv (0.02) and mgs (4), as a share of a typical edge's slope")
