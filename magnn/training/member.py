"""Training one any-site network."""

import itertools
from collections.abc import Iterator
from typing import Any

import lightning
import torch
from torch import Tensor
from torch.nn import functional

from magnn.networks.outputs import decode
from magnn.networks.unet import UNets
from magnn.training.examples import Example, Examples
from magnn.training.muon import Muon


def losses(raw: Tensor, batch: Example, target: str) -> dict[str, Tensor]:
    """Return the misfits of (batch, OUTPUTS, rows, columns) outputs, each a weighted mean over cells."""
    level, weight, present = batch["level"], batch["weight"], batch["depth"].isfinite()
    opinion, truth = decode(raw, target, level), torch.where(present, batch["depth"], level)
    # A Laplace likelihood: a few hopeless scenes must not drown out the rest.
    depth = 2**0.5 * (opinion.depth - truth).abs() / opinion.sigma + opinion.sigma.log()
    surface = level + opinion.logit.sigmoid() * (opinion.depth - level)
    correction = batch["correction"].expand_as(truth)
    parts = {
        "presence": functional.binary_cross_entropy_with_logits(opinion.logit, present.float(), reduction="none"),
        "depth": 0.4 * depth * present,
        "surface": 2 * functional.huber_loss(surface, truth, reduction="none", delta=0.25),
        "contrast": 0.5
        * functional.huber_loss(opinion.correction, correction.nan_to_num(), reduction="none", delta=0.5)
        * (present & correction.isfinite()),
    }
    return {name: (part * weight).mean() for name, part in parts.items()}


class MemberTraining(lightning.LightningModule):
    """Fits `network` to `examples`, a `batch` at a time. With `anneal`, the learning rate falls to nothing."""

    def __init__(self, network: UNets, examples: Examples, batch: int, rate: float, anneal: bool) -> None:
        super().__init__()
        self.network, self.examples, self.batch, self.rate, self.anneal = network, examples, batch, rate, anneal

    def training_step(self, batch: Example, _: int) -> Tensor:
        parts = losses(self.network(batch["maps"], batch["facts"]).squeeze(1), batch, self.examples.surveys.target)
        parts["loss"] = torch.stack(list(parts.values())).sum()
        self.log_dict(parts)
        return parts["loss"]

    def configure_optimizers(self) -> Any:
        optimizer, steps = Muon(self.network.parameters(), self.rate), self.trainer.max_steps
        warm = min(40, steps / 10 + 1)

        def share(step: int) -> float:
            # The founder ends at the rate where its members begin.
            return min((step + 1) / warm, 1) * (0.4 * (1 - step / steps) if self.anneal else 1 - 0.6 * step / steps)

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, share)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


class Batches(torch.utils.data.IterableDataset[Example]):
    """This process's batches from the trainer's present step on, so that a resumed run meets new examples."""

    def __init__(self, training: MemberTraining) -> None:
        self.training = training

    def __iter__(self) -> Iterator[Example]:
        trainer, examples = self.training.trainer, self.training.examples
        size = self.training.batch * trainer.world_size
        for step in itertools.count(trainer.global_step):
            numbers = range(step * size + trainer.global_rank, (step + 1) * size, trainer.world_size)
            yield torch.utils.data.default_collate([examples[number] for number in numbers])
