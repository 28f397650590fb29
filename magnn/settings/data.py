"""Settings for generated training sets."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class DataSettings:
    scenes: int = setting(64, "number of scenes")
