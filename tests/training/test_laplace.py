import pytest
import torch
from scipy.stats import norm

from magnn.networks.readout import Readout
from magnn.training.laplace import LaplaceConjugateGradient
from magnn.training.misfits import heteroscedastic, sum_of_squares
from magnn.training.readout import fit_readout


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def regress(inputs, targets, start, steps, warm_up=0):
    weights = start.clone().requires_grad_()
    optimiser = LaplaceConjugateGradient([weights], warm_up=warm_up)
    history = [optimiser.step(lambda: sum_of_squares(weights @ inputs, targets)) for _ in range(steps)]
    return weights.detach(), torch.stack(history)


def test_without_the_prior_it_solves_a_quadratic_in_as_many_steps_as_unknowns():
    inputs = torch.randn(6, 200).double() * torch.linspace(1, 3, 6)[:, None]
    targets = torch.randn(200).double()
    weights, history = regress(inputs, targets, torch.randn(1, 6).double(), 12, warm_up=99)
    torch.testing.assert_close(weights[0], torch.linalg.lstsq(inputs.T, targets).solution, atol=1e-4, rtol=0)
    assert (history.diff(dim=0) <= 0).all()


def test_it_ends_at_a_minimum_of_the_criterion_with_exact_zeros():
    inputs, truth = torch.randn(30, 100).double(), torch.zeros(30).double()
    truth[:3] = torch.tensor([1.0, -2.0, 0.5])
    targets = truth @ inputs + 0.01 * torch.randn(100)
    (weights,), _ = regress(inputs, targets, torch.randn(1, 30).double(), 300)
    live = weights != 0
    assert live.tolist() == (truth != 0).tolist()
    alpha, gradient = live.sum() / weights.abs().sum(), inputs @ (weights @ inputs - targets)
    torch.testing.assert_close(gradient[live], -alpha * weights[live].sign(), atol=1e-3, rtol=0)
    assert (gradient[~live].abs() <= alpha).all()


def test_members_in_a_batch_go_as_they_would_alone():
    inputs, targets, start = torch.randn(8, 50).double(), torch.randn(50).double(), torch.randn(3, 8).double()
    together, _ = regress(inputs, targets, start, 6)
    alone = torch.cat([regress(inputs, targets, member[None], 6)[0] for member in start])
    torch.testing.assert_close(together, alone)


def test_a_class_with_nothing_to_learn_stays_finite():
    weights, history = regress(torch.randn(5, 50), torch.zeros(50), torch.randn(2, 5), 200)
    assert weights.count_nonzero() == 0 and history.isfinite().all()


def test_the_heteroscedastic_misfit_is_a_negative_log_likelihood():
    mean, sigma, target = torch.randn(20), torch.rand(20) + 0.1, torch.randn(20)
    expected = norm.logpdf(0) * 20 - norm.logpdf(target, mean, sigma).sum()
    assert heteroscedastic(mean, sigma, target).item() == pytest.approx(expected, rel=1e-5)


def test_the_readout_recovers_chance_depth_and_spread():
    chance = torch.rand(20000)
    feature = torch.rand(20000) < chance
    truth = feature * (0.8 + 0.1 * torch.randn(20000))
    readout = Readout()
    fit_readout(readout, 0.8 * chance, 0.2 + 0.1 * torch.rand(20000), truth, feature)
    probability, height, sigma = readout(0.8 * torch.tensor([0.55, 0.8]), torch.full((2,), 0.25))
    assert probability.tolist() == pytest.approx([0.55, 0.8], abs=0.05)
    assert height.tolist() == pytest.approx([0.8, 0.8], abs=0.01)
    assert sigma.tolist() == pytest.approx([0.1, 0.1], abs=0.01)
