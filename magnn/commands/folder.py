"""Result folders that appear whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from magnn.errors import InputError, require

RECORD = "run.json"
_STAGING = ".magnn-unfinished-"


@contextmanager
def result_folder(output: Path, force: bool, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Yield a hidden folder to fill, and put its contents at `output` if the block ends well.

    With `force`, earlier results there are replaced. Files that magnn did not write are kept.
    """
    target = output.resolve()
    _check(output, target, force, inputs)
    parent = next(folder for folder in target.parents if folder.exists())
    require(parent.is_dir(), f"{parent} is a file, so {output} cannot be made. Choose another folder with -o.")
    if target.is_dir() and (os.path.ismount(target) or not os.access(parent, os.W_OK)):
        parent = target
    _remove_abandoned(parent)
    staging = parent / f"{_STAGING}{uuid.uuid4().hex[:12]}"
    try:
        staging.mkdir()
    except OSError as error:
        raise InputError(f"{output} cannot be written: {error.strerror}. Choose another folder with -o.") from error
    try:
        with FileLock(staging / "lock"):
            (staging / "new").mkdir()
            yield staging / "new"
            _check(output, target, force, inputs)  # another run may have finished there meanwhile
            _install(staging, target)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _entries(folder: Path) -> set[str]:
    return {path.name for path in folder.iterdir() if not path.name.startswith(_STAGING)} if folder.is_dir() else set()


def _written_by_magnn(folder: Path) -> set[Path]:
    try:
        names = json.loads((folder / RECORD).read_text(encoding="utf-8"))["files"]
        return {folder / name for name in [RECORD, *names]} & set(folder.rglob("*"))
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _check(output: Path, target: Path, force: bool, inputs: Sequence[Path]) -> None:
    require(not target.is_file(), f"{output} is a file. Give -o the name of a folder.")
    require(force or not _entries(target), f"{output} already exists. Choose another with -o, or add --force.")
    replaced = _written_by_magnn(target)
    for path in inputs:
        require(
            path.resolve() not in replaced and not (replaced and path.resolve() == target),
            f"{path} is an input, and writing to {output} would replace it. Choose another folder with -o.",
        )


def _install(staging: Path, target: Path) -> None:
    new = staging / "new"
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        new.rename(target)
        return
    # The record goes first and comes last, so a folder that has one is whole. Renames need no disk space.
    for number, path in enumerate(sorted(_written_by_magnn(target), key=lambda path: path != target / RECORD)):
        path.rename(staging / f"old-{number}")
        with suppress(OSError):
            if path.parent != target:
                path.parent.rmdir()
    for path in sorted((path for path in new.rglob("*") if path.is_file()), key=lambda path: path == new / RECORD):
        place = target / path.relative_to(new)
        place.parent.mkdir(parents=True, exist_ok=True)
        path.replace(place)


def _remove_abandoned(parent: Path) -> None:
    """Clear away what killed runs left. A live run holds its lock."""
    for staging in parent.glob(f"{_STAGING}*"):
        with suppress(Timeout, OSError):
            if (staging / "new").exists():
                with FileLock(staging / "lock", timeout=0):
                    shutil.rmtree(staging, ignore_errors=True)
