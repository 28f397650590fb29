"""Settings for learned unrolled solvers."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class UnrolledSettings:
    name: str = setting("unrolled", "set by model=NAME")
