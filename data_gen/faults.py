"""What walking, logging and cleaning do to readings."""

import math

import numpy as np
from scipy import ndimage

from magnn.data_gen.chance import Random, log_uniform, smooth_field
from magnn.data_gen.noise import white_noise
from magnn.survey import Array, Grid


def spoil(rng: Random, grid: Grid, anomaly: float, white: float, ugly: bool) -> tuple[Grid, Array | None]:
    """Return the readings with `white` nT of noise, perhaps with holes, and if `ugly` with faults along the lines.

    The faults are sized against `anomaly`, a typical feature's peak in nT. If the readings were clipped, the second
    value is 1 or -1 where they sit at a bound.
    """
    dx, dy = grid.spacing
    along_x = dx < dy or (dx == dy and rng.random() < 0.5)
    lines = grid.values if along_x else grid.values.T
    noise = white_noise(rng, grid, white)
    noise = noise if along_x else noise.T
    step = min(dx, dy)
    lines = _walk(rng, lines, noise, step, anomaly) if ugly else lines + noise
    values = (lines if along_x else lines.T).astype(np.float32)
    legacy = ugly and step > 0.45 and rng.random() < 0.5  # an old survey, kept only as a processed picture
    if rng.random() < (0.6 if legacy else 0.35 if max(dx, dy) < 0.3 else 0.1 * ugly):  # already smoothed
        width = rng.uniform(0.1, max(0.5, 0.7 * step))
        values = ndimage.gaussian_filter(values, (width / dy, width / dx))
    if ugly and rng.random() < (0.7 if legacy else 0.15):
        values += _swells(rng, grid.with_values(values))
    if legacy and rng.random() < 0.4:  # a grey scale that is not linear
        middle = np.median(values)
        limit = np.percentile(abs(values - middle), 95) * log_uniform(rng, 0.8, 3)
        values = (middle + limit * np.arcsinh((values - middle) / limit)).astype(np.float32)
    clipped = None
    if rng.random() < (0.5 if legacy else 0.12):  # the instrument's range, or an export cut to its grey scale
        tail = log_uniform(rng, 0.4, 7) if legacy else log_uniform(rng, 0.05, 5)
        low, high = np.percentile(values, [tail, 100 - tail * log_uniform(rng, 0.4, 2.5)])
        low, high = (-max(-low, high), max(-low, high)) if rng.random() < 0.6 else (low, high)
        clipped = (values > high).astype(np.int8) - (values < low)
        values = values.clip(low, high)
    if rng.random() < 0.3:
        values[_holes(rng, grid)] = np.nan
    return grid.with_values(values), clipped


def _swells(rng: Random, grid: Grid) -> Array:
    """Broad changes of level, which levelling left or made. Strong anomalies pull their whole neighbourhood over."""
    sizes = abs(grid.values - np.median(grid.values))
    usual, (dx, dy), width = np.percentile(sizes, 80), grid.spacing, rng.uniform(3, 12)
    busy = ndimage.uniform_filter(np.minimum(sizes, 3 * usual), (round(width / dy) + 1, round(width / dx) + 1))
    drifting = usual * log_uniform(rng, 0.08, 0.7) * smooth_field(rng, grid.shape, width / max(dx, dy))
    return np.asarray(drifting + busy * rng.normal(-0.4, 0.6) * (rng.random() < 0.6), np.float32)


def _walk(rng: Random, lines: Array, noise: Array, step: float, anomaly: float) -> Array:
    """Add the faults of a survey whose rows are its lines, read every `step` metres."""
    count, length = lines.shape
    heading = (1 - 2 * (np.arange(count)[:, None] // rng.choice([1, 1, 2]) % 2)).astype(np.float32)

    def each_line() -> Array:
        return rng.standard_normal((count, 1), np.float32)

    def wander(metres: float) -> Array:
        rough = ndimage.gaussian_filter1d(rng.standard_normal(lines.shape, np.float32), min(metres / step, 12), axis=1)
        return np.asarray(rough / rough.std())

    if rng.random() < 0.5:  # stagger
        shift = (heading * rng.uniform(-0.1, 0.1) + each_line() * rng.uniform(0, max(0.08, 0.25 * step))) / step
        at = np.clip(np.arange(length) + shift, 0, length - 1.001)
        before, after = (np.take_along_axis(lines, at.astype(int) + ahead, 1) for ahead in (0, 1))
        lines = before + (after - before) * (at % 1)
    lines = lines + noise
    if rng.random() < 0.5:  # stripes, and their drift along a line
        slope = np.linspace(-1, 1, length) * each_line()
        lines += (
            anomaly
            * log_uniform(rng, 0.01, 0.2)
            * (each_line() * rng.random() + heading * rng.random() + slope * rng.random())
        )
    if rng.random() < 0.5:  # the sway of a carried sensor
        lines += anomaly * log_uniform(rng, 0.02, 0.4) * wander(log_uniform(rng, 0.15, 2))
    if rng.random() < 0.3:  # streaks, where the sensor tilted for some strides
        for _ in range(rng.poisson(count * log_uniform(rng, 0.1, 1.5))):
            bump = np.exp(-(((np.arange(length) - rng.integers(length)) * step / log_uniform(rng, 1.5, 12)) ** 4))
            lines[rng.integers(count)] += anomaly * rng.laplace(0, 0.25) * bump
    if rng.random() < 0.12:  # the walker's gait
        phase = np.arange(length) * step * math.tau / rng.uniform(0.7, 1.8) + each_line() * log_uniform(rng, 0.3, 5)
        lines += anomaly * log_uniform(rng, 0.02, 0.2) * np.sin(phase)
    if rng.random() < 0.3:  # the logger's own averaging
        lines = ndimage.gaussian_filter1d(lines, rng.uniform(0.06, 0.22) / step, axis=1)
    if rng.random() < 0.25:  # plain destriping, which takes some of the signal with it
        lines -= np.median(lines, axis=1, keepdims=True)
    if rng.random() < 0.15:  # a step between squares
        lines[rng.integers(count) :, : rng.integers(length) + 1] += anomaly * rng.normal(0, 0.2)
    if rng.random() < 0.25:
        spikes = rng.poisson(lines.size * log_uniform(rng, 1e-4, 3e-3))
        lines[rng.integers(count, size=spikes), rng.integers(length, size=spikes)] += anomaly * rng.normal(0, 3, spikes)
    if rng.random() < 0.1:  # despiking, which leaves no plateau to be found
        lines = (limit := anomaly * log_uniform(rng, 6, 40)) * np.tanh(lines / limit)
    return lines


def _holes(rng: Random, grid: Grid) -> Array:
    """Trees and walls, a ragged or slanting edge, missed lines and dropped readings."""
    (rows, columns), (dx, dy) = grid.shape, grid.spacing
    y, x = np.arange(rows)[:, None] * dy, np.arange(columns) * dx
    holes = np.zeros(grid.shape, bool)
    if rng.random() < 0.5:
        turn = rng.uniform(0, math.tau) if rng.random() < 0.6 else math.pi / 2 * rng.integers(4)
        outwards = (x - x.mean()) * math.cos(turn) + (y - y.mean()) * math.sin(turn)
        holes |= outwards + rng.uniform(0, 1.5) * smooth_field(rng, grid.shape, rng.uniform(2, 10)) > rng.uniform(4, 18)
    for _ in range(rng.poisson(1.2)):
        east, north = (abs(at - rng.uniform(0, at.max())) / log_uniform(rng, 0.5, 6) for at in (x, y))
        holes |= (np.maximum(east, north) if rng.random() < 0.5 else np.hypot(east, north)) < 1
    if rng.random() < 0.25:
        (holes if dx < dy else holes.T)[rng.integers(min(rows, columns), size=rng.integers(1, 4))] = True
    if rng.random() < 0.25:
        holes |= rng.random(grid.shape) < log_uniform(rng, 0.002, 0.1)
    return holes
