"""One run of one command."""

import importlib
from pathlib import Path

from magnn.cli.arguments import Arguments
from magnn.cli.catalog import COMMANDS
from magnn.cli.compose import compose_settings
from magnn.commands.folder import result_folder
from magnn.commands.run import Run
from magnn.errors import require


def default_output(arguments: Arguments) -> Path:
    """Return the result folder: the one asked for, or else one named after the survey and the command."""
    stem = arguments.paths[0].resolve().stem if arguments.paths else "magnn"
    return arguments.output or Path(f"{stem}-{arguments.command}")


def execute(arguments: Arguments) -> None:
    """Run a command, or the study that its `experiment` names, into its result folder."""
    name, paths = arguments.command, arguments.paths
    settings = compose_settings(name, arguments.overrides)
    for path in paths:
        require(path.exists(), f"{path}: no such file or folder. Check the name, and quote it if it has spaces.")
    if name == "info":
        importlib.import_module("magnn.commands.info").show(paths, settings, arguments.json)
        return
    if "solver" in COMMANDS[name].sections and not settings.study:
        require(
            type(settings.solver) is type(compose_settings(name).solver),
            f"solver={settings.solver.name} is not a solver of `magnn {name}`. `magnn {name} --help` lists them.",
        )
    module = f"magnn.experiments.{settings.study['name']}" if settings.study else f"magnn.commands.{name}"
    output = default_output(arguments)
    with result_folder(output, arguments.force, paths) as folder:
        run = Run(name, paths, settings, folder, arguments.overrides)
        with run.recording():
            importlib.import_module(module).execute(run)
    run.say(f"Results are in {output}")
