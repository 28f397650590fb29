import runpy

import numpy as np
import pandas as pd
import pytest
import rasterio

from magnn.physics.surface import model_surface
from magnn.survey import Field, Grid, Sensor, Setup, Soil

SETTINGS = "target=ditches field.intensity=48000 field.inclination=65 sensor.component=total sensor.heights=[0.5,2]"


@pytest.fixture
def pit(tmp_path):
    """The words that invert a bowl 2 m in radius, with its base 1.5 m down at (9, 6)."""
    y, x = np.indices((56, 64)) * 0.25
    base = Grid(0.5 + (1 - (np.hypot(x - 9, y - 6) / 2) ** 2).clip(0), (0.25, 0.25))
    values = model_surface(base, Setup(Field(48000, 65), Sensor("total", (0.5, 2))), Soil("ditches", 1e-3)).values
    values += np.random.default_rng(0).normal(0, 0.1, values.shape)
    table = np.stack([x, y, values], -1)[::2, ::2].reshape(-1, 3)
    np.savetxt(tmp_path / "pit.csv", table, "%.3f", ",", header="x,y,nT", comments="")
    return ["invert", "pit.csv", "-o", "out", *SETTINGS.split()]


def test_a_pit_gets_its_depth_volume_and_a_named_section(cli, pit):
    outcome = cli(*pit, "soil.contrast=0.001", "report.sections={trench:[4,6,14,6]}")
    record = outcome.record
    wanted = {f"{name}.tif" for name in ("surface", "depth", "cleaned", "modelled", "residual", "weights")}
    assert wanted | {"features.gpkg", "sections.csv", "report.html"} <= set(record["files"])
    assert (record["results"]["contrast_source"], record["warnings"]) == ("given", [])
    (feature,) = pd.read_csv(outcome.folder / "features.csv").itertuples()
    assert (feature.x, feature.y) == pytest.approx((9, 6), abs=0.1)
    assert 1.5 - 0.1 < feature.depth_max < 1.5 + 0.25  # a round base comes out a little pointed
    assert feature.volume == pytest.approx(2 * np.pi, rel=0.15)
    assert "trench" in (outcome.folder / "sections.csv").read_text()


def test_an_estimated_contrast_is_stated_with_its_effect_on_depth(cli, pit):
    record = cli(*pit, "report.enabled=false").record
    low, high = record["results"]["contrast_range"]
    assert low < 0.001 < high
    assert any("soil.contrast" in sentence for sentence in record["assumptions"])
    depths = [row["deepest base, m"] for row in record["tables"]["contrast"]]
    assert depths == sorted(depths, reverse=True)
    assert depths[-1] < 1.5 < depths[0]


def test_a_contrast_in_the_wrong_units_and_an_idle_setting_are_pointed_out(cli, pit):
    outcome = cli(*pit, "soil.contrast=0.1", "solver.start=maxima", "report.enabled=false")
    assert "soil.contrast may be too strong" in outcome.err
    assert "solver.start has no effect" in outcome.err


@pytest.mark.parametrize(
    "wrong",
    [
        "steps=0",
        "volume=-1",
        "smoothness=nan",
        "connectedness=inf",
        "misfit=cubes",
        "trim=0.9",
        "cell=0",
        "deepest=0.2",
        "tile=3",
        "start=x",
        "temperature=0",
        "subimage=0",
        "overlap=-1",
    ],
)
def test_an_impossible_setting_is_named(cli, pit, wrong):
    outcome = cli(*pit, f"solver.{wrong}")
    assert outcome.status == 2
    assert f"solver.{wrong}" in outcome.err


@pytest.mark.parametrize(
    ("site", "solver", "rms"),
    [
        ("ditches-austria", "descent", 0.11),
        ("ditches-fluxgate", "descent", 0.11),
        ("ditches-austria", "annealing", 0.2),
        ("walls-butrint", "descent", 0.18),
    ],
)
def test_reference_sites(cli, shared, site, solver, rms):
    folder = shared / "sites" / site
    overrides = [*(folder / "overrides.txt").read_text().split(), f"solver={solver}", "report.enabled=false"]
    outcome = cli("invert", folder / "survey.csv", "-o", "out", *overrides)
    assert outcome.record["warnings"] == []
    scores = runpy.run_path(str(shared / "sites" / "score.py"))["score"](folder, outcome.folder)
    assert scores["rms"] <= rms
    if site.startswith("ditches"):
        assert scores["f1"] >= 0.92
        assert scores["depth_error"] <= 0.2


def test_duhnens_pits_are_bowls_and_its_iron_digs_no_shaft(cli, shared):
    survey = shared / "field" / "duhnen" / "Example_Clip.sgrd"
    outcome = cli("invert", survey, "-o", "out", "target=ditches", "sensor=sensys", "report.enabled=false")
    assert outcome.status == 0, outcome.err
    with rasterio.open(outcome.folder / "surface.tif") as raster:
        relief = raster.read(1) - 0.5
        x, y = raster.transform @ (np.indices(relief.shape)[::-1] + 0.5)
    distances = [np.hypot(x - east, y - north) for east, north in ((474798.2, 5969551.2), (474795.9, 5969548.2))]
    for distance in distances:
        rings = [relief[abs(distance - radius) < 0.2].mean() for radius in (0.2, 0.6, 1.0, 1.6)]
        assert rings == sorted(rings, reverse=True)
        assert 0.4 < rings[0] < 2
        assert rings[-1] < 0.1
    assert relief[np.minimum(*distances) > 2].max() < 0.3


def test_the_experiment_asks_every_question(cli):
    few = ["scenes=1", "size=12", "steps=30", "noise=[3]", "iron=[]", "contrast=[2]", "inclination=[]", "intensity=[]"]
    tables = cli("invert", "-o", "out", "experiment=eder1993", *(f"study.{word}" for word in few)).record["tables"]
    rms = {row["variant"]: row["rms"] for row in tables["questions"]}
    assert rms["the defaults"] < min(rms[name] for name in ("a blank map", "none", "3 nT", "× 2"))
    assert {"all but connectedness", "trimmed, weighted", "start at maxima", "estimated"} <= set(rms)
    assert all(row["error against the same cubes"] < 0.03 for row in tables["dipoles"])
    assert cli("invert", "-o", "other", "experiment=eder1993", "study.scenes=0").status == 2
