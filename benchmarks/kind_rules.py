"""What each number of the committee's readout trades, on generated surveys that serve for nothing else."""

from pathlib import Path

import numpy as np
import torch

from benchmarks.harness import Tables
from benchmarks.unseen import figures
from magnn import DepthMap, Grid, MixedSites, Soil
from magnn.networks.anysite import AnysiteCommittee
from magnn.networks.cells import CELL
from magnn.networks.estimate import choose_checkpoint
from magnn.networks.outputs import KindRules, choose_kinds, kind_chances
from magnn.training.data import Examples
from magnn.training.kind_scores import KindTally, tally_kinds

COUNT, SEED = 300, (992,)
TRIED = {"marking": (0.3, 0.5), "iron_weight": (1, 3), "burnt_core": (0, 0.5)}


def _tally(chances: torch.Tensor, truth: Grid, rules: KindRules) -> KindTally:
    kind, blank = truth.with_values(choose_kinds(chances, rules)[0].numpy()), truth.with_values(truth.values * np.nan)
    return tally_kinds(DepthMap(Soil("all"), kind, blank, kind=kind), truth, blank, blank)


def measure(scratch: Path) -> Tables:
    committee, examples = AnysiteCommittee.from_checkpoint(choose_checkpoint()), Examples(MixedSites(1, 1), SEED)
    variants = {"as shipped": KindRules()}
    variants |= {f"{name}={value}": KindRules(**{name: value}) for name, values in TRIED.items() for value in values}
    tallies: dict[str, list[KindTally]] = {name: [] for name in variants}
    for example in map(examples.unflipped, range(COUNT)):
        with torch.inference_mode():
            outputs = committee.outputs(example["maps"][None], example["conditioning"][None])
            chances = kind_chances([output[0] for output in outputs], committee.calibration)
        truth = Grid(example["kind"].where(example["weight"] > 0, torch.nan).numpy(), (CELL, CELL))
        for name, rules in variants.items():
            tallies[name].append(_tally(chances, truth, rules))
    shown = "wall F1", "cut F1", "false marks", "burnt found", "burnt right", "iron found"
    return {"kind-rules": [{"rules": name} | figures(each, *shown) for name, each in tallies.items()]}
