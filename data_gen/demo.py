"""Modelled surveys for the example that `magnn predict` shows when it is given none, and for tests."""

import numpy as np

from magnn.data_gen.conditions import RANGES
from magnn.data_gen.noise import iron_noise, topsoil_noise, white_noise
from magnn.data_gen.scenes import model_scene, random_scene
from magnn.data_gen.sites.character import Character
from magnn.data_gen.sites.ground import random_ground
from magnn.data_gen.sites.survey import ModelledSurvey, survey_ground
from magnn.physics.amplitude import typical_anomaly
from magnn.survey import Grid, Kind, Setup, Soil

_SPACING = (0.5, 0.25)  # m


def demo_site(setup: Setup, soil: Soil, seed: int = 0) -> ModelledSurvey:
    """Return a survey 40 m square over buildings, ditches, pits, kilns and iron, each with a contrast of its own."""
    # The offset makes the default example a site that is easy to read.
    rng, contrast = np.random.default_rng([seed + 3, 12]), soil.contrast or 0
    topsoil, floor = (float(np.clip(getattr(soil, name), *RANGES[name])) for name in ("topsoil", "floor"))
    site = Character(topsoil, floor, min(contrast, 0) or -1.2e-3, max(contrast, 0) or 1e-3, variety=0.3)
    while True:
        ground = random_ground(rng, site, "estate")
        shares = np.bincount(ground.kind[16:-16, 16:-16].ravel(), minlength=len(Kind)) / 160**2
        shown = shares[Kind.WALL] > 0.04 and 0.05 < shares[Kind.CUT] < 0.2 and shares[Kind.BURNT] > 0.001
        if shown and not ground.pipe and np.median(ground.depths[0, ground.kind == Kind.WALL]) < 0.5 * site.floor:
            break
    for _ in range(30):  # from high up, no iron may show
        survey = survey_ground(rng, ground, setup, _SPACING, gain=1.0, rough=False)
        if survey.readings.surveyed.all() and survey.clipped is None and (survey.kind.values == Kind.IRON).any():
            break
    return survey


def demo_survey(
    setup: Setup, soil: Soil, seed: int = 0, size: float = 48.0, spacing: tuple[float, float] = _SPACING
) -> tuple[Grid, Grid]:
    """Return noisy readings in nT over a square of `size` metres, and the true depths on cells of 0.25 m."""
    rng = np.random.default_rng([seed, 11])
    scene = random_scene(rng, soil, size)
    readings = model_scene(scene, setup, spacing)
    anomaly = typical_anomaly(setup, soil) * abs(scene.soil.contrast or 0)
    noise = white_noise(rng, readings, 0.1 * anomaly) + topsoil_noise(rng, readings, setup, 0.08 * anomaly)
    noise += iron_noise(rng, readings, setup, 0.005, 3 * anomaly)
    return readings.with_values(readings.values + noise), scene.truth((0.25, 0.25))
