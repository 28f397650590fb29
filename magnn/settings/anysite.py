"""Settings for the any-site committee."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class AnysiteSettings:
    name: str = setting("anysite", "set by model=NAME")
