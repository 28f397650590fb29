import numpy as np
import pytest
import rasterio

from magnn import Field, Sensor, Setup, Soil, write_geotiff
from magnn.data_gen.demo import demo_survey

SETUP = Setup(Field(46000, 50), Sensor("total", (0.3, 1.3)), azimuth=90)
PLACE = ("field.intensity=46000", "field.inclination=50", "sensor.component=total", "sensor.heights=[0.3,1.3]")
QUICK = ("report.enabled=false", "report.drawings=false")
RIGHT = ("target=ditches", "soil.contrast=0.001", "survey.azimuth=90")


@pytest.fixture(scope="module")
def ditches(tmp_path_factory):
    path = tmp_path_factory.mktemp("survey") / "ditches.tif"
    write_geotiff(path, demo_survey(SETUP, Soil("ditches", 1e-3), seed=5, size=32)[0])
    return path


def test_right_settings_raise_nothing(cli, ditches):
    assert not cli("predict", ditches, "-o", "result", *PLACE, *QUICK, *RIGHT).record["warnings"]


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        ("survey.sign=-1", "survey.sign=1"),
        ("soil.contrast=-0.001", "soil.contrast=0.001"),
        ("soil.contrast=0.004", "suggest a contrast"),
        ("survey.azimuth=270", "survey.azimuth=90"),
        ("survey.azimuth=180", "survey.azimuth=90"),
        ("survey.mirror=x", "survey.mirror=none"),
    ],
)
def test_a_mistake_gets_the_first_warning_with_the_words_to_try_and_is_not_overruled(cli, ditches, mistake, remedy):
    record = cli("predict", ditches, "-o", "result", *PLACE, *QUICK, *RIGHT, mistake).record
    assert remedy in record["warnings"][0]
    (section, key), value = mistake.partition("=")[0].split("."), mistake.partition("=")[2]
    assert record["settings"][section][key] == (value if key == "mirror" else float(value))


def test_a_bearing_that_was_not_given_is_suggested_unless_the_checks_are_off(cli, ditches):
    assert "survey.azimuth=90 fits" in cli("predict", ditches, "-o", "on", *PLACE, *QUICK, *RIGHT[:2]).err
    assert (
        "azimuth=90" not in cli("predict", ditches, "-o", "off", *PLACE, *QUICK, *RIGHT[:2], "survey.check=false").err
    )


def test_the_wrong_target_is_named(cli, ditches):
    run = cli("predict", ditches, "-o", "result", *PLACE, *QUICK, "survey.azimuth=90", "soil.contrast=-0.0005")
    assert "target=walls passes over" in run.err


@pytest.mark.parametrize(
    "words", [("invert", "solver.steps=2"), ("deconvolve", "layer.top=0.5", "solver.iterations=2")]
)
def test_the_other_commands_check_too(cli, ditches, words):
    run = cli(words[0], ditches, "-o", "result", *words[1:], *PLACE, *QUICK, *RIGHT, "survey.azimuth=270")
    assert "survey.azimuth=90" in run.record["warnings"][0]


def test_a_presets_carrying_height_widens_sigma(cli, ditches):
    def sigma(*sensor):
        run = cli("predict", ditches, "-o", "result", "--force", *PLACE[:2], *sensor, *QUICK, *RIGHT)
        with rasterio.open(run.folder / "sigma.tif") as raster:
            return raster.read(1)

    np.testing.assert_allclose(sigma("sensor=g858"), np.hypot(sigma(*PLACE[2:]), 0.15 / 3**0.5), atol=2e-3)


@pytest.mark.parametrize(
    ("site", "mistake", "named"),
    [
        ("ditches-fluxgate", "survey.sign=-1", "sign"),
        ("ditches-fluxgate", "soil.contrast=-0.0006", "soil.contrast=0.0006"),
        ("walls-sudan", "soil.contrast=0.0015", "soil.contrast=-0.0015"),
        ("walls-britain", "soil.contrast=-0.0018", "suggest a contrast"),
        ("walls-butrint", "survey.azimuth=90", "survey.azimuth=0"),
    ],
)
def test_mistakes_on_the_reference_sites(cli, shared, site, mistake, named):
    folder = shared / "sites" / site
    words = (folder / "overrides.txt").read_text().split()
    assert named in cli("predict", folder / "survey.csv", "-o", "result", *words, *QUICK, mistake).record["warnings"][0]
