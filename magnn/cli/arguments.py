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
    command: str
    paths: tuple[Path, ...] = ()
    overrides: tuple[str, ...] = ()
    output: Path | None = None
    force: bool = False
    multirun: bool = False
    json: bool = False
    help: bool = False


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
    parser.add_argument("-h", "--help", action="store_true")
    if command == "info":
        parser.add_argument("--json", action="store_true")
    flags = vars(parser.parse_intermixed_args(rest))
    words = flags.pop("words")
    overrides = tuple(word for word in words if _OVERRIDE.match(word) and not _exists(word))
    return Arguments(command, tuple(Path(word) for word in words if word not in overrides), overrides, **flags)


def _exists(word: str) -> bool:
    try:
        return Path(word).exists()
    except OSError:  # a long list of values is no valid file name
        return False
