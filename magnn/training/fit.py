"""Running Lightning quietly and resumably, in one process or several."""

import contextlib
import functools
import logging
import pickle
import shutil
import signal
import time
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.fabric.plugins.environments.slurm import SLURMEnvironment
from lightning.fabric.plugins.environments.torchelastic import TorchElasticEnvironment
from lightning.pytorch.callbacks import Callback
from torch.utils.data import DataLoader

from magnn.devices import choose_device
from magnn.errors import require, warn
from magnn.progress import Progress, silent
from magnn.storage import held
from magnn.training.curves import Curves
from magnn.training.team import Member, work_together

_RESUME = "last.ckpt"


@dataclass(frozen=True)
class FitOptions:
    """Where and how to train.

    `state` is a folder for this very training: a killed run resumes from it, and a finished one removes it.
    `curves` is the CSV file to add the logged values to. `save_every` is in seconds.
    `processes` share the training on each of `nodes` machines, and each takes a batch of its own at every step.
    """

    state: Path
    curves: Path | None = None
    device: str = "auto"
    processes: int = 1
    nodes: int = 1
    save_every: float = 30.0
    progress: Progress = silent

    def __post_init__(self) -> None:
        require(self.processes >= 1, f"trainer.processes={self.processes} is impossible. Give 1 or more.")
        require(self.nodes >= 1, f"trainer.nodes={self.nodes} is impossible. Give 1 or more.")
        require(0 < self.save_every < 1e9, f"trainer.save_every={self.save_every} is impossible. Give seconds, over 0.")
        require(
            self.nodes == 1 or SLURMEnvironment.detect() or TorchElasticEnvironment.detect(),
            f"trainer.nodes={self.nodes} needs a scheduler to start the processes. Run magnn under srun or torchrun.",
        )


class _Reporter(Callback):
    def __init__(self, progress: Progress) -> None:
        self.progress = progress

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        self.progress(trainer.global_step, trainer.max_steps)


class _Saver(Callback):
    """Lightning's own ModelCheckpoint ignores its time interval under manual optimisation."""

    def __init__(self, path: Path, seconds: float) -> None:
        self.path, self.seconds, self.saved_at = path, seconds, time.monotonic()

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        if trainer.strategy.broadcast(time.monotonic() > self.saved_at + self.seconds):
            trainer.save_checkpoint(self.path)
            self.saved_at = time.monotonic()


def fit(
    module: lightning.LightningModule,
    loader: DataLoader[Any],
    steps: int,
    options: FitOptions,
    clip_gradient: float | None = None,
) -> None:
    """Train `module` in place for `steps` optimiser steps, from the saved state if there is one.

    `clip_gradient` is the greatest norm of a step's gradient. With several processes, `module` and `loader` must
    pickle. A map-style dataset is then shared out; an iterable one must differ by `torch.distributed.get_rank()`.
    """
    train = functools.partial(_train, module, loader, steps, clip_gradient)
    device = choose_device(options.device)
    _devices(device, options.processes)
    if options.nodes > 1:  # the scheduler has started every process already
        train(options, None)
        return
    with alone(options):
        _discard_if_unusable(options.state / _RESUME, module)
        if options.processes == 1:
            train(options, Member())
        else:
            work_together(
                functools.partial(train, options),
                functools.partial(train, replace(options, progress=silent)),
                options.processes,
                "nccl" if device.type == "cuda" else "gloo",
            )


def _train(
    module: lightning.LightningModule,
    loader: DataLoader[Any],
    steps: int,
    clip_gradient: float | None,
    options: FitOptions,
    member: Member | None,
) -> None:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    device, last, curves = choose_device(options.device), options.state / _RESUME, Curves()
    with warnings.catch_warnings(), _interruptible():
        warnings.filterwarnings("ignore", module="lightning")
        trainer = lightning.Trainer(
            accelerator=device.type,
            devices=_devices(device, options.processes),
            num_nodes=options.nodes,
            strategy="ddp_find_unused_parameters_true" if options.processes * options.nodes > 1 else "auto",
            plugins=member,
            max_steps=steps,
            max_epochs=-1,
            gradient_clip_val=clip_gradient,
            logger=False,
            callbacks=[curves, _Reporter(options.progress), _Saver(last, options.save_every)],
            enable_checkpointing=False,
            default_root_dir=options.state,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        trainer.fit(module, loader, ckpt_path=last if last.exists() else None)
    if trainer.is_global_zero:
        if options.curves:
            curves.write(options.curves)
        shutil.rmtree(options.state, ignore_errors=True)


def _devices(device: torch.device, processes: int) -> list[int] | int:
    """Lightning's `devices`: on CUDA one GPU a process, from the chosen one up."""
    if device.type != "cuda":
        require(
            processes == 1 or device.type == "cpu",
            f"trainer.processes={processes} cannot share device={device.type}. Use 1, or device=cpu.",
        )
        return processes
    first, count = device.index or 0, torch.cuda.device_count()
    require(
        first + processes <= count,
        f"trainer.processes={processes} needs that many GPUs from cuda:{first} up; this machine has {count} in all.",
    )
    return list(range(first, first + processes))


def alone(options: FitOptions) -> contextlib.AbstractContextManager[None]:
    """Keep a second run of the same training waiting. Across machines all processes share the state, so none waits."""
    if options.nodes > 1:
        return contextlib.nullcontext()
    return held(
        options.state, lambda: warn("Another run is doing this very training, so this one waits for it to end.")
    )


def _discard_if_unusable(path: Path, module: lightning.LightningModule) -> None:
    def shapes(state: dict[str, Any]) -> dict[str, Any]:
        return {name: getattr(value, "shape", None) for name, value in state.items()}

    if not path.exists():
        return
    errors = (zipfile.BadZipFile, pickle.UnpicklingError, RuntimeError, KeyError, TypeError, ValueError, EOFError)
    with contextlib.suppress(*errors), zipfile.ZipFile(path) as archive:
        whole = archive.testzip() is None  # torch.load does not look at the checksums
        if whole and shapes(torch.load(path, "cpu", weights_only=True)["state_dict"]) == shapes(module.state_dict()):
            return
    warn(f"{path}, saved by an unfinished training, is damaged or is another network's. Training starts afresh.")
    path.unlink()


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Undo Lightning's answer to Ctrl-C, which is to exit, and to ignore Ctrl-C from then on."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as error:
        if not isinstance(error.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None
