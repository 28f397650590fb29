"""`magnn train model=anysite`: a new committee, a trained one taken further, or one fine-tuned to a survey."""

from dataclasses import asdict
from pathlib import Path

import torch

from magnn.commands.allocator import reusing_memory
from magnn.commands.clean import clean_survey
from magnn.commands.committee import load_committee, network_maker, own_network
from magnn.commands.conditions import given_soil, resolve_setup
from magnn.commands.fitting import fit_options
from magnn.commands.reading import load_survey
from magnn.commands.run import Run
from magnn.data_gen.noise import survey_noise
from magnn.data_gen.sites.sources import SceneSource
from magnn.devices import choose_device
from magnn.errors import InputError, require
from magnn.networks.anysite import ARCHITECTURE, AnysiteCommittee
from magnn.networks.checkpoint import FILE_NAME, Checkpoint
from magnn.networks.committee import Committee
from magnn.networks.conditioning import USUAL_CONTRAST, Measurements
from magnn.networks.contrast import usual_contrast
from magnn.networks.estimate import choose_checkpoint, map_depths
from magnn.networks.single_target.committee import SingleTargetCommittee
from magnn.readers.trenches import read_trenches
from magnn.survey import Kind, Soil
from magnn.training.anysite import TrainingPlan, new_committee, train_onwards
from magnn.training.examples import Inputs, network_inputs
from magnn.training.loss import Loss
from magnn.training.single_target import FixedContrastInputs, fine_tune_single_target
from magnn.training.site import SitesLike, trench_examples, trench_labels

_FINE_TUNING = TrainingPlan(steps=150, rate=0.0002, validation_surveys=24, calibration_surveys=100)


def execute(run: Run) -> None:
    """Train, calibrate and write the checkpoint."""
    settings, model = run.settings, run.settings.model
    names = ("steps", "batch", "rate", "validation_surveys", "calibration_surveys")
    for name in names:
        if getattr(model, name) is None:
            setattr(model, name, getattr(_FINE_TUNING if run.paths else TrainingPlan(), name))
    run.unused("on today's committees", "model.shared", "model.solver_steps")
    require(
        not model.join or bool(settings.checkpoint and not run.paths),
        "model.join adds members to a trained committee. Give that one as checkpoint=, and no survey.",
    )
    plan = TrainingPlan(**{name: getattr(model, name) for name in names}, seed=settings.seed)
    if run.paths or settings.checkpoint:
        run.unused("on a committee that is already trained", "model.members", "model.widths", "network.widths")
    committee = _fine_tune(run, plan) if run.paths else _on_modelled_sites(run, plan)
    account = {"settings": asdict(model), "seed": plan.seed, "tuned_from": run.checkpoint, "parts": run.built}
    checkpoint = committee.to_checkpoint(account)
    run.results["calibration"] = checkpoint.config["calibration"]
    checkpoint.save(run.folder / FILE_NAME)


def _on_modelled_sites(run: Run, plan: TrainingPlan) -> AnysiteCommittee:
    settings, model, target = run.settings, run.settings.model, Soil(run.settings.target).target
    require(model.trenches is None, "model.trenches serves fine-tuning, which needs a survey: magnn train SURVEY ...")
    if model.widths is not None:
        settings.network["widths"] = model.widths
    if settings.checkpoint is None:
        start: Committee = new_committee(network_maker(run), model.members, plan.seed)
    else:
        start = load_committee(run, choose_checkpoint(settings.checkpoint), target)
    if not isinstance(start, AnysiteCommittee):
        raise InputError(f"{settings.checkpoint} is for one target, and can only be fine-tuned: magnn train SURVEY ...")
    for path in model.join or ():
        _join(run, start, choose_checkpoint(path))
    scenes, loss = run.build("scenes", SceneSource), run.build("loss", Loss)
    optimizer = run.build("optimizer", torch.optim.Optimizer, partial=True)
    run.say(
        f"Training a committee for every kind of feature, {plan.steps} steps. If stopped, the same command resumes."
    )
    with run.progress("training") as progress, reusing_memory():
        options = fit_options(run, [asdict(model), plan.seed, run.built, run.checkpoint, run.inputs], progress)
        return train_onwards(start, scenes, plan, options, loss, optimizer)


def _join(run: Run, committee: AnysiteCommittee, checkpoint: Checkpoint) -> None:
    """Add a checkpoint's members to a committee. One file describes one network, so they must be alike."""
    require(
        checkpoint.architecture == ARCHITECTURE and checkpoint.config.get("network") == committee.network_description(),
        f"{checkpoint.path} holds other networks than {run.settings.checkpoint}, so model.join cannot add them. "
        "Train every member with the same network settings.",
    )
    committee.members.extend(AnysiteCommittee.from_checkpoint(checkpoint, own_network(run)).members)
    run.used_input(checkpoint.path or Path())


def _fine_tune(run: Run, plan: TrainingPlan) -> AnysiteCommittee | SingleTargetCommittee:
    settings, soil, device = run.settings, given_soil(run), choose_device(run.settings.device)
    run.unused("in fine-tuning, which models sites like the survey's", "scenes", "scenes.visits")
    committee = load_committee(run, choose_checkpoint(settings.checkpoint), soil.target)
    if settings.checkpoint is None and soil.contrast and soil.target != "all":
        run.assume("the committee to tune is the one for every kind, and not the target's specialist (checkpoint).")
    survey = load_survey(run)
    setup = resolve_setup(run, survey.grid)
    grid = clean_survey(run, survey).grid
    with run.progress("networks") as progress:
        mapped = map_depths(committee, grid, setup, soil, device, progress=progress)
    found = mapped.soil.contrast or usual_contrast(mapped, Kind.WALL) or usual_contrast(mapped, Kind.CUT)
    contrast, measured = found or USUAL_CONTRAST, Measurements.of(soil)
    if soil.contrast is None:
        run.assume(f"a contrast of about {contrast:.2g} SI, estimated from the readings (soil.contrast).")
    inputs: Inputs = network_inputs
    if isinstance(committee, SingleTargetCommittee):
        soil = Soil(soil.target, contrast, float(soil.floor), float(soil.topsoil))
        measured, inputs = Measurements.of(soil), FixedContrastInputs(soil, committee.solver_steps)
    conditions = committee.measure(committee.conditions(grid, setup, soil, device))
    like = {"setup": setup, "spacing": grid.spacing, "noise": survey_noise(grid), "measured": measured}
    scenes, trenches = SitesLike(**like, contrast=abs(contrast), conditions=conditions), []  # type: ignore[arg-type]
    if settings.model.trenches:
        table = read_trenches(Path(settings.model.trenches).expanduser())
        trenches = trench_examples(grid, setup, measured, table.x, table.y, trench_labels(table, mapped), inputs)
        run.used_input(table.path)
    optimizer, loss = run.build("optimizer", torch.optim.Optimizer, partial=True), run.build("loss", Loss)
    with run.progress("fine-tuning") as progress:
        options = fit_options(run, [asdict(settings), run.inputs, run.checkpoint], progress)
        if isinstance(committee, AnysiteCommittee):
            return train_onwards(committee, scenes, plan, options, loss, optimizer, trenches)
        assert isinstance(committee, SingleTargetCommittee) and isinstance(inputs, FixedContrastInputs)
        return fine_tune_single_target(committee, inputs, scenes, plan, options, optimizer, trenches)
