"""Which wrong settings the readings give away, and how often right ones are doubted."""

import contextlib
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.harness import MIXED_SITES, SITES, Tables, run_magnn, site_words
from benchmarks.unseen import unseen_surveys
from magnn import Grid, Kind, MagnnWarning, ModelledSurvey, Setup, Soil, clean
from magnn.networks.anysite import AnysiteCommittee
from magnn.networks.estimate import choose_checkpoint
from magnn.networks.patches import BusyPatches
from magnn.networks.rivals import Diagnosis, diagnose_settings

COUNT, SWEPT = 200, 60
Settings = dict[str, str]


def _turned(angle: float) -> Callable[[Settings], list[str]]:
    return lambda given: [f"survey.azimuth={(float(given['survey.azimuth']) + angle) % 360}"]


def _scaled(factor: float) -> Callable[[Settings], list[str] | None]:
    return lambda given: (
        [f"soil.contrast={float(given['soil.contrast']) * factor}"] if "soil.contrast" in given else None
    )


def _other_target(given: Settings) -> list[str] | None:
    others = {"walls": ["target=ditches", "soil.contrast=0.0008"], "ditches": ["target=walls", "soil.contrast=-0.0005"]}
    return others.get(given["target"])


# Each mistake: the words that make it, and what a warning must name.
MISTAKES: dict[str, tuple[Callable[[Settings], list[str] | None], str]] = {
    "readings' sign": (lambda _: ["survey.sign=-1"], "survey.sign"),
    "contrast's sign": (_scaled(-1), "sign of the contrast"),
    "contrast × 3": (_scaled(3), "suggest a contrast"),
    "contrast / 3": (_scaled(1 / 3), "suggest a contrast"),
    "90°": (_turned(90), "Try survey.azimuth"),
    "180°": (_turned(180), "Try survey.azimuth"),
    "mirror x": (lambda _: ["survey.mirror=x"], "survey.mirror"),
    "mirror y": (lambda _: ["survey.mirror=y"], "survey.mirror"),
    "target": (_other_target, "passes over"),
}


def _site_row(scratch: Path, site: Path) -> dict[str, Any]:
    words = site_words(site) + ["target=all"] * (site.parent == MIXED_SITES)
    given = dict(word.split("=") for word in words[1:])

    def told(*wrong: str) -> str:
        with contextlib.redirect_stderr(io.StringIO()):
            quick = "report.enabled=false", "report.drawings=false"
            return " ".join(run_magnn("predict", scratch / "result", *words, *wrong, *quick)["warnings"])

    row = {"site": site.name, "right settings": "warned" if told() else "quiet"}
    for name, (make, named) in MISTAKES.items():
        row[name] = "-" if (wrong := make(given)) is None else "yes" if named in told(*wrong) else "no"
    return row


def true_soil(survey: ModelledSurvey, number: int) -> Soil:
    """For every second survey its commoner kind, with its true contrast and floor; otherwise every kind."""
    contrasts = {
        name: survey.contrast.values[survey.kind.values == kind]
        for name, kind in (("walls", Kind.WALL), ("ditches", Kind.CUT))
    }
    target = max(contrasts, key=lambda name: contrasts[name].size)
    if number % 2 or not contrasts[target].size:
        return Soil("all")
    usual = contrasts[target] * (sign := 1 if np.median(contrasts[target]) > 0 else -1)
    floor = float(np.median(survey.base.values[survey.kind.values == Kind.WALL])) if target == "walls" else 1.2
    return Soil(target, sign * float(np.median(usual[usual > 0])), floor)


def _variants(grid: Grid, setup: Setup, soil: Soil) -> Iterator[tuple[str, Grid, Setup, Soil]]:
    yield "readings' sign", grid.with_values(-grid.values), setup, soil
    for angle in (90, 180):
        yield f"{angle}°", grid, replace(setup, azimuth=(setup.azimuth + angle) % 360), soil
    if soil.contrast:
        yield "contrast × 3", grid, setup, replace(soil, contrast=3 * soil.contrast)


def _on_generated() -> list[dict[str, Any]]:
    committee, warned = AnysiteCommittee.from_checkpoint(choose_checkpoint()), dict[str, list[bool]]()
    for number, survey in enumerate(unseen_surveys(COUNT)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MagnnWarning)
            cleaned = clean(survey.readings)
        right = cleaned.grid, survey.setup, true_soil(survey, number)
        for name, grid, setup, soil in [("none", *right), *(_variants(*right) if number < SWEPT else ())]:
            diagnosis = diagnose_settings(
                BusyPatches(committee, grid, cleaned.weights, torch.device("cpu")), setup, soil
            )
            warned.setdefault(name, []).append(diagnosis != Diagnosis())
    return [{"mistake": name, "surveys": len(each), "warned, %": 100 * np.mean(each)} for name, each in warned.items()]


def measure(scratch: Path) -> Tables:
    sites = [*sorted(SITES.glob("walls-*")), *sorted(SITES.glob("ditches-*")), *sorted(MIXED_SITES.glob("*/"))]
    return {"checks-generated": _on_generated(), "checks-sites": [_site_row(scratch, site) for site in sites]}
