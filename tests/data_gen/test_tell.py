import numpy as np
import pytest

from magnn.data_gen.tell import PULSES, Tell, echoes, model_tell


def test_buildings_of_each_phase_lie_deeper_and_overlap_in_plan():
    walls = model_tell().walls
    depths = [np.nonzero(walls == phase)[2].mean() for phase in (1, 2, 3)]
    assert np.diff(depths).min() > 50
    assert ((walls == 1).any(2) & (walls == 2).any(2)).any()


def test_the_top_of_a_stone_wall_reflects_with_a_positive_sign():
    tell = model_tell(8, 60, trace_spacing=0.2, line_spacing=1.5)
    tops = (tell.walls[..., 1:] > 0) & (tell.walls[..., :-1] == 0)
    assert np.percentile(tell.reflectivity[..., 1:][tops], 5) > 0.05


@pytest.mark.parametrize("pulse", PULSES)
def test_an_echo_comes_at_its_reflectors_time(pulse):
    spike = np.zeros((1, 1, 300), np.float32)
    spike[..., 100] = 1
    trace = echoes(Tell(spike, spike, 0.125, 0.1, 0.5, 0.1), pulse=pulse, noise=0)[0, 0]
    assert trace.argmax() == (104 if pulse == "ringing" else 100)
    assert np.abs(np.fft.rfft(trace, 8000)).argmax() == pytest.approx(400, rel=0.05)  # bins of 1 MHz
