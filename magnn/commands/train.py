"""`magnn train`: hands the run to the trainer of the chosen model."""

import importlib

from magnn.commands.run import Run
from magnn.data_gen.training_set import is_training_set
from magnn.errors import require
from magnn.settings.bescoby import BescobySettings


def execute(run: Run) -> None:
    """Train the chosen model, and write its checkpoint."""
    name = run.settings.model.name
    if name != "bescoby" and any(map(is_training_set, run.paths)):
        require(
            not any(key.partition(".")[0] == "model" for key in run.typed_keys),
            f"model={name} draws its own scenes, and takes no training set. Give model=bescoby to train on this one.",
        )
        run.settings.model = BescobySettings()
        run.assume("the set is for a Bescoby committee, the one model that learns from a training set (model).")
    importlib.import_module(f"magnn.commands.train_{run.settings.model.name}").execute(run)
