"""`magnn invert`: the reference sites, the paper's open questions, and the two solvers' times."""

import functools
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Tables, run_magnn, score_site, seconds, site_words
from magnn.errors import MagnnWarning
from magnn.experiments.eder1993 import SETUP, SOIL, draw_scenes, survey_ditches
from magnn.physics.surface import model_surface
from magnn.surfaces.annealing import Annealing
from magnn.surfaces.descent import Descent
from magnn.surfaces.inversion import invert_surface
from magnn.survey import DepthMap, Grid
from magnn.training.scores import score

RUNS = (
    ("ditches-austria", "annealing", True),
    ("ditches-austria", "descent", False),
    ("ditches-fluxgate", "descent", False),
    ("walls-butrint", "descent", False),
)
STEPS = (2, 3, 5, 7, 10, 15, 20, 30, 45, 60, 90, 150)


def measure(scratch: Path) -> Tables:
    study = run_magnn("invert", scratch / "study", "experiment=eder1993")["tables"]
    return {
        "inversion-sites": [score_run(scratch, *run) for run in RUNS],
        "inversion-shapes": shapes(),
        "inversion-speed": race(),
        "eder1993-questions": study["questions"],
        "eder1993-dipoles": study["dipoles"],
    }


def score_run(scratch: Path, site: str, solver: str, told: bool) -> dict[str, Any]:
    words = site_words(site, without="" if told else "soil.contrast")
    results = run_magnn("invert", scratch / "site", *words, f"solver={solver}", "report.enabled=false")["results"]
    found = "" if told else ", estimated ({:g} to {:g})".format(*results["contrast_range"])
    scores = score_site(site, scratch / "site")
    row = {"site": site, "solver": solver, "contrast, SI": f"{results['contrast']:g}{found}"}
    return row | {key: scores[key] for key in ("rms", "rms_of_blank_map", "f1", "depth_error")}


def shapes() -> list[dict[str, Any]]:
    """The greatest depth and the volume of single features, under 0.15 nT of noise."""
    y, x = np.indices((65, 65)) * 0.25 - 8
    radius, rows = np.hypot(x, y), []
    reliefs = {
        "V-shaped ditch, 4 m wide": 1.8 * (1 - abs(y) / 2),
        "conical pit, 4 m wide": 1.5 * (1 - radius / 2),
        "bowl, 4 m wide": 1 - (radius / 2) ** 2,
        "bowl, 2 m wide": 0.6 * (1 - radius**2),
        "flat-bottomed pit, 3 m wide": 0.8 * (radius < 1.5),
    }
    for name, relief in reliefs.items():
        base = Grid(SOIL.topsoil + relief.clip(0), (0.25, 0.25))
        values = model_surface(base, SETUP, SOIL).values[::2, ::2]
        readings = Grid(values + np.random.default_rng(0).normal(0, 0.15, values.shape), (0.5, 0.5))
        found = invert_surface(readings, SETUP, SOIL).depth_map.depth.values
        row = {"feature": name, "greatest depth": float(base.values.max()), "found": float(np.nanmax(found))}
        rows.append(row | {"volume, found over true": float(np.nansum(found - SOIL.topsoil) / relief.clip(0).sum())})
    return rows


def race() -> list[dict[str, Any]]:
    """Each solver takes the fewest steps that come within 5% of the error that both can reach by default."""
    rng = np.random.default_rng(1)
    scene = draw_scenes(rng, 1, 64.0)[0]
    small, truth = survey_ditches(rng, scene, noise=0.3, iron=100), scene.truth((0.25, 0.25))
    large = small.with_values(np.tile(small.values, (2, 5)))

    def invert(readings: Grid, solver: Descent | Annealing) -> DepthMap:
        return invert_surface(readings, SETUP, SOIL, solver=solver).depth_map

    def error(solver: Descent | Annealing) -> float:
        return score(invert(small, solver), truth)["rms"] or 0.0

    goal, rows = 1.05 * max(error(Descent()), error(Annealing())), []
    for kind in (Descent, Annealing):
        with warnings.catch_warnings(
            action="ignore", category=MagnnWarning
        ):  # too few steps rightly warn of a poor fit
            solver = next(kind(steps) for steps in STEPS if error(kind(steps)) <= goal)
        times = [
            seconds(functools.partial(invert, readings, solver), repeats)
            for readings, repeats in ((small, 3), (large, 1))
        ]
        rows.append(
            {
                "solver": kind.__name__.lower(),
                "steps": solver.steps,
                "rms": error(solver),
                "seconds, 0.41 ha": times[0],
                "seconds, 4.1 ha": times[1],
                "growth": times[1] / times[0],
            }
        )
    return [row | {"time over descent's": row["seconds, 0.41 ha"] / rows[0]["seconds, 0.41 ha"]} for row in rows]
