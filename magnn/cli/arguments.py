"""The words of a command line, sorted into paths, overrides and flags."""

import argparse
import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from magnn.cli.catalog import COMMANDS
from magnn.errors import InputError

_OVERRIDE = re.compile(r"\+{0,2}[A-Za-z_][\w.]*=|hydra/\w+=")


@dataclass(frozen=True)
class Arguments:
    """`overrides` are settings of magnn, and `launcher` those of Hydra. With `each`, every path is a survey."""

    command: str
    paths: tuple[Path, ...] = ()
    overrides: tuple[str, ...] = ()
    output: Path | None = None
    force: bool = False
    multirun: bool = False
    json: bool = False
    help: bool = False
    each: bool = False
    launcher: tuple[str, ...] = ()


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. `{self.prog} --help` lists the options.")


def parse_arguments(words: Sequence[str]) -> Arguments:
    """Sort the words after `magnn`. A word with `=` in it is a path only if that path exists."""
    command, *rest = words
    if command not in COMMANDS:
        nearest = difflib.get_close_matches(command, COMMANDS, 1)
        hint = f" Did you mean {nearest[0]}?" if nearest else ""
        raise InputError(f"{command} is not a command.{hint} Choose from: {', '.join(COMMANDS)}.")
    parser = _Parser(prog=f"magnn {command}", add_help=False, allow_abbrev=False)
    parser.add_argument("words", nargs="*")
    parser.add_argument("-o", "--output", type=Path)
    parser.add_argument("--force", action="store_true")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("--each", action="store_true")
    parser.add_argument("-h", "--help", action="store_true")
    if command == "info":
        parser.add_argument("--json", action="store_true")
    flags = vars(parser.parse_intermixed_args(rest))
    words = flags.pop("words")
    settings = [word for word in words if _OVERRIDE.match(word) and not exists(word)]
    launcher = tuple(word for word in settings if word.lstrip("+").startswith(("hydra/", "hydra.")))
    if launcher and not (flags["multirun"] or flags["each"]):
        raise InputError(f"{launcher[0]} is for several runs. Add -m to sweep settings, or --each for many surveys.")
    paths = tuple(Path(word) for word in words if word not in settings)
    overrides = tuple(word for word in settings if word not in launcher)
    return Arguments(command, paths, overrides, launcher=launcher, **flags)


def exists(word: str) -> bool:
    """Whether a word names a file or a folder."""
    try:
        return Path(word).exists()
    except OSError:  # a long list of values is no valid file name
        return False
