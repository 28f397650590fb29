"""Preparing traces: marker words, time zero, wow, background and gain, planned once for a whole survey."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal

from magnn.errors import require, warn
from magnn.radar.bandwidth import ARRIVAL, measure_band
from magnn.survey.grid import Array

STEPS = ("markers", "time_zero", "dewow", "background", "gain")
_FEWEST_FOR_BACKGROUND = 8  # traces; with fewer, the background is mostly reflectors


@dataclass(frozen=True, eq=False)
class Prepared:
    """A line's `traces` (trace, sample), which of them are `live`, and the samples `usable` for design.

    It was delayed by `shift` samples and multiplied by `polarity`, and a share of it was `clipped` by the recorder.
    """

    traces: Array
    live: Array
    usable: Array
    shift: int
    polarity: int
    clipped: float


@dataclass(frozen=True, eq=False)
class Preparation:
    """What is done to every line. `period` (of the pulse) and `time_zero` are in samples.

    `direct_wave` is the wave that lines are aligned on, if one was found, and `gain` has a factor for each sample.
    From the sample `faded` on there is only noise.
    """

    steps: tuple[str, ...]
    period: float
    marker_words: int = 0
    time_zero: float = 0.0
    direct_wave: Array | None = None
    gain: Array | None = None
    faded: int | None = None

    def __call__(self, traces: Array) -> Prepared:
        """Prepare the traces of one line. Dead ones, which never change, become 0."""
        markers, samples = self.marker_words, traces.shape[1]
        live = np.ptp(traces[:, markers:], axis=1) > 0
        traces = traces * live[:, None]
        clipped = _clipped(_without_markers(traces, markers))
        usable = live[:, None] & ~clipped
        usable[:, :markers] = False
        shift, polarity = self._alignment(traces) if "time_zero" in self.steps else (0, 1)
        traces = traces * polarity
        if "markers" in self.steps:
            traces = _without_markers(traces, markers)
        if "dewow" in self.steps:
            traces = dewow(traces, self.period)
        if shift:
            source = np.arange(samples) - shift
            inside = np.clip(source, 0, samples - 1)
            traces, usable = traces[:, inside], usable[:, inside] & (source == inside)
        if self.direct_wave is not None:
            usable[:, : min(len(self.direct_wave), 2 * samples // 3)] = False
        if self.faded is not None:
            usable[:, self.faded :] = False
        if "background" in self.steps and live.any():
            traces = (traces - background(traces[live])) * live[:, None]
        if self.gain is not None:
            traces = traces * self.gain
        return Prepared(np.ascontiguousarray(traces, np.float32), live, usable, shift, polarity, float(clipped.mean()))

    def _alignment(self, traces: Array) -> tuple[int, int]:
        """The delay in samples, and the sign, that make a line's direct wave match the survey's."""
        if self.direct_wave is None:
            return 0, 1
        # Only the quiet before the wave and its first swing are matched: what follows changes with the ground.
        quiet = math.ceil(self.period)
        wave = np.pad(self.direct_wave[: -math.ceil(1.75 * self.period)], (quiet, 0))
        stack = dewow(_without_markers(traces.mean(0, keepdims=True, dtype=float), self.marker_words), self.period)[0]
        reach = len(stack) // 8
        shifted = sliding_window_view(np.pad(stack, (reach + quiet, reach))[: len(wave) + 2 * reach], len(wave))
        match = shifted @ wave
        likeness = match / (np.linalg.norm(shifted, axis=1) * np.linalg.norm(wave) + np.finfo(float).tiny)
        likeness[np.abs(match) < 0.2 * (wave @ wave)] = 0
        # An antenna turned round inverts a whole line.
        polarity = -1 if -likeness.min() > max(0.9, likeness.max() + 0.03) else 1
        best = int((polarity * likeness).argmax())
        return (reach - best, polarity) if polarity * likeness[best] > 0.7 else (0, 1)


def choose_steps(clean: object) -> tuple[str, ...]:
    """Return the steps for `auto`, `none`, one step or a list of them. They always run in the order of `STEPS`."""
    if clean == "auto" or clean is True:
        return STEPS
    if clean in ("none", None, False):
        return ()
    names = list(clean) if isinstance(clean, list | tuple) else [clean]
    for name in names:
        require(name in STEPS, f"clean={name} is no radar step. Give auto, none, or some of: {', '.join(STEPS)}.")
    return tuple(step for step in STEPS if step in names)


def plan_preparation(
    lines: Sequence[Array], steps: Sequence[str] = STEPS, marker_words: int = 0, time_zero: float | None = None
) -> Preparation:
    """Return the preparation that suits these lines, each (trace, sample). `time_zero` (samples) replaces the pick."""
    lines_blanked = [_without_markers(line, marker_words) for line in lines]
    period = measure_band(np.concatenate(lines_blanked)).period
    waves = list(filter(None, (_direct_wave(dewow(line, period), period) for line in lines_blanked)))
    arrival, wave = _typical(waves) if 2 * len(waves) >= len(lines) else (0, None)
    if time_zero is None:
        time_zero = arrival if "time_zero" in steps else 0
        if wave is None and "time_zero" in steps:
            warn("No direct wave was found, so depths count from the first sample. If wrong, give radar.time_zero.")
    if "background" in steps and all(len(line) > 1 and not np.ptp(line, axis=0).any() for line in lines_blanked):
        warn("All the traces of a line are alike, so the background was kept: nothing else would be left.")
        steps = [step for step in steps if step != "background"]
    plan = Preparation(tuple(steps), period, marker_words, time_zero, wave)
    strength = _strength(np.concatenate([plan(line).traces for line in lines]), period)
    if not strength[0]:
        return plan
    gain = _gain(strength, period) if "gain" in steps else None
    return replace(plan, gain=gain, faded=_faded(strength, arrival + math.ceil(10 * period)))


def dewow(traces: Array, period: float) -> Array:
    """Remove the offset and the drift below about a quarter of the pulse's frequency. `period` is in samples."""
    reach = math.ceil(3 * period)
    kernel = signal.windows.gaussian(2 * reach + 1, 0.75 * period).astype(traces.dtype)
    centred = traces - traces.mean(1, keepdims=True)
    padded = np.pad(centred, ((0, 0), (reach, reach)), mode="symmetric")
    return np.asarray(centred - signal.fftconvolve(padded, kernel[None] / kernel.sum(), "valid", axes=1))


def background(traces: Array) -> Array:
    """Return what a line's traces share: the mean of the middle half at each time, which a wall does not smear."""
    count = len(traces)
    if count < _FEWEST_FOR_BACKGROUND:
        warn(f"A line with fewer than {_FEWEST_FOR_BACKGROUND} live traces keeps its background.")
        return np.zeros(traces.shape[1], traces.dtype)
    return np.asarray(np.sort(traces.T)[:, count // 4 : count - count // 4].mean(1))


def _without_markers(traces: Array, words: int) -> Array:
    return np.pad(traces[:, words:], ((0, 0), (words, 0)), mode="edge") if words else traces


def _clipped(traces: Array) -> Array:
    """Samples at the recorder's limit, which shows as flat tops at the line's highest or lowest value."""
    clipped = np.zeros(traces.shape, bool)
    for limit in (traces.max(), traces.min()):
        at_limit = traces == limit
        if limit and np.count_nonzero(at_limit[:, 1:] & at_limit[:, :-1]) >= 3:
            clipped |= at_limit
    return clipped


def _direct_wave(traces: Array, period: float) -> tuple[int, Array] | None:
    """The arrival of the first strong wave, and the stacked traces up to its end, if all traces share it."""
    stack = traces.mean(0, dtype=float)
    size = np.abs(stack)
    first = int(np.argmax(size >= 0.25 * size.max()))
    span = slice(first, first + math.ceil(1.5 * period))
    shared = np.mean(stack[span] ** 2) > 0.35 * np.mean(np.square(traces[:, span], dtype=float))
    if not shared or first > len(stack) // 2:
        return None
    arrival = first + int(np.argmax(size[span] >= ARRIVAL * size[span].max()))
    return arrival, stack[: arrival + math.ceil(2 * period)]


def _typical(waves: Sequence[tuple[int, Array]]) -> tuple[int, Array]:
    """Of the direct waves with the commoner polarity, the one that arrives in the middle."""
    rising, falling = ([(at, wave) for at, wave in waves if sign * wave[at] > 0] for sign in (1, -1))
    commoner = sorted(rising if len(rising) >= len(falling) else falling, key=lambda found: found[0])
    return commoner[len(commoner) // 2]


def _strength(traces: Array, period: float) -> Array:
    """The rms of the traces at each time, made smooth and never rising."""
    power = ndimage.gaussian_filter1d(np.square(traces, dtype=float).mean(0), period, mode="reflect")
    return np.asarray(np.sqrt(np.maximum.accumulate(power[::-1])[::-1]))


def _faded(strength: Array, earliest: int) -> int | None:
    """Where echoes have sunk into the noise at the traces' end, if they ever stood well above it."""
    noise = strength[-len(strength) // 10]
    return max(int(np.argmax(strength < 2 * noise)), earliest) if strength[0] > 8 * noise > 0 else None


def _gain(strength: Array, period: float) -> Array:
    """A smooth curve that evens out the echoes, and levels off where only noise is left."""
    level = np.log(strength + 2 * strength[-1] + 0.003 * strength[0])
    level = np.exp(ndimage.gaussian_filter1d(level, period, mode="nearest"))
    return np.asarray(level[0] / level, np.float32)
