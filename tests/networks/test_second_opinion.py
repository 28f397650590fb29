import copy

import numpy as np
import pytest

from magnn import DepthMap, Field, Grid, Kind, Sensor, Setup, Soil, predict, score
from magnn.data_gen.demo import demo_survey
from magnn.networks.estimate import choose_checkpoint, shipped_specialist
from magnn.networks.second_opinion import DoubtfulSpecialist, with_second_opinion
from magnn.physics.surface import model_solids

SETUP = Setup(Field(55000, -60, 10), Sensor("total", (0.4,)), 250)


def row(*values):
    return Grid([values], (0.25, 0.25))


def test_depths_mix_only_where_both_see_one_sign_and_disagreement_widens_the_bars():
    """The cells: both see a wall; the specialist sees none; the sign is the other; only the specialist sees one."""
    depth, sigma, nan = row(0.6, 0.6, 0.6, np.nan), row(0.1, 0.1, 0.1, np.nan), np.nan
    first = DepthMap(
        Soil("walls", -5e-4), row(0.66, 0.66, 0.66, 1.2), depth, sigma, row(0.9, 0.9, 0.9, 0), row(1, 1, 1, 0),
        copy.deepcopy(depth), copy.deepcopy(sigma), row(1.5, 1.5, 1.5, nan), row(-5e-4, -5e-4, 5e-4, nan),
    )  # fmt: skip
    other = DepthMap(first.soil, depth, row(0.4, nan, 0.4, 0.4), row(0.1, nan, 0.1, 0.1), row(1, 0.2, 1, 1))
    specialist, asked = DoubtfulSpecialist.from_checkpoint(shipped_specialist(Soil()), "walls"), []
    result = with_second_opinion(first, specialist, lambda _, soil: asked.append(soil) or other, 0.4, share=0.5)
    assert asked == [Soil("walls", -5e-4, floor=1.5)] and result.soil.floor == 1.2
    for grid in (result.depth, result.top):
        np.testing.assert_allclose(grid.values[0], [0.5, 0.6, 0.6, nan], atol=1e-6)
    np.testing.assert_allclose(result.sigma.values[0], [np.hypot(0.1, 0.1), 0.1, 0.1, nan], atol=1e-6)
    np.testing.assert_allclose(result.surface.values[0], [1.2 - 0.9 * 0.7, 0.66, 0.66, 1.2], atol=1e-6)


@pytest.fixture(scope="module")
def brick_sites():
    """The true depths, the map by the any-site committee alone, and the usual map."""
    surveys, soil = [demo_survey(SETUP, Soil("walls", 1e-3), seed, 32) for seed in range(4)], Soil(floor=1.2)
    return [
        (truth, predict(readings, SETUP, soil, choose_checkpoint()), predict(readings, SETUP, soil))
        for readings, truth in surveys
    ]


def test_walls_of_one_contrast_get_closer_depths_and_truer_bars(brick_sites):
    alone, both = ([score(site[at], site[0]) for site in brick_sites] for at in (1, 2))
    assert np.mean([each["depth_error"] for each in both]) < 0.95 * np.mean([each["depth_error"] for each in alone])
    assert np.mean([each["coverage"] for each in both]) > 0.85


def test_the_plan_and_its_modelled_readings_stay(brick_sites):
    _, alone, both = brick_sites[0]
    np.testing.assert_array_equal(both.depth.surveyed, alone.kind.values == Kind.WALL)
    before, after = (model_solids(each.top, each.base, each.contrast, SETUP).values for each in (alone, both))
    assert np.linalg.norm(after - before) < 0.05 * np.linalg.norm(before)


@pytest.mark.parametrize("strength", [1, 0])
def test_progress_runs_once_to_its_end_with_walls_or_without(strength):
    readings, calls = demo_survey(SETUP, Soil("walls", 1e-3), 0, 24)[0], []
    result = predict(
        readings.with_values(strength * readings.values), SETUP, Soil(), progress=lambda *a: calls.append(a)
    )
    assert result.depth.surveyed.any() == bool(strength) and [done / total for done, total in calls] == [0.5, 1]
