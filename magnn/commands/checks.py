"""Warning, before the main work, of settings that the readings speak against. Nothing that was typed is changed."""

import dataclasses

import numpy as np

from magnn.cleaning.pipeline import Cleaned
from magnn.commands.run import Run
from magnn.devices import choose_device
from magnn.networks.anysite import AnysiteCommittee
from magnn.networks.committee import measure_instrument
from magnn.networks.estimate import choose_checkpoint
from magnn.networks.patches import BusyPatches
from magnn.networks.rivals import Diagnosis, diagnose_settings
from magnn.survey import Setup, Soil

_LEAST_GROUND = 150.0  # m²: a smaller survey holds too few anomalies to judge by


def check_settings(run: Run, cleaned: Cleaned, setup: Setup, soil: Soil, of_target: bool = True) -> None:
    """Try the rivals of the bearing, the sign and the contrast, and put any warning first.

    `of_target` also asks whether the other target would suit better.
    """
    grid = cleaned.grid
    if not run.settings.survey.check or not run.paths:
        return
    with run.timed("checking settings"):
        committee = AnysiteCommittee.from_checkpoint(choose_checkpoint())
        measures = measure_instrument(setup, grid.spacing)
        known = all(measures[name] <= 1.5 * committee.ranges[name][1] for name in ("height", "coarse_spacing"))
        if not known or np.count_nonzero(cleaned.weights > 0.5) * np.prod(grid.spacing) < _LEAST_GROUND:
            run.results["checks"] = None
            run.assume("the bearing and the sign are right: the survey is too small, coarse or high to check them by.")
            return
        patches = BusyPatches(committee, grid, cleaned.weights, choose_device(run.settings.device))
        diagnosis = diagnose_settings(patches, setup, soil, of_target)
    run.results["checks"] = dataclasses.asdict(diagnosis)
    if text := _warning(run, diagnosis, setup, soil):
        run.warn(text)
        run.warnings.insert(0, run.warnings.pop())


def _warning(run: Run, diagnosis: Diagnosis, setup: Setup, soil: Soil) -> str | None:
    survey, contrast = run.settings.survey, soil.contrast or 0
    negated = f"survey.sign={-survey.sign}"
    if diagnosis.opposite_sign:
        typed = f" If the readings are right, the sign of the contrast is not: try soil.contrast={-contrast:g}."
        return (
            "The readings seem to have the opposite sign to what the settings expect, so the map is likely to be "
            f"wrong. If the file holds the upper sensor minus the lower, try {negated}.{typed * bool(contrast)} "
            "Check the sign of field.inclination too."
        )
    if diagnosis.azimuth is not None:
        turned = f"survey.azimuth={round(diagnosis.azimuth, 1):g}"
        axis = "none" if diagnosis.mirror == survey.mirror else diagnosis.mirror
        words = f"survey.mirror={axis}"
        if axis and survey.mirror not in ("none", diagnosis.mirror):  # two mirrors make a half turn
            words = f"survey.mirror=none survey.azimuth={(setup.azimuth + 180) % 360:g}"
        mirrored = f" If the bearing is right, the survey is mirrored: try {words}." * bool(axis)
        if run.typed("survey.azimuth") or setup.azimuth:
            return (
                f"Another bearing explains the readings clearly better than survey.azimuth={setup.azimuth:g}, so "
                f"features may be misplaced or missed. Try {turned}.{mirrored}"
            )
        return (
            "No bearing was given, and the readings show that the grid's +y axis does not point north. "
            f"{turned} fits them best, to within about 45°: give the true bearing.{mirrored}"
        )
    if diagnosis.contrast:
        return (
            f"The readings suggest a contrast of about {diagnosis.contrast:.2g} SI, not soil.contrast={contrast:g}. "
            "Depth trades off against contrast, so the depths and their error bars may be wrong. Try "
            f"soil.contrast={diagnosis.contrast:.2g}, or leave it out."
        )
    if diagnosis.target:
        return (
            f"The busiest ground holds {diagnosis.target}, and hardly any {soil.target}. Try target={diagnosis.target}."
        )
    return None
