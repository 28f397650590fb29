import runpy

import numpy as np
import pytest
import rasterio
from scipy import ndimage

from benchmarks.sites import REAL
from magnn import Kind, read_survey

QUICK = ("report.enabled=false", "report.drawings=false")


def run_on(cli, shared, name, *words):
    site = shared / "mixed-sites" / name
    return cli(
        "predict", site / "survey.csv", "-o", name, *QUICK, *(site / "overrides.txt").read_text().split(), *words
    )


def test_the_example_is_a_mixed_site_that_evaluate_scores(cli):
    run = cli("predict", "-o", "demo", "target=all")
    wanted = {"kind.tif", "top.tif", "top_sigma.tif", "residual.tif", "features.gpkg", "plans.pdf", "report.html"}
    assert wanted <= set(run.record["files"]) and not run.record["warnings"]
    assert run.record["results"]["explained"] > 0.5 and run.record["results"]["contrasts"]["cut"] > 0
    scores = cli("evaluate", "demo", "demo/truth.tif", "-o", "scores").record["results"]
    assert min(scores["wall_f1"], scores["cut_f1"]) > 0.8


def test_mixed_sites(cli, shared):
    score, found = runpy.run_path(str(shared / "mixed-sites" / "score.py"))["score"], {}
    for name in ("villa", "farmstead", "town", "pasture"):
        run = run_on(cli, shared, name, "target=all")
        assert not run.record["warnings"]
        found[name] = score(shared / "mixed-sites" / name, run.folder)

    def every(figure):
        return [figures[figure] for figures in found.values() if figure in figures]

    assert min(found[name]["wall_f1"] for name in ("villa", "town")) >= 0.9
    assert min(found[name]["cut_f1"] for name in ("villa", "farmstead")) >= 0.9
    assert (np.array(every("false_marks")) <= [0.01, 0.01, 0.03, 0.005]).all()
    assert min(every("iron_found")) >= 0.9 and min(every("pipe_found")) >= 0.85
    assert min(np.mean(every("burnt_found")), np.mean(every("burnt_right"))) >= 0.7
    assert found["villa"]["wall_top_error"] <= 0.12 and found["town"]["wall_top_error"] <= 0.15
    assert max(found[name]["cut_base_error"] for name in ("villa", "farmstead")) <= 0.22
    assert max(found[name]["cut_top_error"] for name in ("villa", "farmstead")) <= 0.1
    coverages = [value for depth in ("wall_top", "cut_base", "cut_top") for value in every(f"{depth}_coverage")]
    assert np.mean(coverages) >= 0.85 and min(coverages) >= 0.75
    aims = {
        "the tops of the town's few pits": found["town"]["cut_top_error"] <= 0.1,
        "their bases": found["town"]["cut_base_error"] <= 0.22,
        "error bars that are no wider than they need be": np.mean(coverages) <= 0.96,
    }
    if missed := [name for name, met in aims.items() if not met]:
        pytest.xfail(f"the shipped committee misses its aims for: {'; '.join(missed)}")


def test_the_default_target_finds_the_villa_and_says_what_it_passes_over(cli, shared):
    run = run_on(cli, shared, "villa")
    assert "kind.tif" not in run.record["files"] and "ditches and pits" in run.err and "target=all" in run.err
    second = run.record["results"]["second_opinion"]
    assert second["contrast"] < 0 and f"floor depth of {second['floor']:.2g} m" in " ".join(run.record["assumptions"])
    truth = shared / "mixed-sites/villa/truth.tif"
    assert cli("evaluate", run.folder, truth, "-o", "scores").record["results"]["wall_f1"] >= 0.85


def real_kinds(cli, shared, name):
    file, *words = REAL[name]
    run = cli("predict", shared / "field" / name / file, "-o", name, "target=all", *QUICK, *words)
    assert run.status == 0, run.err
    assert not any(run.record["results"]["checks"].values())
    return run.folder, read_survey(run.folder / "kind.tif", units="nT").grid


@pytest.mark.parametrize("name", ["newstead", "town-figure"])
def test_real_walls_follow_the_negative_lines(cli, shared, name):
    folder, kind = real_kinds(cli, shared, name)
    readings = read_survey(folder / "cleaned.tif").grid.sample(*kind.centres())
    filled = np.where(np.isnan(readings), np.nanmedian(readings), readings)
    walls = kind.values == Kind.WALL
    assert walls[kind.surveyed].mean() > 0.03 and (kind.values == Kind.CUT)[kind.surveyed].mean() < 0.15
    assert (filled < ndimage.uniform_filter(filled, 21))[walls].mean() > 0.7


def test_real_ground_without_archaeology_stays_nearly_blank(cli, shared):
    _, kind = real_kinds(cli, shared, "geoplot")
    assert np.isin(kind.values, (Kind.WALL, Kind.CUT, Kind.BURNT))[kind.surveyed].mean() < 0.02


def test_duhnens_round_anomalies_are_dug_or_burnt_and_its_iron_is_iron(cli, shared):
    folder, kind = real_kinds(cli, shared, "duhnen")
    with rasterio.open(folder / "kind.tif") as raster:
        found = [value[0] for value in raster.sample([(474798.2, 5969551.2), (474795.9, 5969548.2)])]
    assert set(found) <= {Kind.CUT, Kind.BURNT}
    readings = read_survey(folder / "cleaned.tif").grid
    x, y = (part.flat[np.nanargmin(readings.values)] for part in readings.centres())  # one pole of its one dipole
    assert (kind.values[np.hypot(*(np.array(kind.centres()) - [[[x]], [[y]]])) < 1] == Kind.IRON).any()
