"""The any-site committee that a run's settings name."""

from collections.abc import Callable
from pathlib import Path

from magnn.commands.run import Run
from magnn.networks.checkpoint import Checkpoint
from magnn.networks.committee import Committee
from magnn.networks.estimate import build_committee
from magnn.networks.network import Network


def network_maker(run: Run) -> Callable[[], Network]:
    """Return what builds one member from the run's own config."""
    return lambda: run.build("network", Network)


def own_network(run: Run) -> Callable[[], Network] | None:
    """Return what builds a member of the user's own class, if the config names one. A checkpoint never does."""
    return network_maker(run) if run.settings.network.get("_target_") != "magnn.UNet" else None


def load_committee(run: Run, checkpoint: Checkpoint, target: str) -> Committee:
    """Build a checkpoint's committee, and record which it was."""
    committee = build_committee(checkpoint, target, own_network(run))
    run.used_checkpoint(checkpoint.path or Path())
    return committee
