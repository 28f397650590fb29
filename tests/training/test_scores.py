import numpy as np
import pytest

from magnn.survey import DepthMap, Grid, Soil
from magnn.training.scores import score, score_all

NAN = np.nan


def row(*values):
    return Grid([values], (1, 1))


def test_scores_by_hand():
    # Two hits, a miss, a false mark, empty ground, and a wall under unsurveyed ground.
    truth = row(0.4, 0.4, 0.6, NAN, 1.2, 0.3)
    surface, depth = row(0.5, 0.7, 1.2, 0.8, 1.2, NAN), row(0.5, 0.7, NAN, 0.8, NAN, NAN)
    result = DepthMap(Soil("walls"), surface, depth, row(*[0.1] * 6))
    expected = {
        "rms": np.sqrt((0.01 + 0.09 + 0.36 + 0.16) / 5),
        "rms_of_blank_map": np.sqrt((0.64 + 0.64 + 0.36) / 5),
        "f1": 2 / 3,
        "depth_error": np.sqrt(0.05),
        "coverage": 0.5,
        "marked": 0.6,
    }
    assert score(result, truth) == pytest.approx(expected)
    assert score_all([(result, truth)] * 3) == pytest.approx(expected)


def test_the_feather_edge_of_a_ditch_does_not_count():
    result = DepthMap(Soil("ditches"), row(0.5, 1.5, 0.6), row(NAN, 1.5, 0.6))
    scores = score(result, row(0.6, 1.5, NAN))
    assert (scores["f1"], scores["coverage"]) == (1, None)


def test_empty_ground_has_no_f1():
    scores = score(DepthMap(Soil(), row(1.2), row(NAN)), row(NAN))
    assert (scores["f1"], scores["depth_error"], scores["marked"]) == (None, None, 0)
