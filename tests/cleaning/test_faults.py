"""Each fault is put into modelled readings, and must be found and removed; where it is absent, nothing may happen."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.field_faults import SENSORS, Faults, straight_ditch, turned, walk, with_one_square
from magnn.cleaning.options import CleaningOptions
from magnn.cleaning.pipeline import clean
from magnn.survey import Grid, Sensor

WALLS = (0, 2, 4, 7, 12)  # seeds of sites with buildings: five spacings, and one single sensor


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def applied(cleaned):
    return {step.step: step.size for step in cleaned.steps if step.applied}


def quiet(shape=(160, 80), spacing=(0.5, 0.25)):
    return Grid(np.zeros(shape), spacing)


@pytest.mark.parametrize("seed", range(8))
def test_sound_readings_come_through(site, seed):
    ground = site(seed)
    noiseless = clean(ground.archaeology)
    assert rms(noiseless.grid.values - ground.archaeology.values) < 0.02 * rms(ground.archaeology.values)
    survey, _ = walk(ground.ground, ground.noise, Faults())
    cleaned = clean(survey)
    assert set(applied(cleaned)) <= {"iron", "despike"}
    clear = abs(ground.iron) < 0.5
    assert np.array_equal(cleaned.grid.values[clear], survey.values[clear])


@pytest.mark.parametrize("seed", WALLS)
@pytest.mark.parametrize("axis", ["x", "y"])
def test_all_faults_together_along_either_axis(site, seed, axis):
    ground = site(seed)
    survey, _ = walk(ground.ground, 0.1, Faults(heading=1.5, stripes=0.7, stagger=0.4, spikes=0.002), seed)
    cleaned = clean(turned(survey) if axis == "x" else survey)
    found = turned(cleaned.grid) if axis == "x" else cleaned.grid
    assert cleaned.traverse == axis
    assert applied(cleaned)["destagger"] == pytest.approx(0.4, abs=0.05)
    assert applied(cleaned)["destripe"] == pytest.approx(np.hypot(1.5, 0.7), rel=0.2)
    error, raw = ((grid.values - ground.ground.values)[abs(ground.iron) < 0.5] for grid in (found, survey))
    assert rms(error) < 0.2 * rms(raw)


@pytest.mark.parametrize("faults", [Faults(stagger=0.3), Faults(stripes=0.5), Faults(shifts=0.3)])
def test_any_one_fault_shows_the_direction_on_square_cells(site, faults):
    assert site(0).ground.spacing == (0.25, 0.25)
    survey, _ = walk(site(0).ground, 0.2, faults)
    assert (clean(survey).traverse, clean(turned(survey)).traverse) == ("y", "x")


@pytest.mark.parametrize("spacing", [(1.0, 0.25), (0.5, 0.5)])
@pytest.mark.parametrize("sensor", [SENSORS[0], Sensor("total", (0.4,))])
@pytest.mark.parametrize("start", [0, 10])
def test_a_ditch_along_half_the_traverses_keeps_its_amplitude(spacing, sensor, start):
    ditch = straight_ditch(spacing, start, start + 20, 2.0, sensor)
    axis = slice(round((start + 2) / spacing[1]), round((start + 18) / spacing[1])), round(20 / spacing[0])
    for faults in (Faults(heading=2, stripes=0.5), Faults(stripes=1.5), Faults(stripes=1, drift=0.4)):
        survey, sound = walk(ditch, 0.3, faults)
        cleaned = clean(survey)
        assert "destripe" in applied(cleaned)
        assert 0.8 <= cleaned.grid.values[axis].mean() / ditch.values[axis].mean() <= 1.2
        assert rms(cleaned.grid.values - sound.values) < 0.4


def test_a_ditch_along_whole_traverses_is_no_stripe():
    ditch = straight_ditch((0.5, 0.25), 0, 40, 3.0, SENSORS[0])
    assert not applied(clean(walk(ditch, 0.3, Faults())[0]))
    cleaned = clean(walk(ditch, 0.3, Faults(heading=2, stripes=0.3))[0])
    assert "destripe" in applied(cleaned)
    assert cleaned.grid.values[:, 40].mean() > 0.8 * ditch.values[:, 40].mean()


def test_a_strong_anomaly_casts_no_streaks():
    y, x = np.mgrid[:160, :80]
    kiln = 400 / (1 + ((x - 40) ** 2 / 4 + (y - 50) ** 2 / 16) / 2) ** 2.5
    survey, sound = walk(quiet().with_values(kiln), 0.3, Faults(heading=1, stripes=1))
    error = clean(survey).grid.values - sound.values
    assert abs(error[100:, 34:47].mean(0) - error[100:].mean()).max() < 0.25


def test_one_striped_square_is_found_in_a_sound_mosaic():
    survey, sound = walk(quiet((360, 90), (1.0, 0.25)), 0.3, Faults())
    survey.values[120:240, 30:60] += np.tile([2.0, -2.0], 15)
    cleaned = clean(survey, options=CleaningOptions(square=(30, 30)))
    assert rms(cleaned.grid.values - sound.values) < 0.08


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_squares_are_found_and_levelled(site, seed):
    ground = site(seed)
    survey, sound = walk(ground.ground, ground.noise, Faults(levels=2.0, square=20))
    cleaned = clean(survey)
    assert {step.step: step.size for step in cleaned.steps}["squares"] == 9
    assert np.std((cleaned.grid.values - sound.values)[cleaned.weights > 0]) < 0.25


def test_squares_with_their_own_stripes_and_stagger(site):
    ground = site(0)
    survey, _ = walk(ground.ground, 0.1, Faults(heading=1, stripes=1, levels=2, stagger=0.5, square=30))
    error = clean(survey).grid.values - ground.ground.values
    assert np.std(error[abs(ground.iron) < 0.5]) < 0.35


def test_the_edges_of_files_are_taken_as_seams():
    survey, sound = walk(quiet(), 0.3, Faults())
    survey.values[:70] += 0.4  # too faint a step to be found unaided
    parts = [(slice(0, 70), slice(0, 80)), (slice(70, 160), slice(0, 80))]
    cleaned = clean(survey, options=CleaningOptions(parts=parts))
    assert np.std(cleaned.grid.values - sound.values) < 0.05


def texture(seed=0, shape=(200, 64)):
    """Ground with oblique grain, which a match of neighbouring lines alone would take for a shift."""
    grain = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), (2, 2), mode="wrap")
    return Grid(np.stack([np.roll(line, 2 * k) for k, line in enumerate(15 * grain.T)], 1), (0.5, 0.25))


@pytest.mark.parametrize(("lag", "abreast"), [(0.1, 1), (-0.37, 1), (1.1, 1), (0.4, 2), (0.4, 4)])
def test_stagger_is_undone_in_fractions_of_a_cell_and_in_place(lag, abreast):
    ground = texture()
    cleaned = clean(walk(ground, 0.05, Faults(stagger=lag, abreast=abreast))[0])
    assert applied(cleaned)["destagger"] == pytest.approx(abs(lag), abs=0.03)
    assert rms((cleaned.grid.values - ground.values)[cleaned.weights == 1]) < 0.1 * rms(ground.values)


def test_stagger_that_changes_sign_where_a_line_was_walked_twice():
    ground = texture()
    one, other = (walk(ground, 0.05, Faults(stagger=lag))[0].values for lag in (0.4, -0.4))
    cleaned = clean(ground.with_values(np.hstack([one[:, :32], other[:, 32:]])))
    assert rms((cleaned.grid.values - ground.values)[cleaned.weights == 1]) < 0.25 * rms(ground.values)


def test_oblique_grain_is_not_sheared():
    assert not {"destagger", "align"} & set(applied(clean(texture())))
    assert rms(clean(texture(), ["destagger", "align"]).grid.values - texture().values) < 0.15 * rms(texture().values)


def test_single_lines_are_shifted_back():
    ground = texture()
    survey, _ = walk(ground, 0.05, Faults(shifts=0.25))
    cleaned = clean(survey)
    assert "align" in applied(cleaned)
    assert rms((cleaned.grid.values - ground.values)[8:-8]) < 0.4 * rms((survey.values - ground.values)[8:-8])


def test_the_ripple_of_a_walkers_stride_is_not_lined_up(site):
    survey, _ = walk(site(2).ground, 0.2, Faults())
    phases = np.random.default_rng(0).random(survey.shape[1])
    ripple = 1.5 * np.sin(2 * np.pi * (np.arange(survey.shape[0])[:, None] * survey.spacing[1] / 1.5 + phases))
    assert not {"align", "destagger"} & set(applied(clean(survey.with_values(survey.values + ripple))))


def test_holes_stay_where_they_are(site):
    survey, _ = walk(site(2).ground, 0.2, Faults(heading=2, stagger=0.4))
    survey.values[:60, :15] = survey.values[100:103, 30] = survey.values[:, 41:43] = np.nan
    before = survey.values.copy()
    cleaned = clean(survey)
    assert {"destripe", "destagger"} <= set(applied(cleaned))
    assert np.array_equal(cleaned.grid.surveyed, survey.surveyed)
    assert not cleaned.weights[~survey.surveyed].any()
    assert np.array_equal(survey.values, before, equal_nan=True)


def test_a_shallow_scrap_on_one_line_is_no_spike():
    survey = Grid(np.random.default_rng(0).normal(0, 0.5, (160, 40)), (1, 0.25))
    survey.values[70:73, 20] += [-12, -33, -9]
    assert clean(survey).grid.values[71, 20] < -30


def test_spikes_alone_in_runs_and_on_edges_are_replaced(site):
    survey, sound = walk(site(2).archaeology, 0.2, Faults())
    spiked = np.zeros(survey.shape, bool)
    spiked[0, 5] = spiked[-1, 9] = spiked[50, 0] = spiked[80:82, 20] = spiked[120:123, 33] = spiked[200, 40:42] = True
    survey.values[spiked] += 40
    cleaned = clean(survey)
    assert np.array_equal(cleaned.weights == 0, spiked)
    assert abs(cleaned.grid.values - sound.values).max() < 2


def test_drift_along_long_traverses():
    survey, sound = walk(quiet((800, 60)), 0.3, Faults())
    rng = np.random.default_rng(1)
    survey.values[:] += np.sin(np.arange(800)[:, None] / 90 + rng.uniform(0, 7, 60))
    cleaned = clean(survey)
    assert "drift" in applied(cleaned)
    assert rms(cleaned.grid.values - sound.values) < 0.25


def test_daily_variation_from_line_to_line(site):
    survey, sound = walk(site(7).ground, 0.2, Faults())
    daily = 12 * np.sin(np.linspace(0, 8, survey.shape[1]))
    cleaned = clean(survey.with_values(survey.values + daily))
    assert "drift" in applied(cleaned)
    assert np.std(cleaned.grid.values - sound.values) < 0.15 * daily.std()


@pytest.mark.parametrize("background", [lambda x, y: 6 + 0 * x, lambda x, y: 9 * x - 4 * y, lambda x, y: 30 * x * y])
def test_a_background_is_removed(site, background):
    survey, sound = walk(site(1).ground, 0.2, Faults())
    y, x = np.meshgrid(*(np.linspace(0, 1, size) for size in survey.shape), indexing="ij")
    cleaned = clean(survey.with_values(survey.values + background(x, y)))
    assert rms((cleaned.grid.values - sound.values)[cleaned.weights > 0]) < 0.3


def test_geology_is_removed_from_a_large_survey_and_a_pit_is_not():
    y, x = np.mgrid[:300, :300]
    pit, geology = 5 * np.exp(-((x - 150) ** 2 + (y - 90) ** 2) / 8), 10 * np.sin(x / 35) * np.cos(y / 45)
    survey, _ = walk(Grid(pit + geology, (1, 1)), 0.1, Faults())
    cleaned = clean(survey).grid.values
    assert rms(cleaned - pit) < 0.5
    assert cleaned[90, 150] == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize("direction", [30, 115])
@pytest.mark.parametrize("axis", ["x", "y"])
def test_plough_marks_are_removed_only_on_request(site, direction, axis):
    ground = site(0).archaeology
    y, x = np.mgrid[: ground.shape[0], : ground.shape[1]] * 0.25
    marks = 0.8 * np.sin(2 * np.pi * (x * np.cos(np.radians(direction)) - y * np.sin(np.radians(direction))) / 1.7)
    survey = ground.with_values(ground.values + marks)
    assert "plough" not in applied(clean(survey))
    cleaned = clean(survey, "plough", CleaningOptions(traverse=axis))
    assert f"{direction}.0°" in next(step.sentence for step in cleaned.steps if step.step == "plough")
    assert rms(cleaned.grid.values - ground.values) < 0.5 * rms(marks)


def test_the_papers_rules_as_printed():
    ground = Grid(np.repeat(3 * np.sin(np.arange(60) / 2)[:, None], 12, 1), (0.5, 0.5))
    values = ground.values.copy()
    values[:, 4] = np.roll(values[:, 4], 2)
    values[20:22, 8] = 30  # over 5 nT from zero and from both neighbouring lines
    values[40, 10] += 1.9  # under 5 nT
    cleaned = clean(ground.with_values(values), "paper", CleaningOptions(traverse="y"))
    assert applied(cleaned) == {"despike": 2, "align": 1.0}
    expected = ground.values.copy()
    expected[40, 10] += 1.9
    np.testing.assert_allclose(cleaned.grid.values[:-2], expected[:-2], atol=1e-6)


def test_one_square_that_is_off_is_levelled_and_the_sound_ones_stay():
    ground = np.random.default_rng(0).normal(0, 0.5, (100, 240))
    readings = ground.copy()
    readings[40:60, 80:120] += 2
    cleaned = clean(Grid(readings, (0.5, 1.0)), options=CleaningOptions(traverse="x", square=(20, 20)))
    left = (cleaned.grid.values - ground).reshape(5, 20, 6, 40).mean((1, 3))
    assert np.ptp(left) < 0.2


@pytest.mark.parametrize("axis", ["x", "y"])
@pytest.mark.parametrize("faults", [Faults(heading=2), Faults(stripes=2)])
def test_one_striped_square_is_found_unaided_and_nothing_else_changes(site, faults, axis):
    assert site(4).ground.spacing == (0.5, 0.5)
    survey, sound, square = with_one_square(site(4).archaeology, faults)
    found = turned(clean(turned(survey)).grid) if axis == "x" else clean(survey).grid
    error = found.values - sound.values
    assert rms(error[square]) < 0.35 * rms((survey.values - sound.values)[square])
    error[square] = 0
    assert np.mean(error != 0) < 0.02


def test_squares_that_were_walked_different_ways():
    survey, sound = walk(quiet((60, 60), (1.0, 1.0)), 0.3, Faults())
    survey.values[:20, 40:] += np.tile([3.0, 0.0], 10)
    survey.values[40:, :20] += np.tile([2.0, -2.0], 10)[:, None]
    assert rms(clean(survey).grid.values - sound.values) < 0.1


def test_one_staggered_square_is_found_in_a_sound_mosaic():
    ground = texture(shape=(240, 120))
    survey, _, square = with_one_square(ground, Faults(stagger=0.5), 0.05)
    error = clean(survey).grid.values - ground.values
    assert rms(error[square]) < 0.25 * rms((survey.values - ground.values)[square])
    error[square] = 0
    assert rms(error) < 0.1


@pytest.mark.parametrize("spacing", [(0.25, 0.25), (0.5, 0.5)])
def test_a_strong_broad_ditch_along_the_lines_is_no_striped_square(spacing):
    ditch = straight_ditch(spacing, 8, 32, 5.0, Sensor("total", (0.4,)))
    assert "destripe" not in applied(clean(walk(ditch.with_values(10 * ditch.values), 0.05, Faults())[0]))
