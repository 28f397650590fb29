"""The modelled survey that `magnn predict` shows when it is given none."""

import numpy as np

from magnn.data_gen.noise import iron_noise, topsoil_noise, white_noise
from magnn.data_gen.scenes import model_scene, random_scene
from magnn.physics.amplitude import typical_anomaly
from magnn.survey import Grid, Setup, Soil


def demo_survey(
    setup: Setup, soil: Soil, seed: int = 0, size: float = 48.0, spacing: tuple[float, float] = (0.5, 0.25)
) -> tuple[Grid, Grid]:
    """Return noisy readings in nT over a square of `size` metres, and the true depths on cells of 0.25 m."""
    rng = np.random.default_rng([seed, 11])
    scene = random_scene(rng, soil, size)
    readings = model_scene(scene, setup, spacing)
    anomaly = typical_anomaly(setup, soil) * abs(scene.soil.contrast or 0)
    noise = white_noise(rng, readings, 0.1 * anomaly) + topsoil_noise(rng, readings, setup, 0.08 * anomaly)
    noise += iron_noise(rng, readings, setup, 0.005, 3 * anomaly)
    return readings.with_values(readings.values + noise), scene.truth((0.25, 0.25))
