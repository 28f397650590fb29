import numpy as np
import torch
from scipy import ndimage

from magnn import Kind
from magnn.networks.outputs import READOUT_REACH, choose_kinds

ROWS, COLUMNS = np.ogrid[:40, :40]
RADIUS = np.hypot(ROWS - 20, COLUMNS - 20)


def kinds_of(*patches):
    """The kinds that come of being 90% sure of each (mask, kind), the later over the earlier."""
    plan = np.zeros((40, 40), int)
    for mask, kind in patches:
        plan[np.broadcast_to(mask, plan.shape)] = kind
    return choose_kinds(0.02 + 0.88 * torch.eye(len(Kind))[plan].movedim(-1, 0))[0].numpy()


def test_a_cut_that_only_rims_a_hearth_is_dropped():
    kinds = kinds_of((RADIUS < 5, Kind.CUT), (RADIUS < 3, Kind.BURNT))
    assert (kinds[RADIUS < 3] == Kind.BURNT).all() and not (kinds == Kind.CUT).any()


def test_a_hearth_in_a_ditch_leaves_the_ditch_whole():
    ditch = np.broadcast_to(abs(ROWS - 20) < 5, RADIUS.shape)
    kinds = kinds_of((ditch, Kind.CUT), (RADIUS < 2.5, Kind.BURNT))
    assert (kinds[RADIUS < 2.5] == Kind.BURNT).all() and (kinds[ditch & (abs(COLUMNS - 20) > 3)] == Kind.CUT).all()


def test_specks_are_dropped_and_thin_walls_kept():
    kinds = kinds_of((ROWS == 5, Kind.WALL), ((ROWS == 20) & (abs(COLUMNS - 20.5) < 1), Kind.CUT))
    assert (kinds[5, 1:-1] == Kind.WALL).all() and not kinds[10:].any()


def test_no_cell_beyond_the_readouts_reach_has_a_say():
    noise = np.random.default_rng(0).normal(size=(len(Kind), 300, 120))
    chances = torch.tensor(12 * ndimage.gaussian_filter(noise, (0, 2, 2)), dtype=torch.float32).softmax(0)
    whole = choose_kinds(chances)[0]
    assert len(whole.unique()) == len(Kind)
    for start in range(0, 100, 10):
        part = choose_kinds(chances[..., start:])[0]
        assert torch.equal(part[:, READOUT_REACH:], whole[:, start + READOUT_REACH :])
