"""Result folders that appear whole or not at all."""

import itertools
import json
import os
import shutil
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from magnn.errors import InputError, require
from magnn.storage import cache_folder

RECORD = "run.json"
# A hidden folder with this prefix holds `lock`, held by its run; `target`, the path that it is for;
# `new`, the results; and, while they replace others, `old`.
_STAGING = ".magnn-unfinished-"


@contextmanager
def result_folder(output: Path, force: bool, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Yield a hidden folder to fill, and put its contents at `output` if the block ends well.

    With `force`, earlier results there are replaced. Files that magnn did not write are kept.
    """
    target = output.resolve()
    parent = next((folder for folder in target.parents if folder.exists()), target)
    require(parent.is_dir(), f"{parent} is a file, so {output} cannot be made. Choose another folder with -o.")
    if target.is_dir() and (os.path.ismount(target) or not os.access(parent, os.W_OK)):
        parent = target
    remove_abandoned(parent)
    _check(output, target, force, inputs)
    staging = parent / f"{_STAGING}{uuid.uuid4().hex[:12]}"
    try:
        staging.mkdir()
    except OSError as error:
        raise InputError(f"{output} cannot be written: {error.strerror}. Choose another folder with -o.") from error
    try:
        with FileLock(staging / "lock"):
            (staging / "target").write_bytes(os.fsencode(target))
            (staging / "new").mkdir()
            yield staging / "new"
            with _one_at_a_time():
                _check(output, target, force, inputs)  # another run may have finished there meanwhile
                try:
                    _install(staging, target)
                finally:
                    _undo_unfinished_install(staging, target)
    finally:
        if not _is_half_installed(staging):  # if even the undoing failed, the next run tries again
            shutil.rmtree(staging, ignore_errors=True)


def remove_abandoned(parent: Path) -> None:
    """Clear away what killed runs left in a folder, and put back the results that they were replacing."""
    for staging in parent.glob(f"{_STAGING}*"):
        with suppress(Timeout, OSError):
            target = Path(os.fsdecode((staging / "target").read_bytes()))  # written once its run holds the lock
            with FileLock(staging / "lock", timeout=0):
                if target.is_relative_to(parent):
                    _undo_unfinished_install(staging, target)
                shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _one_at_a_time() -> Iterator[None]:
    with ExitStack() as stack:
        with suppress(OSError):  # a cache that cannot be written must not cost a run its results
            stack.enter_context(FileLock(cache_folder("locks") / "results.lock"))
        yield


def _entries(folder: Path) -> set[str]:
    return {path.name for path in folder.iterdir() if not path.name.startswith(_STAGING)} if folder.is_dir() else set()


def _recorded(folder: Path) -> list[str]:
    """The files that a folder's record lists inside that folder, and last the record itself."""
    try:
        names = [Path(name) for name in json.loads((folder / RECORD).read_text(encoding="utf-8"))["files"]]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [*(str(name) for name in names if not name.anchor and ".." not in name.parts), RECORD]


def _check(output: Path, target: Path, force: bool, inputs: Sequence[Path]) -> None:
    require(not target.is_file(), f"{output} is a file. Give -o the name of a folder.")
    require(force or not _entries(target), f"{output} already exists. Choose another with -o, or add --force.")
    replaced = {target / name for name in _recorded(target)}
    for path in inputs:
        require(
            path.resolve() not in replaced and not (replaced and path.resolve() == target),
            f"{path} is an input, and writing to {output} would replace it. Choose another folder with -o.",
        )


def _install(staging: Path, target: Path) -> None:
    new, old = staging / "new", staging / "old"
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        new.rename(target)
        return
    # The record goes first and comes last, so a folder that has one is whole.
    earlier = [name for name in reversed(_recorded(target)) if (target / name).is_file()]
    later = sorted(_files(new), key=lambda name: name == RECORD)
    for name in set(later) - set(earlier):
        _set_aside(target / name)
    _move(earlier, target, old)
    old.mkdir(exist_ok=True)
    (staging / "cleared").touch()
    _move(later, new, target)
    _remove_empty_folders(target, earlier)


def _is_half_installed(staging: Path) -> bool:
    return (staging / "old").exists() and (staging / "new" / RECORD).exists()


def _undo_unfinished_install(staging: Path, target: Path) -> None:
    if not _is_half_installed(staging):
        return
    new, old = staging / "new", staging / "old"
    if not (target / RECORD).exists():  # with one, nothing was moved, or another run has finished there since
        if (staging / "cleared").exists():
            moved = [name for name in _recorded(new) if not (new / name).exists() and (target / name).is_file()]
            _move(moved, target, new)
            _remove_empty_folders(target, _recorded(new))
            (staging / "cleared").unlink()
        _move(sorted(_files(old), key=lambda name: name == RECORD), old, target)
    shutil.rmtree(old)


def _files(folder: Path) -> list[str]:
    return [str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()]


def _move(names: Sequence[str], source: Path, destination: Path) -> None:
    for name in names:
        (destination / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).replace(destination / name)


def _remove_empty_folders(root: Path, names: Sequence[str]) -> None:
    for folder in sorted({folder for name in names for folder in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (root / folder).rmdir()


def _set_aside(path: Path) -> None:
    """Give another name to a user's file that stands where a result must go."""
    if path.exists():
        names = (path.with_stem(f"{path.stem}-kept{number or ''}") for number in itertools.count())
        kept = path.rename(next(name for name in names if not name.exists()))
        sys.stderr.write(f"Warning: {path} was not written by magnn, and is kept as {kept.name}.\n")
