"""Running Lightning quietly and resumably."""

import datetime
import logging
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning
from filelock import FileLock
from lightning.pytorch.callbacks import Callback, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from torch.utils.data import DataLoader

from magnn.devices import choose_device
from magnn.progress import Progress, silent


@dataclass(frozen=True)
class FitOptions:
    """Where and how to train.

    `state` is a folder for this very training: a killed run resumes from it, and a finished one removes it.
    `curves` is the CSV file to write the logged values to. `save_every` is in seconds.
    """

    state: Path
    curves: Path | None = None
    device: str = "auto"
    processes: int = 1
    nodes: int = 1
    save_every: float = 30.0
    progress: Progress = silent


class _Reporter(Callback):
    def __init__(self, progress: Progress) -> None:
        self.progress = progress

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any) -> None:
        self.progress(trainer.global_step, trainer.max_steps)


def fit(module: lightning.LightningModule, loader: DataLoader[Any], steps: int, options: FitOptions) -> None:
    """Train `module` in place for `steps` optimiser steps, from the saved state if there is one."""
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    device, state = choose_device(options.device), options.state
    with FileLock(state.with_name(state.name + ".lock")), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        interval = datetime.timedelta(seconds=options.save_every)
        saver = ModelCheckpoint(state, "last", train_time_interval=interval, enable_version_counter=False)
        trainer = lightning.Trainer(
            accelerator=device.type,
            devices=1,
            max_steps=steps,
            max_epochs=-1,
            logger=CSVLogger(state, name="curves"),
            log_every_n_steps=max(steps // 200, 1),
            callbacks=[saver, _Reporter(options.progress)],
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        last = state / "last.ckpt"
        trainer.fit(module, loader, ckpt_path=last if last.exists() else None)
        shutil.rmtree(state, ignore_errors=True)
