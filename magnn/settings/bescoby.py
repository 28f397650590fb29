"""Settings for Bescoby committees."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class BescobySettings:
    name: str = setting("bescoby", "set by model=NAME")
