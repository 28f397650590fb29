"""From radar lines to a stored, deconvolved cube, one line in memory at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import torch
from torch import Tensor

from magnn.devices import choose_device
from magnn.errors import require, warn
from magnn.formats.radar_line import RadarLine
from magnn.formats.reflectivity import CubeAxes, CubeWriter
from magnn.progress import Progress, silent
from magnn.radar.bandwidth import measure_band
from magnn.radar.filters import Filter
from magnn.radar.layout import Arrangement, Layout, arrange
from magnn.radar.method import SCOPES, Method
from magnn.radar.prepare import Preparation, choose_steps, plan_preparation
from magnn.radar.solvers import MinimumEntropy
from magnn.storage import atomic_file
from magnn.survey.grid import Array

LIGHT = 0.299792458  # m/ns
_DESIGN_LINES, _DESIGN_SAMPLES = 24, 2**20  # a few dozen weights are settled long before a large survey ends
_SCORED_TRACES = 64  # of each line
_LEAST_RISE = 1.02


@dataclass(frozen=True, eq=False)
class CubeResult:
    """How a cube was made. `period` is the pulse's, in ns, and the norms are means over traces."""

    axes: CubeAxes
    lines: list[RadarLine]
    preparation: Preparation
    solver: MinimumEntropy
    period: float
    norm_before: float
    norm_after: float


def make_cube(
    lines: Sequence[RadarLine],
    path: Path | str,
    layout: Layout | None = None,
    method: Method | None = None,
    *,
    velocity: float = 0.1,
    clean: str | Sequence[str] = "auto",
    time_zero: float | None = None,
    device: str = "auto",
    progress: Progress = silent,
) -> CubeResult:
    """Prepare and deconvolve parallel lines, and write them to `path`, which `open_cube` and xarray read.

    `velocity` is in m/ns. `time_zero`, in ns from the first sample, replaces the pick of the direct wave.
    `clean` is `auto`, `none` or some of the steps `markers`, `time_zero`, `dewow`, `background` and `gain`.
    """
    layout, method, target = layout or Layout(), method or Method(), choose_device(device)
    require(0.01 <= velocity <= 0.3, f"radar.velocity={velocity} must be 0.01 to 0.3 m/ns. Most soils are near 0.1.")
    grid = arrange(lines, layout)
    lines = [placed.line for placed in grid.lines]
    interval = lines[0].interval
    last = (grid.samples - 2) * interval
    require(time_zero is None or -last <= time_zero <= last, f"radar.time_zero={time_zero} must be under {last:g} ns.")

    sample = _design_sample(grid)
    markers = max(line.marker_words for line in lines)
    prepare = plan_preparation(sample, choose_steps(clean), markers, time_zero and time_zero / interval)
    solver, shared, period = _design(sample, prepare, method, target)
    axes = CubeAxes(
        *(len(lines), grid.traces, grid.samples),
        *(layout.line_spacing, grid.trace_spacing, interval, prepare.time_zero * interval, velocity),
        *(layout.direction[-1], grid.start, layout.origin, layout.crs, layout.rotation),
    )
    notes = {"solver": method.solver, "damping": float(solver.damping), "steps": " ".join(prepare.steps) or "none"}
    norms, clipped = np.zeros(3), 0.0
    with atomic_file(Path(path)) as scratch, h5py.File(scratch, "w") as file, torch.no_grad():
        writer = CubeWriter(file, axes, solver.taps, SCOPES[method.scope], notes)
        writer.put((), gain=1 if prepare.gain is None else prepare.gain)
        for number, placed in enumerate(grid.lines):
            raw = placed.read(grid.samples)
            prepared = prepare(raw)
            traces, usable = torch.from_numpy(prepared.traces).to(target), torch.from_numpy(prepared.usable).to(target)
            found, result = deconvolve_line(solver, shared, method.scope, traces, usable)
            where = (number, placed.columns)
            writer.put(where, raw=raw, reflectivity=result.cpu().numpy(), surveyed=np.ptp(raw[:, markers:], axis=1) > 0)
            writer.put(where[:1], shift=prepared.shift)
            writer.put(where[: len(SCOPES[method.scope])], filters=found.weights.cpu(), delay=found.delay.cpu())
            norms += _norm_sums(solver, traces, result, usable)
            clipped += prepared.clipped / len(lines)
            progress(number + 1, len(lines))
    before, after = norms[:2] / max(norms[2], 1)
    if clipped > 1e-3:
        warn(f"{clipped:.1%} of the samples are clipped. They did not shape the filter, but may ring in the result.")
    if after <= _LEAST_RISE * before:
        warn(
            f"Deconvolution made the traces no spikier: the {solver.norm_name} went from {before:.3g} to {after:.3g}. "
            "They may be mostly noise, or sharp already. Try other solver.taps or solver.damping."
        )
    return CubeResult(axes, lines, prepare, solver, period * interval, float(before), float(after))


def deconvolve_line(
    solver: MinimumEntropy, shared: Filter, scope: str, traces: Tensor, usable: Tensor
) -> tuple[Filter, Tensor]:
    """Return the filters of one line and its reflectivity. Filters of its own start from the survey's `shared` one."""
    if scope == "survey":
        return shared, shared(traces)
    groups, mask = (traces, usable) if scope == "line" else (traces[:, None], usable[:, None])
    found = solver.design(groups, mask, like=shared)
    return found, found(groups).reshape(traces.shape)


def velocity_of(permittivity: float) -> float:
    """Return the pulse's speed in m/ns, in ground of this relative permittivity."""
    require(1 <= permittivity <= 100, f"radar.permittivity={permittivity} must be 1 (air) to 100. Most soils are near 9.")
    return LIGHT / math.sqrt(permittivity)


def _design_sample(grid: Arrangement) -> list[Array]:
    """Evenly spread traces of evenly spread lines, of a size that does not grow with the survey."""
    chosen = np.unique(np.linspace(0, len(grid.lines) - 1, _DESIGN_LINES).round().astype(int))
    most = max(16, _DESIGN_SAMPLES // (len(chosen) * grid.samples))
    lines = (grid.lines[number].read(grid.samples) for number in chosen)
    return [line[:: math.ceil(len(line) / most)].copy() for line in lines]


def _design(
    sample: Sequence[Array], prepare: Preparation, method: Method, device: torch.device
) -> tuple[MinimumEntropy, Filter, float]:
    """The solver, the survey's filter, and the period of the echoes in samples."""
    parts = [prepare(line) for line in sample]
    traces, usable = np.concatenate([part.traces for part in parts]), np.concatenate([part.usable for part in parts])
    require(
        traces[usable].any(),
        "The lines hold no echoes: every trace is flat, or all are alike and went with the background. "
        "Check radar.channel, or leave that step out with clean=[markers,time_zero,dewow,gain].",
    )
    band = measure_band(traces, usable)
    solver = method.build(band, traces.shape[1])
    with torch.no_grad():
        shared = solver.design(torch.from_numpy(traces).to(device), torch.from_numpy(usable).to(device))
    require(
        shared.weights.any(),
        f"No trace has {solver.taps} samples in a row clear of the direct wave and of clipping. Lower solver.taps.",
    )
    return solver, shared, band.period


def _norm_sums(solver: MinimumEntropy, before: Tensor, after: Tensor, usable: Tensor) -> Array:
    """The norms of some of a line's live traces, summed before and after, and their number."""
    some = slice(None, None, math.ceil(len(before) / _SCORED_TRACES))
    scored = usable[some] & (after[some] != 0)
    sums = [solver.norm(traces[some] * scored).sum().item() for traces in (before, after)]
    return np.array([*sums, scored.any(1).sum().item()])
