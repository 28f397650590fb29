import errno
import itertools
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from magnn.commands.folder import remove_abandoned, result_folder
from magnn.errors import InputError

OLD = {"a.tif": "old", "gone/b.png": "old"}
NEW = {"a.tif": "new", "figures/c.png": "new"}


def entries(folder):
    return {path.name for path in folder.iterdir()}


def fill(folder, files):
    for name, text in (files | {"run.json": json.dumps({"files": list(files)})}).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def write(output, files):
    with result_folder(output, force=True) as folder:
        fill(folder, files)


def held(folder):
    return {p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("*.*") if p.name != "run.json"}


def killed_run(output, renames):
    """Replace the results in another process, which is killed outright before a rename, or before any if negative."""
    code = f"""
import os, pathlib, signal
from magnn.commands.folder import result_folder
left, replace = {renames}, pathlib.Path.replace
def count(*paths):
    global left
    if (left := left - 1) < 0:
        os.kill(os.getpid(), signal.SIGKILL)
    replace(*paths)
pathlib.Path.replace = count
with result_folder(pathlib.Path({str(output)!r}), True) as folder:
    (folder / "a.tif").write_text("new")
    (folder / "z.tif").write_text("new")
    (folder / "run.json").write_text('{{"files": ["a.tif", "z.tif"]}}')
    if left < 0:
        count()
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL


def test_a_killed_run_leaves_no_result_and_the_next_clears_its_scratch(tmp_path):
    killed_run(tmp_path / "out", -1)
    assert all(name.startswith(".magnn-unfinished") for name in entries(tmp_path))
    write(tmp_path / "other", NEW)
    assert entries(tmp_path) == {"other"}


@pytest.mark.parametrize("renames", [-1, 2, 5])
def test_a_run_killed_while_it_replaces_results_loses_none(tmp_path, renames):
    write(output := tmp_path / "out", OLD)
    killed_run(output, renames)
    assert held(output) == OLD or not (output / "run.json").exists()
    remove_abandoned(tmp_path)
    assert held(output) == OLD and (output / "run.json").exists()
    assert entries(tmp_path) == {"out"}


@pytest.mark.parametrize("failing", range(6))
def test_a_full_disk_at_any_rename_leaves_the_earlier_results(tmp_path, monkeypatch, failing):
    write(output := tmp_path / "out", OLD)
    calls, replace = itertools.count(), Path.replace

    def sometimes(*paths):
        if next(calls) == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(*paths)

    monkeypatch.setattr(Path, "replace", sometimes)
    with pytest.raises(OSError, match="No space"):
        write(output, NEW)
    assert held(output) == OLD
    assert entries(output) == {"a.tif", "gone", "run.json"} and entries(tmp_path) == {"out"}


def test_of_two_runs_at_once_the_later_does_not_overwrite_unasked(tmp_path):
    with pytest.raises(InputError, match="already exists"), result_folder(tmp_path / "out", False) as slow:
        fill(slow, OLD)
        write(tmp_path / "out", NEW)
        assert held(slow) == OLD
    assert held(tmp_path / "out") == NEW


def test_a_users_file_in_the_way_is_kept_under_another_name(tmp_path, capsys):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "a.tif").write_text("mine")
    write(tmp_path / "out", NEW)
    assert held(tmp_path / "out") == NEW | {"a-kept.tif": "mine"}
    assert "a-kept.tif" in capsys.readouterr().err


def test_an_earlier_result_that_is_an_input_is_not_replaced(tmp_path):
    write(output := tmp_path / "out", OLD)
    with pytest.raises(InputError, match="is an input"), result_folder(output, True, [output / "a.tif"]):
        pass


def test_a_record_has_no_say_over_files_outside_its_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (mine := tmp_path / "mine.txt").write_text("mine")
    (tmp_path / "out" / "run.json").write_text(json.dumps({"files": ["../mine.txt", str(mine)]}))
    write(tmp_path / "out", NEW)
    assert mine.exists()
