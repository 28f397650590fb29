"""`magnn train`: hands the run to the trainer of the chosen model."""

import importlib

from magnn.commands.run import Run


def execute(run: Run) -> None:
    """Train the chosen model, and write its checkpoint."""
    importlib.import_module(f"magnn.commands.train_{run.settings.model.name}").execute(run)
