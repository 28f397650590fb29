from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from magnn import Field, Grid, InputError, Kind, MagnnWarning, Sensor, Setup, Soil, UNet, model_surface, predict, score
from magnn.data_gen.demo import demo_site, demo_survey
from magnn.networks.anysite import AnysiteCommittee
from magnn.networks.bearing import turn_grid, turn_setup, turns_to_north
from magnn.networks.checkpoint import SHIPPED
from magnn.networks.ensemble import ensemble_average
from magnn.networks.estimate import build_committee, choose_checkpoint, choose_precision, map_depths
from magnn.networks.residual import compare_with_readings
from magnn.physics.surface import model_solids
from magnn.training.kind_scores import tally_kinds

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "anysite-v1.safetensors"
SETUP = Setup(Field(48000, 58, 3), Sensor("vertical", (0.3, 1.3)), azimuth=25)
SOIL, CPU = Soil("walls", -6e-4), torch.device("cpu")


@pytest.fixture(scope="module")
def committee():
    return build_committee(choose_checkpoint(), "walls")


@pytest.fixture(scope="module")
def survey():
    return demo_survey(SETUP, SOIL, seed=3, size=40)


@pytest.mark.parametrize("azimuth", [0, 50, 135, 200, 300])
def test_turning_keeps_values_in_place_and_brings_north_to_the_top(azimuth):
    setup, grid = replace(SETUP, azimuth=azimuth), Grid(np.arange(12).reshape(3, 4), (1, 0.5), (7, 9), rotation=azimuth)
    turned, facing = turn_grid(grid, turns_to_north(setup)), turn_setup(setup, turns_to_north(setup))
    x, y = turned.centres()
    np.testing.assert_array_equal(grid.sample(x, y, order=0), turned.values)
    assert facing.azimuth == turned.rotation % 360
    assert facing.magnetization_direction[1] >= abs(facing.magnetization_direction[0])


@pytest.mark.parametrize(
    ("setup", "soil"),
    [
        (SETUP, SOIL),
        (Setup(Field(55000, -50, 10), Sensor("total", (0.4,)), 250), Soil("walls", 1e-3, floor=1.8)),
        (Setup(Field(35000, 15, 0), Sensor("vertical", (0.2, 0.85)), 100), Soil("ditches", 8e-4)),
    ],
)
def test_shipped_committees_map_modelled_surveys_with_or_without_a_contrast(setup, soil):
    readings, truth = demo_survey(setup, soil, seed=5, size=40)
    given, estimated = predict(readings, setup, soil), predict(readings, setup, replace(soil, contrast=None))
    scores = score(given, truth)
    assert scores["f1"] > 0.75 and scores["rms"] < 0.5 * scores["rms_of_blank_map"] and scores["coverage"] > 0.75
    assert compare_with_readings(given, readings, np.ones(readings.shape), setup).explained > 0.5
    assert 0.6 < estimated.soil.contrast / soil.contrast < 1.6
    assert score(estimated, truth)["f1"] > scores["f1"] - 0.05
    assert np.nanmedian(estimated.sigma.values) > np.nanmedian(given.sigma.values)


@pytest.mark.parametrize("contrast", [None, -6e-4])
def test_a_turned_survey_gives_the_turned_answer(survey, contrast):
    readings, soil = survey[0].window(slice(0, 90), slice(0, 60)), replace(SOIL, contrast=contrast)
    turned = Grid(np.rot90(readings.values), readings.spacing[::-1])  # its +y is the old -x
    straight, other = predict(readings, SETUP, soil), predict(turned, replace(SETUP, azimuth=295), soil)
    np.testing.assert_allclose(np.rot90(straight.surface.values), other.surface.values, atol=1e-4)
    assert other.surface.origin == (0, 0) and other.surface.rotation == 0


def test_tiles_agree_with_the_whole_and_processes_with_one(committee, survey):
    whole, tiled = (map_depths(committee, survey[0], SETUP, SOIL, CPU, tile).surface.values for tile in (640, 80))
    assert np.sqrt(np.mean((whole - tiled) ** 2)) < 0.004 and abs(whole - tiled).max() < 0.12
    shared_out = map_depths(committee, survey[0], SETUP, SOIL, CPU, 80, processes=2).surface.values
    np.testing.assert_allclose(shared_out, tiled, atol=1e-4)


@pytest.mark.parametrize("name", ["anysite", "anysite-walls"])
def test_mixed_precision_moves_depths_by_far_less_than_their_error_bars(survey, name):
    readings, weights = survey[0].window(slice(0, 96), slice(0, 48)), SHIPPED / f"{name}.safetensors"
    full, mixed = (predict(readings, SETUP, SOIL, weights, precision=each) for each in ("32-true", "bf16-mixed"))
    assert 0 < np.nanmax(abs(mixed.depth.values - full.depth.values) / full.sigma.values) < 0.15
    assert np.mean(mixed.depth.surveyed != full.depth.surveyed) < 0.002


def test_mixed_precision_is_taken_only_for_a_large_survey_on_a_processor_that_has_it(monkeypatch, committee):
    small, large = (Grid(np.zeros((side, side)), (1, 1)) for side in (150, 250))
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {"avx512_bf16": True}, raising=False)
    assert [choose_precision("auto", committee, grid, CPU) for grid in (small, large)] == ["32-true", "bf16-mixed"]
    assert choose_precision("auto", committee, large, torch.device("cuda")) == "32-true"
    assert choose_precision("32-true", committee, large, CPU) == "32-true"
    assert choose_precision("auto", AnysiteCommittee([torch.nn.Identity()], {}), large, CPU) == "32-true"
    monkeypatch.delattr(torch.cpu, "get_capabilities")
    assert choose_precision("auto", committee, large, CPU) == "32-true"
    with pytest.raises(InputError, match=r"model\.precision=half.*bf16-mixed"):
        choose_precision("half", committee, large, CPU)


def test_unsurveyed_ground_stays_blank(survey):
    values = survey[0].values.copy()
    values[:60, :30] = np.nan
    result = predict(survey[0].with_values(values), SETUP, SOIL)
    assert np.isnan(result.surface.values[:60, :59]).all() and result.probability.surveyed[60:].all()
    np.testing.assert_array_equal(result.depth.surveyed, result.probability.values > 0.5)
    np.testing.assert_array_equal(result.depth.surveyed, result.sigma.surveyed)


@pytest.mark.parametrize("shape", [(1, 1), (2, 50), (40, 40)])
def test_flat_and_tiny_surveys_hold_nothing(shape):
    result = predict(Grid(np.zeros(shape), (0.5, 0.5)), SETUP, Soil())
    assert result.surface.surveyed.all() and not result.depth.surveyed.any()


@pytest.mark.parametrize(
    ("setup", "soil", "words"),
    [
        (replace(SETUP, sensor=Sensor("total", (4.0,))), Soil("walls", -0.01), "height"),
        (SETUP, Soil("walls", -6e-4, floor=5), "soil.floor"),
        (SETUP, Soil("walls", -2e-5), "noise"),
    ],
)
def test_it_warns_outside_its_training(survey, setup, soil, words):
    with pytest.warns(MagnnWarning, match=f"outside what the model was trained on.*{words}"):
        predict(survey[0].window(slice(0, 40), slice(0, 20)), setup, soil)


def test_wrong_cut_off_and_foreign_checkpoints_are_refused_by_name(survey, tmp_path):
    (tmp_path / "cut.safetensors").write_bytes((SHIPPED / "anysite.safetensors").read_bytes()[:100_000])
    torch.save({"weight": torch.ones(3)}, tmp_path / "pickle.ckpt")
    replace(choose_checkpoint(), tensors={"0.stem.bias": torch.ones(72)}).save(tmp_path / "bare.safetensors")
    for path in [*tmp_path.iterdir(), SHIPPED / "anysite-ditches.safetensors", SHIPPED / "unrolled.safetensors"]:
        with pytest.raises(InputError, match=path.name):
            predict(survey[0], SETUP, SOIL, path)


def test_shipped_checkpoints_are_small():
    assert sum(path.stat().st_size for path in SHIPPED.glob("*.safetensors")) < 20e6


def test_a_checkpoint_of_format_version_1_gives_what_it_always_gave():
    wall = np.full((48, 24), np.nan)
    wall[6:42, 11:13] = 0.4
    readings = model_surface(Grid(wall, (0.5, 0.25)), SETUP, SOIL)
    result = predict(readings, SETUP, SOIL, VERSION_1)
    found = [grid.values[24, 23] for grid in (result.surface, result.depth, result.sigma, result.probability)]
    assert found == pytest.approx([0.3395, 0.2837, 0.1273, 0.9391], abs=1e-3)
    assert predict(readings, SETUP, Soil(), VERSION_1).soil.contrast < 0
    with pytest.raises(InputError, match=r"anysite-v1.*target=walls.*target=all"):
        predict(readings, SETUP, Soil("all"), VERSION_1)


def test_one_survey_alone_gives_what_it_gives_in_a_batch():
    torch.manual_seed(0)
    network = UNet((8, 8, 16))
    for value in network.parameters():
        torch.nn.init.normal_(value, std=0.1)
    maps, conditioning = torch.randn(2, UNet.MAPS, 32, 64), torch.randn(2, UNet.CONDITIONS)
    torch.testing.assert_close(network(maps[:1], conditioning[:1]), network(maps, conditioning)[:1])


def test_disagreement_widens_sigma_and_sure_members_count_most():
    assert ensemble_average(torch.tensor([0.2, 0.8]), torch.tensor([0.4, 0.4]))[1] == pytest.approx(0.5)
    assert ensemble_average(torch.tensor([0.0, 1.0]), torch.tensor([0.1, 0.2]))[0] == pytest.approx(0.2)


@pytest.fixture(scope="module")
def mixed():
    site = demo_site(SETUP, Soil("all"))
    return site, predict(site.readings, SETUP, Soil("all"))


def test_one_run_maps_every_kind_and_explains_the_readings(mixed):
    site, result = mixed
    scores = tally_kinds(result, site.kind, site.top, site.base).scores()
    assert min(scores["wall_f1"], scores["cut_f1"]) > 0.8 and scores["false_marks"] < 0.03, scores
    kind, top, base = result.kind.values, result.top.values, result.base.values
    np.testing.assert_array_equal(result.depth.surveyed, np.isin(kind, (Kind.WALL, Kind.CUT, Kind.BURNT)))
    np.testing.assert_allclose(result.depth.values[kind == Kind.CUT], base[kind == Kind.CUT], atol=1e-5)
    np.testing.assert_allclose(result.depth.values[kind == Kind.WALL], top[kind == Kind.WALL], atol=1e-5)
    for each in (Kind.WALL, Kind.CUT):
        both = (kind == each) & (site.kind.values == each)
        assert 0.6 < np.median(result.contrast.values[both] / site.contrast.values[both]) < 1.6
    away_from_iron = abs(site.readings.values) < 10
    assert compare_with_readings(result, site.readings, away_from_iron, SETUP).explained > 0.6


@pytest.mark.parametrize("gain", [0.3, 10])
def test_the_same_site_in_weaker_or_stronger_ground_gives_a_like_plan(mixed, gain):
    site, result = mixed
    other = predict(site.readings.with_values(gain * site.readings.values), SETUP, Soil("all"))
    assert np.mean(other.depth.surveyed != result.depth.surveyed) < 0.04
    assert np.nanmedian(other.contrast.values / result.contrast.values) == pytest.approx(gain, rel=0.3)


def test_one_target_marks_its_own_kind_alone(mixed):
    site, result = mixed
    for target, kind in (("walls", Kind.WALL), ("ditches", Kind.CUT)):
        alone = predict(site.readings, SETUP, Soil(target)).depth.surveyed
        assert (result.kind.values[alone] == kind).mean() > 0.97
        assert alone.sum() > 0.7 * (result.kind.values == kind).sum()  # one target is marked from a higher probability


def test_clipped_readings_widen_the_error_bars_and_keep_the_depths():
    readings, truth = demo_survey(SETUP, Soil("ditches", 2e-3), seed=5, size=40)
    limit = np.percentile(readings.values, 94)
    clipped, cut = (readings.values > limit).astype(np.int8), readings.with_values(readings.values.clip(max=limit))
    whole = predict(readings, SETUP, Soil("ditches", 2e-3))
    told, untold = (predict(cut, SETUP, Soil("ditches", 2e-3), clipped=mask) for mask in (clipped, None))
    assert np.nanmean(told.sigma.values) > np.nanmean(whole.sigma.values)
    assert score(told, truth)["depth_error"] < score(untold, truth)["depth_error"]


def test_features_with_their_own_depths_give_the_field_of_one_surface():
    tops = np.full((40, 50), np.nan)
    tops[10:30, 20:24] = np.linspace(0.3, 0.8, 20)[:, None]
    top = Grid(tops, (0.25, 0.5))
    base, contrast = (top.with_values(tops * 0 + value) for value in (1.2, -6e-4))
    expected = model_surface(top, SETUP, SOIL).values
    np.testing.assert_allclose(model_solids(top, base, contrast, SETUP).values, expected, atol=1e-4)


def test_a_stored_committee_of_every_kind_gives_what_it_always_gave():
    base = np.full((48, 24), np.nan)
    base[:, 10:14] = 1.4
    readings = model_surface(Grid(base, (0.5, 0.25)), SETUP, Soil("ditches", 8e-4))
    stored = VERSION_1.with_name("anysite-kinds-v1.safetensors")
    result = predict(readings, SETUP, Soil("all", 8e-4, topsoil=0.5), stored)
    found = [grid.values[24, 23] for grid in (result.kind, result.probability, result.top, result.depth, result.sigma)]
    assert found == pytest.approx([2.0, 0.5741, 0.2129, 1.5077, 2.2351], abs=1e-3)
