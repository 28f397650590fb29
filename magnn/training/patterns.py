"""Drawing a Bescoby committee's input patterns and targets from a training set."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from magnn.data_gen.training_set import TrainingSet
from magnn.networks.bescoby import background_level, relief_sign
from magnn.networks.windows import WindowFeatures
from magnn.survey.resampling import fill_holes, resample


def draw_patterns(
    data: TrainingSet, scenes: Sequence[int], features: WindowFeatures, count: int, seed: int
) -> tuple[Tensor, Tensor]:
    """Return about `count` patterns as (features, patterns), and the true relief in metres under each.

    They come evenly from the scenes, which are streamed, so memory follows `count` and not the size of the set.
    """
    rng, soil = np.random.default_rng(seed), data.conditions.soil
    scenes = scenes[:count]
    patterns, reliefs = [], []
    for example in data.examples(scenes):
        readings = resample(example.readings, features.spacing)
        surveyed = np.flatnonzero(readings.surveyed)
        cells = rng.choice(surveyed, min(count // len(scenes), len(surveyed)), replace=False)
        values = torch.from_numpy(fill_holes(readings.values - background_level(example.readings)))
        patterns.append(features(features.prepare(values, data.conditions.setup), torch.from_numpy(cells)))
        rows, columns = np.unravel_index(cells, readings.shape)
        depth = example.depth.sample(columns * features.spacing[0], rows * features.spacing[1], order=0)
        reliefs.append(torch.from_numpy(relief_sign(soil) * np.nan_to_num(depth - soil.level)).float())
    return torch.cat(patterns, 1), torch.cat(reliefs)
