import numpy as np
import pytest
import torch
from scipy import ndimage

from magnn import Kind
from magnn.networks.outputs import OUTPUTS, READOUT_REACH, Calibration, choose_kinds, combine

ROWS, COLUMNS = np.ogrid[:40, :40]
RADIUS = np.hypot(ROWS - 20, COLUMNS - 20)


def kinds_of(*patches):
    """The kinds that come of being 90% sure of each (mask, kind), the later over the earlier."""
    plan = np.zeros((40, 40), int)
    for mask, kind in patches:
        plan[np.broadcast_to(mask, plan.shape)] = kind
    return choose_kinds(0.02 + 0.88 * torch.eye(len(Kind))[plan].movedim(-1, 0))[0].numpy()


def rough_outputs(cells):
    """A member's outputs that change at random over so many cells."""
    noise = np.random.default_rng(0).normal(size=(OUTPUTS, 300, 120))
    return torch.tensor(6 * cells * ndimage.gaussian_filter(noise, (0, cells, cells)), dtype=torch.float32)


def test_a_cut_that_only_rims_a_hearth_is_dropped():
    kinds = kinds_of((RADIUS < 5, Kind.CUT), (RADIUS < 3, Kind.BURNT))
    assert (kinds[RADIUS < 3] == Kind.BURNT).all() and not (kinds == Kind.CUT).any()


def test_a_hearth_in_a_ditch_leaves_the_ditch_whole():
    ditch = np.broadcast_to(abs(ROWS - 20) < 5, RADIUS.shape)
    kinds = kinds_of((ditch, Kind.CUT), (RADIUS < 2.5, Kind.BURNT))
    assert (kinds[RADIUS < 2.5] == Kind.BURNT).all() and (kinds[ditch & (abs(COLUMNS - 20) > 3)] == Kind.CUT).all()


def test_specks_are_dropped_and_thin_walls_kept():
    kinds = kinds_of((ROWS == 5, Kind.WALL), ((ROWS == 20) & (abs(COLUMNS - 20.5) < 1), Kind.CUT))
    assert (kinds[5] == Kind.WALL).all() and not kinds[10:].any()


@pytest.mark.parametrize("target", ["all", "walls", "ditches"])
def test_no_marked_patch_is_a_speck(target):
    estimate = combine([rough_outputs(0.8)], target, Calibration(), (False, False))
    for kind in estimate.kind[estimate.marked].unique():
        patches, count = ndimage.label(estimate.kind == kind, np.ones((3, 3)))
        assert count > 20 and np.bincount(patches.ravel()).min() == 3


@pytest.mark.parametrize("target", ["all", "walls"])
def test_no_cell_beyond_the_readouts_reach_has_a_say(target):
    def kinds(outputs):
        return combine([outputs], target, Calibration(), (False, False)).kind

    outputs = rough_outputs(2)
    whole = kinds(outputs)
    assert len(whole.unique()) == len(Kind)
    for start in range(0, 100, 10):
        assert torch.equal(kinds(outputs[..., start:])[:, READOUT_REACH:], whole[:, start + READOUT_REACH :])
