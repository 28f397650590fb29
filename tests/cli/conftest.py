import numpy as np
import pytest


@pytest.fixture
def write_survey(tmp_path):
    """Writes a 12 m square of modelled readings, with one anomaly, into the working folder."""

    def write(name="survey.csv", noise=0.2):
        y, x = np.mgrid[:24, :24] * 0.5
        values = 4 * np.exp(-((x - 6) ** 2 + (y - 6) ** 2) / 2) + np.random.default_rng(0).normal(0, noise, x.shape)
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        np.savetxt(path, np.c_[x.ravel(), y.ravel(), values.ravel()], "%.3f", ",", header="x,y,nT", comments="")
        return name

    return write
