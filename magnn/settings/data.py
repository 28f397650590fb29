"""Settings for generated training sets."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class DataSettings:
    kind: str = setting("random", "random buildings or ditches; or paper, for Bescoby's six depth models")
    scenes: int = setting(120, "number of scenes")
    size: float = setting(32.0, "side of a random scene, m")
    held_out: float = setting(0.2, "share of the scenes kept from the networks, to calibrate and score them")
    spacing: list[float] = setting([0.5, 0.5], "[dx,dy] between readings, m, when no survey is given")
    white: float = setting(0.15, "standard deviation of the instrument's noise, nT, when no survey is given")
    topsoil: float = setting(0.3, "standard deviation of the topsoil's field, nT, when no survey is given")
    iron: float = setting(0.005, "scraps of iron a square metre")
