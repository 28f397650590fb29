"""A designed filter, and the choice of its sign and delay, which the norms leave open."""

from dataclasses import dataclass

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from magnn.radar.bandwidth import ARRIVAL
from magnn.radar.windows import TINY, Windows


@dataclass(frozen=True)
class Filter:
    """`weights` (..., tap) and whole-sample `delay` (...): output[t] = Σₖ weights[k] · trace[t + delay − k]."""

    weights: Tensor
    delay: Tensor

    @classmethod
    def identity(cls, taps: int, like: Tensor) -> "Filter":
        """Return the filter that changes nothing, with the device and dtype of `like`."""
        delay = torch.tensor(taps // 2, device=like.device)
        return cls((torch.arange(taps, device=like.device) == delay).to(like.dtype), delay)

    def __call__(self, traces: Tensor) -> Tensor:
        """Filter traces (..., trace, sample). The output is 0 where the filter overhangs an end, which would ring."""
        samples, taps = traces.shape[-1], self.weights.shape[-1]
        length = next_fast_len(samples + 2 * taps, real=True)
        place = (torch.arange(taps, device=traces.device) - self.delay[..., None]) % length
        kernel = self.weights.new_zeros(*self.weights.shape[:-1], length).scatter(-1, place, self.weights)
        spectrum = torch.fft.rfft(traces, length) * torch.fft.rfft(kernel)[..., None, :]
        newest = torch.arange(samples, device=traces.device) + self.delay[..., None, None]
        convolved: Tensor = torch.fft.irfft(spectrum, length)
        return convolved[..., :samples] * ((newest >= taps - 1) & (newest < samples))


def settle(windows: Windows, weights: Tensor, like: Filter | None = None) -> Filter:
    """Return filters (group, tap) with the sign, delay and scale under which echoes keep polarity, time and energy.

    Stacking the traces on the output's spikes shows the pulse, and each spike is moved to that pulse's arrival.
    With `like`, the output is matched to that filter's instead, so that neighbouring lines or traces agree.
    """
    taps, outputs = windows.taps, windows.outputs(weights)
    lags = torch.arange(taps + taps // 2, -(taps // 2) - 1, -1, device=weights.device)
    if like is None:
        pulse = _stack(outputs**3, windows.traces, lags)
        size = pulse.abs()
        peak, at = size.max(1, keepdim=True)
        near = lags <= lags[at] + taps // 2
        chosen = ((size >= ARRIVAL * peak) & near).int().argmax(1, keepdim=True)
    else:
        pulse = _stack(outputs, like(windows.traces), lags)
        chosen = pulse.abs().argmax(1, keepdim=True)
    sign = 1 - 2 * (pulse.gather(1, chosen) < 0).to(weights.dtype)
    before, after = ((part.square().sum((1, 2)) + TINY) for part in (windows.traces * windows.valid, outputs))
    return Filter(weights * sign * (before / after).sqrt()[:, None], lags[chosen[:, 0]])


def _stack(spikes: Tensor, traces: Tensor, lags: Tensor) -> Tensor:
    """Σ spikes[t] · traces[t − lag] over each group."""
    length = next_fast_len(traces.shape[-1] + len(lags), real=True)
    cross = torch.fft.rfft(spikes.detach(), length) * torch.fft.rfft(traces.detach(), length).conj()
    by_lag: Tensor = torch.fft.irfft(cross.sum(1), length)
    return by_lag[:, lags % length]
