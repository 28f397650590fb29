"""Running the any-site committee over a survey of any size, a tile at a time, in one process or several."""

import collections
import multiprocessing
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor

import numpy as np
import torch
from torch import Tensor

from magnn.errors import require
from magnn.networks.anysite import AnysiteCommittee
from magnn.networks.front_end import CELL, Conditions, FrontEnd, prepare
from magnn.networks.outputs import Opinion
from magnn.networks.unet import STRIDE
from magnn.progress import Progress, silent
from magnn.storage import scratch_array
from magnn.survey import Array, Grid
from magnn.survey.resampling import resampled_shape
from magnn.survey.tiles import Window, split_into_tiles

# Cells of context around a tile. The filters reach further than the networks do, and cost far less.
_FILTER_MARGIN, _NETWORK_MARGIN = 64, 24

Job = tuple[Array, Window]


class Judge:
    """A committee set up for one survey's conditions, with a copy of its weights on a device."""

    def __init__(self, committee: AnysiteCommittee, conditions: Conditions, device: torch.device) -> None:
        self.committee, self.conditions, self.device = committee, conditions, device
        self._weights = {name: value.to(device) for name, value in committee.state_dict().items()}
        self._front_ends: dict[tuple[int, int], FrontEnd] = {}  # tiles come in at most nine shapes

    def opinion(self, prepared: Tensor, kept: Window | None = None) -> Opinion:
        """Return the verdict on the `kept` part of a prepared tile, on the device."""
        prepared, shape = prepared.to(self.device), (prepared.shape[1], prepared.shape[2])
        if shape not in self._front_ends:
            self._front_ends[shape] = FrontEnd(self.conditions, shape, self.committee.solver_steps, prepared)
        maps, inner = self._front_ends[shape](prepared), []
        for axis, part in enumerate(kept or (slice(0, shape[0]), slice(0, shape[1]))):
            start, stop = max(part.start - _NETWORK_MARGIN, 0), min(part.stop + _NETWORK_MARGIN, shape[axis])
            maps = maps.narrow(axis + 1, start, stop - start)
            inner.append((part.start - start, part.stop - part.start))
        verdict: Opinion = torch.func.functional_call(self.committee, self._weights, (maps, self.conditions))
        return Opinion(*(part.narrow(0, *inner[0]).narrow(1, *inner[1]) for part in verdict))

    def maps(self, prepared: Tensor, kept: Window | None = None) -> Tensor:
        """Return the surface, depth, sigma and probability of the `kept` part, stacked, on the device."""
        verdict, level = self.opinion(prepared, kept), self.conditions.soil.level
        chance, found = verdict.logit.sigmoid(), verdict.logit > 0
        depth, sigma = (torch.where(found, part, torch.nan) for part in (verdict.depth, verdict.sigma))
        return torch.stack([level + chance * (verdict.depth - level), depth, sigma, chance])

    def __call__(self, job: Job) -> Array:
        """Return `maps` as an array, with NaN on unsurveyed ground."""
        prepared, kept = job
        surveyed = prepared[1][kept] > 0
        if not surveyed.any():
            return np.full((4, *surveyed.shape), np.nan, np.float32)
        with torch.inference_mode():
            return np.where(surveyed, self.maps(torch.from_numpy(prepared), kept).cpu().numpy(), np.nan)


def map_in_tiles(judge: Judge, grid: Grid, tile: int, processes: int = 1, progress: Progress = silent) -> list[Array]:
    """Return the four maps of `Judge.maps` for a whole survey, working on about `tile` cells a side at once."""
    require(tile >= 32, f"model.tile={tile} is too small. Give 32 cells or more.")
    require(processes >= 1, f"model.processes={processes} is impossible. Give 1 or more.")
    shape = resampled_shape(grid, (CELL, CELL))
    tiles, maps = split_into_tiles(shape, tile, _FILTER_MARGIN, STRIDE), [scratch_array(shape) for _ in range(4)]
    jobs = ((prepare(grid, part.outer), part.kept) for part in tiles)
    answers = map(judge, jobs) if min(processes, len(tiles)) == 1 else _shared_out(judge, jobs, processes)
    for done, (part, answer) in enumerate(zip(tiles, answers, strict=True), 1):
        for whole, piece in zip(maps, answer, strict=True):
            whole[part.inner] = piece
        progress(done, len(tiles))
    return maps


_worker: Judge | None = None


def _start_worker(
    committee: AnysiteCommittee, conditions: Conditions, devices: "multiprocessing.SimpleQueue[str]", threads: int
) -> None:
    global _worker
    torch.set_num_threads(threads)
    _worker = Judge(committee, conditions, torch.device(devices.get()))


def _work(job: Job) -> Array:
    assert _worker is not None
    return _worker(job)


def _shared_out(judge: Judge, jobs: Iterable[Job], processes: int) -> Iterator[Array]:
    """Answer the jobs in order. On CUDA the processes take the GPUs in turn; on the CPU they share its threads."""
    context, device = multiprocessing.get_context("spawn"), judge.device
    devices: multiprocessing.SimpleQueue[str] = context.SimpleQueue()
    for rank in range(processes):
        devices.put(
            f"cuda:{(device.index + rank) % torch.cuda.device_count()}" if device.type == "cuda" else str(device)
        )
    arguments = (
        judge.committee,
        judge.conditions,
        devices,
        max(torch.get_num_threads() // processes, 1),
    )
    with ProcessPoolExecutor(processes, context, _start_worker, arguments) as pool:
        waiting = collections.deque[Future[Array]]()
        for job in jobs:
            waiting.append(pool.submit(_work, job))
            if len(waiting) > 2 * processes:  # bounds the tiles in memory
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
