"""Settings for Bescoby committees."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class BescobySettings:
    name: str = setting("bescoby", "set by model=NAME")
    members: int = setting(5, "networks in the committee")
    hidden: int = setting(16, "hidden units of each network, before pruning")
    window: int = setting(5, "readings along a side of the input window; odd")
    step: float | None = setting(None, "metres between those readings; 0.5 for walls and 0.75 for ditches if not given")
    zernike: int = setting(7, "highest order of the Zernike moments; 0 feeds the readings in as they are")
    misfit: str = setting("heteroscedastic", "heteroscedastic, or squares")
    iterations: int = setting(600, "conjugate-gradient iterations")
    patterns: int = setting(20000, "windows drawn from the training scenes")
