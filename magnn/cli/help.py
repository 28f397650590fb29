"""The text of --help."""

import functools
import json

from magnn.cli.catalog import COMMANDS
from magnn.cli.compose import command_options, compose_settings
from magnn.cli.schema import GROUPS, group_options, leaves
from magnn.settings import Settings

USAGE = "usage: magnn {} [PATH ...] [-o FOLDER] [--force] [-m] [key=value ...]"
OPTIONS = """\
  -o, --output FOLDER  where the results go; by default a new folder here, named after the survey
  --force              replace earlier results in that folder
  -m, --multirun       run every combination of comma-separated values, such as solver=admm,isra
  --each               treat each PATH as a survey of its own, not as a part of one
  hydra/launcher=NAME  with -m or --each, share out the runs: joblib, submitit_local or submitit_slurm"""


def general_help() -> str:
    """Return the list of commands."""
    commands = "\n".join(f"  {name:<12}{command.summary}" for name, command in COMMANDS.items())
    return f"{USAGE.format('COMMAND')}\n\n{commands}\n\n{OPTIONS}\n\n`magnn COMMAND --help` lists its settings."


def command_help(name: str, overrides: list[str]) -> str:
    """Return a command's settings with their values and units, for the solver and model that `overrides` choose."""
    command, settings = COMMANDS[name], compose_settings(name, overrides)
    options = "  --json               print one JSON object" if name == "info" else OPTIONS
    lines = [USAGE.format(name), "", f"{command.summary.capitalize()}.", f"PATH: {command.paths}.", "", options, ""]
    for section in command.sections:
        if section in GROUPS:
            lines.append(f"  {section}={'|'.join(command_options(name, section))}")
        lines += [f"  {f'{key}={value}':<34} {text}" for key, value, text in describe(settings, section)]
    if name != "info":
        lines.append(f"  experiment={'|'.join(group_options('experiment'))}")
    return "\n".join(lines)


def describe(settings: Settings, section: str) -> list[tuple[str, str, str]]:
    """Return the key, the value as it would be typed, and the help of each setting in a section."""
    declared = [*leaves(Settings), *leaves(settings.solver, "solver."), *leaves(settings.model, "model.")]
    rows = []
    for key, field in declared:
        if key.partition(".")[0] == section and "help" in field.metadata and key != f"{section}.name":
            value = functools.reduce(getattr, key.split("."), settings)
            typed = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            rows.append((key, typed, field.metadata["help"]))
    return rows
