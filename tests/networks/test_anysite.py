from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from magnn.data_gen.demo import demo_survey
from magnn.errors import InputError, MagnnWarning
from magnn.networks.anysite import AnysiteCommittee, choose_checkpoint
from magnn.networks.bearing import turn_grid, turn_setup, turns_to_north
from magnn.networks.checkpoint import SHIPPED
from magnn.networks.estimate import map_depths, predict
from magnn.networks.front_end import FACTS, MAPS, Conditions, mirror_facts
from magnn.networks.outputs import Opinion, combine
from magnn.networks.residual import compare_with_readings
from magnn.networks.tiling import Judge
from magnn.networks.unet import UNets
from magnn.physics.surface import model_surface
from magnn.survey import Field, Grid, Sensor, Setup, Soil
from magnn.training.scores import score

SETUP = Setup(Field(48000, 58, 3), Sensor("vertical", (0.3, 1.3)), azimuth=25)
SOIL, CPU = Soil("walls", -6e-4), torch.device("cpu")


@pytest.fixture(scope="module")
def committee():
    return AnysiteCommittee.from_checkpoint(choose_checkpoint("walls"), "walls")


@pytest.fixture(scope="module")
def survey():
    return demo_survey(SETUP, SOIL, seed=3, size=40)


def test_batched_members_are_the_separate_networks():
    torch.manual_seed(0)
    together = UNets(3, (8, 8, 16))
    for value in together.parameters():
        torch.nn.init.normal_(value, std=0.1)
    maps, facts = torch.randn(2, MAPS, 21, 30), torch.randn(2, FACTS)
    apart = torch.cat([single(maps, facts) for single in together.split()], dim=1)
    torch.testing.assert_close(together(maps, facts), apart)
    torch.testing.assert_close(UNets.join(together.split())(maps[:1], facts[:1]), apart[:1])


def test_disagreement_widens_sigma_and_sure_members_count_most():
    zero = torch.zeros(2)
    assert combine(Opinion(zero, torch.tensor([0.2, 0.8]), torch.tensor([0.4, 0.4]), zero)).sigma == pytest.approx(0.5)
    assert combine(Opinion(zero, torch.tensor([0.0, 1.0]), torch.tensor([0.1, 0.2]), zero)).depth == pytest.approx(0.2)


@pytest.mark.parametrize("azimuth", [0, 50, 135, 200, 300])
def test_turning_keeps_values_in_place_and_brings_north_to_the_top(azimuth):
    setup, grid = replace(SETUP, azimuth=azimuth), Grid(np.arange(12).reshape(3, 4), (1, 0.5), (7, 9), rotation=azimuth)
    turned, facing = turn_grid(grid, turns_to_north(setup)), turn_setup(setup, turns_to_north(setup))
    x, y = turned.centres()
    np.testing.assert_array_equal(grid.sample(x, y, order=0), turned.values)
    assert facing.azimuth == turned.rotation % 360
    assert facing.magnetization_direction[1] >= abs(facing.magnetization_direction[0])


def test_mirrored_facts_are_those_of_the_mirrored_survey():
    left, right = (Conditions(Setup(Field(48000, 30), SETUP.sensor, a), SOIL, (1, 0.25), 0.2) for a in (20, -20))
    torch.testing.assert_close(mirror_facts(left.facts()), right.facts())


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
    assert 0.6 < estimated.soil.contrast / soil.contrast < 1.6
    assert score(estimated, truth)["f1"] > scores["f1"] - 0.05
    assert np.nanmedian(estimated.sigma.values) > np.nanmedian(given.sigma.values)
    assert compare_with_readings(given, readings, np.ones(readings.shape), setup).explained > 0.5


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


def test_prediction_mixes_no_devices(committee):
    conditions = Conditions(SETUP, SOIL, (0.5, 0.25), 0.2)
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        maps = Judge(committee, conditions, torch.device("cuda:0")).maps(
            torch.ones(3, 70, 90), (slice(8, 40), slice(0, 90))
        )
    assert maps.device.type == "cuda" and maps.shape == (4, 32, 90)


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
    (tmp_path / "cut.safetensors").write_bytes((SHIPPED / "anysite-walls.safetensors").read_bytes()[:100_000])
    torch.save({"weight": torch.ones(3)}, tmp_path / "pickle.ckpt")
    replace(choose_checkpoint("walls"), tensors={"stem.bias": torch.ones(72)}).save(tmp_path / "bare.safetensors")
    for path in [*tmp_path.iterdir(), SHIPPED / "anysite-ditches.safetensors", SHIPPED / "unrolled.safetensors"]:
        with pytest.raises(InputError, match=path.name):
            predict(survey[0], SETUP, SOIL, path)


def test_shipped_checkpoints_are_small():
    assert sum(path.stat().st_size for path in SHIPPED.glob("*.safetensors")) < 20e6


def test_a_checkpoint_of_format_version_1_gives_what_it_always_gave():
    wall = np.full((48, 24), np.nan)
    wall[6:42, 11:13] = 0.4
    readings = model_surface(Grid(wall, (0.5, 0.25)), SETUP, SOIL)
    result = predict(readings, SETUP, SOIL, Path(__file__).parents[1] / "fixtures" / "anysite-v1.safetensors")
    found = [grid.values[24, 23] for grid in (result.surface, result.depth, result.sigma, result.probability)]
    assert found == pytest.approx([0.3395, 0.2837, 0.1273, 0.9391], abs=1e-3)
