"""Running a committee over a survey of any size, a tile at a time, in one process or several."""

import collections
import contextlib
import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from magnn.errors import require
from magnn.networks.cells import CELL, prepare
from magnn.networks.committee import Committee, crop
from magnn.networks.network import STRIDE
from magnn.progress import Progress, silent
from magnn.storage import page_out_scratch, scratch_array
from magnn.survey import Array, Grid
from magnn.survey.resampling import resampled_shape
from magnn.survey.tiles import Window, split_into_tiles, surround

_FILTER_MARGIN = 64  # cells of context around a tile, for the front end

Job = tuple[Array, Window]


class Predictor:
    """A committee set up for one survey's conditions, with a copy of its weights on a device.

    With `bfloat16`, the networks run in mixed precision. The front end and the readout never do.
    """

    def __init__(self, committee: Committee, conditions: Any, device: torch.device, bfloat16: bool = False) -> None:
        self.committee, self.conditions, self.device, self.bfloat16 = committee, conditions, device, bfloat16
        self._weights = {name: value.to(device) for name, value in committee.state_dict().items()}
        self._front_ends: dict[tuple[int, int], Callable[[Tensor], Tensor]] = {}

    def maps(self, prepared: Tensor, kept: Window | None = None, **options: Any) -> Tensor:
        """Return the committee's layers for the `kept` part of a prepared tile, on the device."""
        prepared, shape = prepared.to(self.device), (prepared.shape[1], prepared.shape[2])
        if shape not in self._front_ends:
            if len(self._front_ends) == 3:  # a row of tiles has at most three shapes
                self._front_ends.clear()
            self._front_ends[shape] = self.committee.front_end(self.conditions, shape, prepared)
        seen = surround(kept or (slice(0, shape[0]), slice(0, shape[1])), self.committee.MARGIN, shape)
        arguments = crop(self._front_ends[shape](prepared), seen.outer), self.conditions, seen.kept
        with torch.autocast(self.device.type, torch.bfloat16) if self.bfloat16 else contextlib.nullcontext():
            layers: Tensor = torch.func.functional_call(self.committee, self._weights, arguments, options)
        return layers

    def __call__(self, job: Job) -> Array:
        """Return `maps` as an array, with NaN on unsurveyed ground."""
        prepared, kept = job
        surveyed = prepared[1][kept] > 0
        if not surveyed.any():
            return np.full((len(self.committee.LAYERS), *surveyed.shape), np.nan, np.float32)
        with torch.inference_mode():
            layers = self.maps(torch.from_numpy(prepared), kept).cpu().numpy()
        return layers if surveyed.all() else np.where(surveyed, layers, np.nan)


def map_in_tiles(
    predictor: Predictor,
    grid: Grid,
    tile: int,
    processes: int = 1,
    progress: Progress = silent,
    clipped: Grid | None = None,
) -> dict[str, Array]:
    """Return the committee's layers for a whole survey, working on about `tile` cells a side at once."""
    require(tile >= 32, f"model.tile={tile} is too small. Give 32 cells or more.")
    require(processes >= 1, f"model.processes={processes} is impossible. Give 1 or more.")
    shape = resampled_shape(grid, (CELL, CELL))
    tiles = split_into_tiles(shape, tile, _FILTER_MARGIN, STRIDE)
    maps = {name: scratch_array(shape) for name in predictor.committee.LAYERS}
    jobs = ((prepare(grid, part.outer, clipped), part.kept) for part in tiles)
    answers = map(predictor, jobs) if min(processes, len(tiles)) == 1 else _shared_out(predictor, jobs, processes)
    for done, (part, answer) in enumerate(zip(tiles, answers, strict=True), 1):
        for whole, piece in zip(maps.values(), answer, strict=True):
            whole[part.inner] = piece
        page_out_scratch()
        progress(done, len(tiles))
    return maps


_worker: Predictor | None = None


def _start_worker(
    committee: Committee, conditions: Any, bfloat16: bool, devices: "multiprocessing.SimpleQueue[str]", threads: int
) -> None:
    global _worker
    torch.set_num_threads(threads)
    _worker = Predictor(committee, conditions, torch.device(devices.get()), bfloat16)


def _work(job: Job) -> Array:
    assert _worker is not None
    return _worker(job)


def _shared_out(predictor: Predictor, jobs: Iterable[Job], processes: int) -> Iterator[Array]:
    """Answer the jobs in order. On CUDA the processes take the GPUs in turn; on the CPU they share its threads."""
    context, device = multiprocessing.get_context("spawn"), predictor.device
    devices: multiprocessing.SimpleQueue[str] = context.SimpleQueue()
    for rank in range(processes):
        devices.put(
            f"cuda:{(device.index + rank) % torch.cuda.device_count()}" if device.type == "cuda" else str(device)
        )
    threads = max(torch.get_num_threads() // processes, 1)
    arguments = predictor.committee, predictor.conditions, predictor.bfloat16, devices, threads
    with ProcessPoolExecutor(processes, context, _start_worker, arguments) as pool:
        waiting = collections.deque[Future[Array]]()
        for job in jobs:
            waiting.append(pool.submit(_work, job))
            if len(waiting) > 2 * processes:  # bounds the tiles in memory
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
