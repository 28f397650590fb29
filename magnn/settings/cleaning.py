"""Settings for the cleaning steps."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class CleaningSettings:
    traverse: str = setting("auto", "the axis that the lines were walked along: x, y or auto")
