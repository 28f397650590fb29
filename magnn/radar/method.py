"""The user's choice of deconvolution, with what is left open taken from the data."""

from dataclasses import dataclass

from magnn.errors import require
from magnn.radar.bandwidth import Band
from magnn.radar.solvers import Cabrelli, Gray, MinimumEntropy, Wiggins

SOLVERS = ("cabrelli", "wiggins", "gray")
SCOPES = {"survey": (), "line": ("line",), "trace": ("line", "trace")}
"""The axes that the filters vary along."""


@dataclass(frozen=True)
class Method:
    """A `solver`, and the `scope` of each filter. Without `taps` or `damping`, the data's bandwidth sets them."""

    solver: str = "wiggins"
    taps: int | None = None
    damping: float | None = None
    scope: str = "survey"
    iterations: int = 30
    exponent: float = 3.0

    def __post_init__(self) -> None:
        require(self.solver in SOLVERS, f"solver={self.solver} is unknown. Choose from: {', '.join(SOLVERS)}.")
        require(self.scope in SCOPES, f"solver.scope={self.scope} is unknown. Choose from: {', '.join(SCOPES)}.")

    def build(self, band: Band, samples: int) -> MinimumEntropy:
        """Return the module for traces of this band and length."""
        taps = band.taps(samples) if self.taps is None else self.taps
        damping = band.damping() if self.damping is None else self.damping
        if self.solver == "cabrelli":
            return Cabrelli(taps, damping)
        if self.solver == "wiggins":
            return Wiggins(taps, damping, self.iterations)
        return Gray(taps, damping, self.iterations, self.exponent)
