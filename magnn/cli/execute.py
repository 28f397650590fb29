"""One run of one command."""

import importlib
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from magnn.cli.arguments import Arguments
from magnn.cli.catalog import COMMANDS
from magnn.cli.compose import compose_settings, is_solver_of
from magnn.commands.folder import result_folder
from magnn.commands.run import Run
from magnn.errors import require


def default_output(arguments: Arguments) -> Path:
    """Return the result folder: the one asked for, or else one named after the survey and the command."""
    stem = "each" if arguments.each else arguments.paths[0].resolve().stem if arguments.paths else "magnn"
    return arguments.output or Path(f"{stem}-{arguments.command}{'-sweep' if arguments.multirun else ''}")


def require_paths(paths: Sequence[Path]) -> None:
    """Raise `InputError` for the first path that is not there."""
    for path in paths:
        require(path.exists(), f"{path}: no such file or folder. Check the name, and quote it if it has spaces.")


def execute(arguments: Arguments) -> None:
    """Run a command, or the study that its `experiment` names, into its result folder."""
    name, paths = arguments.command, arguments.paths
    settings = compose_settings(name, arguments.overrides)
    require_paths(paths)
    if name == "info":
        importlib.import_module("magnn.commands.info").show(paths, settings, arguments.json)
        return
    if "solver" in COMMANDS[name].sections and not settings.study:
        require(
            is_solver_of(name, settings.solver.name),
            f"solver={settings.solver.name} is not a solver of `magnn {name}`. `magnn {name} --help` lists them.",
        )
    module = f"magnn.experiments.{settings.study['name']}" if settings.study else f"magnn.commands.{name}"
    output = default_output(arguments)
    # Across machines the scheduler starts this command in every process, and only the first keeps its results.
    kept = settings.trainer.nodes == 1 or os.environ.get("RANK", os.environ.get("SLURM_PROCID", "0")) == "0"
    with result_folder(output, arguments.force, paths) if kept else tempfile.TemporaryDirectory() as folder:
        run = Run(name, paths, settings, Path(folder), arguments.overrides)
        with run.recording():
            with run.timed("loading"):
                command = importlib.import_module(module)
            command.execute(run)
    run.say(f"Results are in {output}")
