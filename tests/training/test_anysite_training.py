import csv
import functools
import itertools
from pathlib import Path

import numpy as np
import pytest
import torch

import magnn
from magnn import Field, FitOptions, Grid, Kind, MixedSites, Sensor, Setup, TrainingPlan, UNet, train_committee
from magnn.networks.checkpoint import load_checkpoint
from magnn.networks.conditioning import Measurements
from magnn.networks.outputs import Calibration, combine
from magnn.training.calibration import sigma_factor, temperature_scaling
from magnn.training.data import Examples, SurveyData
from magnn.training.examples import flipped, network_inputs
from magnn.training.loss import LikelihoodLoss
from magnn.training.site import trench_examples

TINY = functools.partial(UNet, (8, 8))
BRIEF = ("model.steps=3", "model.batch=1", "model.calibration_surveys=1", "model.validation_surveys=2")


def test_labels_lie_on_the_features_that_the_front_end_shows_in_every_flip():
    examples = Examples(MixedSites(pool=8), (7,))
    for view in range(4):
        by_shift = np.zeros((3, 3))
        for example in map(examples.__getitem__, range(8 * view, 8 * view + 8)):
            for index in np.ndindex(3, 3):
                shifted = example["strength"].nan_to_num().roll((index[0] - 1, index[1] - 1), (0, 1))
                by_shift[index] += (example["maps"][0] * shifted).sum()
        assert by_shift.argmax() == 4 and by_shift.max() > 0


@pytest.mark.parametrize("component", ["total", "vertical"])
def test_a_flipped_example_is_that_of_the_mirrored_survey(component):
    def inputs(values, inclination, declination):
        setup = Setup(Field(48000, inclination, declination), Sensor(component, (0.3, 1.3)))
        return network_inputs(Grid(values, (0.25, 0.25)), setup, Measurements(floor=1.0))[0]

    values = np.random.default_rng(0).normal(size=(64, 64)).cumsum(0).cumsum(1) / 30
    example = inputs(values, 50, 20)
    torch.testing.assert_close(flipped(example, True, False), inputs(values[:, ::-1], 50, -20), atol=0.02, rtol=0)
    # Mirrored in y, the field points south and down: it is the negative of one that points north and up.
    southern = inputs(values[::-1] * (-1 if component == "vertical" else 1), -50, -20)
    torch.testing.assert_close(flipped(example, False, True), southern, atol=0.02, rtol=0)


def test_batches_do_not_depend_on_the_workers():
    def first(workers):
        return list(itertools.islice(SurveyData(MixedSites(pool=2), 1, workers=workers).train_dataloader(), 5))

    torch.testing.assert_close(first(2), first(0), equal_nan=True)


def test_the_loss_is_least_at_the_truth():
    batch = {"kind": 2.0, "top": 0.4, "base": 1.5, "strength": 1.2, "weight": 1.0}
    batch = {name: torch.full((1, 2, 2), value) for name, value in batch.items()}
    outputs = torch.zeros(1, UNet.OUTPUTS, 2, 2, requires_grad=True)
    optimizer = torch.optim.Adam([outputs], 0.03)
    for _ in range(120):
        optimizer.zero_grad()
        sum(LikelihoodLoss()(outputs, batch).values()).backward()
        optimizer.step()
    estimate = combine([outputs[0]], "all", Calibration(), (False, False))
    found = [
        part[0, 0].item() for part in (estimate.kind, estimate.solid.top, estimate.solid.base, estimate.solid.strength)
    ]
    assert found == pytest.approx([Kind.CUT, 0.4, 1.5, 1.2], abs=0.03)


def test_calibration_recovers_known_faults():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 3, (40_000, 3))
    classes = (0.7 * logits + [0, 0.4, -0.5] + rng.gumbel(size=logits.shape)).argmax(1)
    slope, offsets = temperature_scaling(logits, classes)
    assert (slope, *offsets) == pytest.approx((0.7, 0, 0.4, -0.5), abs=0.05)
    assert sigma_factor(abs(rng.normal(0, 1.5, 40_000))) == pytest.approx(1.5, rel=0.02)


def test_a_killed_training_resumes_to_the_same_weights(tmp_path):
    def train(name, kill_at=None):
        seen = []

        def progress(done, total):
            seen.append(done)
            if done == kill_at:
                raise InterruptedError

        options = FitOptions(tmp_path / name, device="cpu", save_every=1e-6, progress=progress)
        return train_committee(TINY, TrainingPlan(8, 1, 0.01, 0, 1), scenes=MixedSites(pool=2), options=options), seen

    straight, _ = train("straight")
    with pytest.raises(InterruptedError):
        train("killed", kill_at=7)
    resumed, seen = train("killed")
    assert seen[0] >= 6
    torch.testing.assert_close(resumed.tensors, straight.tensors)
    first, second = (resumed.tensors[f"{member}.stem.weight"].flatten().float() for member in range(2))
    assert abs(torch.corrcoef(torch.stack([first, second]))[0, 1]) < 0.2


def test_trench_depths_label_their_own_cells_on_a_turned_grid():
    values = np.zeros((120, 100))
    values[40, 70] = -5
    setup = Setup(Field(48000, 90), Sensor("total", (0.3,)), azimuth=100)
    x, y = np.array([[117.5, 119.0, 900], [210, 210, 210]])
    labels = np.array([[Kind.WALL, Kind.NOTHING, Kind.WALL], [0.4, np.nan, 0.7], [np.nan] * 3])
    example = trench_examples(Grid(values, (0.25, 0.25), (100, 200)), setup, Measurements(), x, y, labels)[0]
    dug = example["weight"] > 0
    assert sorted(example["kind"][dug].tolist()) == [Kind.NOTHING, Kind.WALL]
    assert example["top"].flatten()[example["maps"][10].argmin()] == pytest.approx(0.4)


def test_two_processes_train_a_committee_that_predict_uses_and_train_takes_further(cli):
    training = cli("train", "-o", "two", "trainer.processes=2", "model.widths=[8,8]", "model.members=1", *BRIEF)
    assert {"checkpoint.safetensors", "curves.csv", "figures/curves.png"} <= set(training.record["files"])
    with (training.folder / "curves.csv").open() as file:
        assert float(list(csv.DictReader(file))[-1]["val_loss"]) > 0
    before = load_checkpoint(training.folder).tensors["0.head.weight"]
    assert before.any()
    mapping = cli("predict", "-o", "map", "target=all", "checkpoint=two", "report.enabled=false")
    assert "kind.tif" in mapping.record["files"]
    further = cli("train", "-o", "more", "checkpoint=two", "optimizer=adamw", "trainer.precision=bf16-mixed", *BRIEF)
    assert further.record["checkpoint"] == mapping.record["checkpoint"]
    assert 0 < (load_checkpoint(further.folder).tensors["0.head.weight"] - before).abs().max() < 0.01


def test_members_trained_apart_join_into_one_committee(cli):
    for name, widths, seed in (("first", (8, 8), 1), ("second", (8, 8), 2), ("wider", (8, 16), 3)):
        plan = TrainingPlan(0, calibration_surveys=1, seed=seed)
        train_committee(functools.partial(UNet, widths), plan, members=1).save(f"{name}.safetensors")
    words = "checkpoint=first.safetensors", "model.steps=0", "model.calibration_surveys=1"
    joined = load_checkpoint(cli("train", "-o", "both", *words, "model.join=[second.safetensors]").folder)
    for member, name in enumerate(("first", "second")):
        apart = load_checkpoint(f"{name}.safetensors")
        assert torch.equal(joined.tensors[f"{member}.stem.weight"], apart.tensors["0.stem.weight"])
    assert "wider.safetensors holds other" in cli("train", "-o", "no", *words, "model.join=[wider.safetensors]").err
    assert "checkpoint=" in cli("train", "-o", "no", "model.join=[second.safetensors]").err


class Pointwise(magnn.Network):
    def __init__(self, outputs=magnn.Network.OUTPUTS):
        super().__init__()
        self.layer = torch.nn.Conv2d(self.MAPS, outputs, 1)

    def forward(self, maps, conditioning):
        return self.layer(maps)


def test_a_users_network_is_built_only_by_the_user(tmp_path):
    train_committee(Pointwise, TrainingPlan(1, 1, 0.01, 0, 1), members=1).save(tmp_path / "own.safetensors")
    survey = MixedSites().survey((0,), 0)
    arguments = survey.readings, survey.setup, magnn.Soil("all"), tmp_path / "own.safetensors"
    assert magnn.predict(*arguments, network=Pointwise).kind.surveyed.any()
    with pytest.raises(magnn.InputError, match=r"own.safetensors.*Pointwise.*--config-dir"):
        magnn.predict(*arguments)
    with pytest.raises(magnn.InputError, match=r"Pointwise.forward returned the shape \(2, 3, 32, 32\)"):
        train_committee(functools.partial(Pointwise, 3), TrainingPlan(1, 1))


def test_a_committee_of_version_1_can_still_be_fine_tuned(cli):
    old = Path(__file__).parents[1] / "fixtures" / "anysite-v1.safetensors"
    site = (
        "sensor=grad601",
        "site.latitude=51.2",
        "site.longitude=-1.8",
        "soil.contrast=-5e-4",
        "report.enabled=false",
    )
    assert cli("predict", "-o", "demo", f"checkpoint={old}", site[-1]).status == 0
    Path("dug.csv").write_text("x,y,depth\n10,10,0.5\n20,20,\n")
    tuning = cli(
        "train", "demo/survey.csv", "-o", "tuned", f"checkpoint={old}", "model.trenches=dug.csv", *site, *BRIEF
    )
    assert tuning.status == 0, tuning.err
    before, after = load_checkpoint(old), load_checkpoint(tuning.folder)
    assert after.config == before.config and after.architecture == "anysite"
    assert 0 < (after.tensors["head.weight"] - before.tensors["head.weight"]).abs().max() < 0.01
    assert cli("predict", "demo/survey.csv", "-o", "after", "checkpoint=tuned", *site).status == 0
