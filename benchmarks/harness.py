"""What the benchmarks share: the clock, the reference sites, and running magnn."""

import contextlib
import io
import json
import runpy
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from magnn.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
SITES = ROOT.parent / "shared" / "sites"
FIELD = ROOT.parent / "shared" / "field"

Tables = dict[str, list[dict[str, Any]]]
"""A benchmark's `measure()` returns its tables, each under the name that marks its place in the docs."""


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the least processor time of `work`. On one thread that is its wall time on an idle machine."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def run_magnn(command: str, output: Path, *words: object) -> dict[str, Any]:
    """Run a command quietly in this process, and return its run.json."""
    with contextlib.redirect_stdout(io.StringIO()):
        status = main([command, "-o", str(output), "--force", *map(str, words)])
    if status:
        raise RuntimeError(f"magnn {command} failed with status {status}")
    return json.loads((output / "run.json").read_text())


def site_words(name: str, without: str = "") -> list[str]:
    """Return a reference site's survey file and its overrides, less the setting `without`."""
    survey = next(path for path in sorted((SITES / name).iterdir()) if path.stem == "survey" or path.suffix == ".DT1")
    overrides = (SITES / name / "overrides.txt").read_text().split()
    return [str(survey), *(word for word in overrides if word.partition("=")[0] != without)]


def score_site(name: str, result: Path) -> dict[str, float | None]:
    """Score a result folder with the reference sites' own scorer."""
    figures = runpy.run_path(str(SITES / "score.py"))["score"](SITES / name, result)
    return {key: None if value is None else float(value) for key, value in figures.items()}
