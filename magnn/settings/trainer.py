"""Settings for Lightning's trainer."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class TrainerSettings:
    processes: int = setting(1, "DDP processes on each machine: one a GPU, or several on the CPU")
    nodes: int = setting(1, "machines that share the training, when a scheduler starts the processes")
    save_every: float = setting(30.0, "seconds between saves of the state that a killed run resumes from")
