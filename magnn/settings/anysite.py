"""Settings for the any-site committee."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class AnysiteSettings:
    name: str = setting("anysite", "set by model=NAME")
    tile: int = setting(640, "predict: side of the tiles, in cells of 0.25 m; smaller ones need less memory")
    processes: int = setting(1, "predict: processes that share the tiles, one a GPU or several on the CPU")
    precision: str = setting("auto", "predict: 32-true or bf16-mixed; auto takes bf16 over 4 ha, on a CPU that has it")
    trenches: str | None = setting(None, "fine-tuning: a table of excavated x, y, and depth or kind, top and base, m")
    steps: int | None = setting(None, "training: optimiser steps; 150 to fine-tune to a survey, and otherwise 8000")
    batch: int = setting(8, "training: surveys of 40 m by 40 m in a step")
    rate: float | None = setting(None, "training: peak learning rate; 0.0002 to fine-tune, and otherwise 0.0012")
    validation_surveys: int | None = setting(None, "training: fixed surveys to validate on; 24 or 96, likewise")
    calibration_surveys: int | None = setting(None, "training: unseen surveys to calibrate on; 100 or 300, likewise")
    members: int = setting(2, "training from nothing: networks in the committee (the ensemble)")
    join: list[str] | None = setting(None, "training, with checkpoint: further checkpoints whose members join its own")
    widths: list[int] | None = setting(None, "another name for network.widths")
    solver_steps: int = setting(0, "has no effect: the front end takes no solver steps")
    shared: float = setting(0.0, "has no effect: the members share none of their training")
