"""Settings for the any-site committee."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class AnysiteSettings:
    name: str = setting("anysite", "set by model=NAME")
    tile: int = setting(640, "predict: side of the tiles, in cells of 0.25 m; smaller ones need less memory")
    processes: int = setting(1, "predict: processes that share the tiles, one a GPU or several on the CPU")
    trenches: str | None = setting(None, "fine-tuning: a table of excavated x, y and depth, m")
    steps: int | None = setting(None, "training: steps a member; 150 to fine-tune and 8000 from nothing")
    batch: int = setting(8, "training: examples of 24 m by 24 m in a step")
    rate: float | None = setting(None, "training: peak learning rate; 0.002 to fine-tune and 0.006 from nothing")
    calibration_surveys: int | None = setting(None, "training: unseen surveys to calibrate on; 60 or 300, likewise")
    members: int = setting(3, "training from nothing: networks in the committee")
    widths: list[int] = setting([24, 48, 64], "training from nothing: channels on cells of 0.5, 1 and 2 m")
    solver_steps: int = setting(5, "training from nothing: unrolled ADMM steps in the front end")
    shared: float = setting(0.85, "training from nothing: share of the steps that the members take as one")
