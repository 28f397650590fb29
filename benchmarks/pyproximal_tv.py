"""The peer: TV deconvolution by PyProximal's primal-dual method, set up to be as fast as it can be.

It runs in the readings' precision, and the convolution keeps its spectrum between calls.
"""

import math
from collections.abc import Callable

import numpy as np
import pylops
import pyproximal
from scipy import fft

from magnn.survey import Array


def _convolution(kernel: Array, shape: tuple[int, ...]) -> tuple[pylops.LinearOperator, float]:
    """The linear convolution with a centred kernel, divided by its greatest gain; and that gain."""
    half = [size // 2 for size in kernel.shape]
    padded = [fft.next_fast_len(max(n + h, 2 * h + 1), real=True) for n, h in zip(shape, half, strict=True)]
    whole = np.pad(kernel, [(0, p - k) for p, k in zip(padded, kernel.shape, strict=True)])
    spectrum = fft.rfft2(np.roll(whole, [-h for h in half], (0, 1)))
    gain = float(abs(spectrum).max())

    def product(factor: Array) -> Callable[[Array], Array]:
        rows, columns = shape
        return lambda x: fft.irfft2(fft.rfft2(x.reshape(shape), padded) * factor, padded)[:rows, :columns].ravel()

    size = math.prod(shape)
    forward, adjoint = product(spectrum / gain), product(spectrum.conj() / gain)
    return pylops.FunctionOperator(forward, adjoint, size, size, dtype=kernel.dtype.name), gain


def primal_dual_tv(
    readings: Array,
    kernel: Array,
    weight: float,
    iterations: int,
    *,
    bounds: tuple[float, float] = (0.0, math.inf),
    sparsity: float = 0.0,
    step: float = 100.0,
    balance: float = 0.1,
    callback: Callable[[Array], object] | None = None,
    stock: bool = False,
) -> Array:
    """Return f in A/m after `iterations` on ½ ‖kernel ∗ f − readings‖² + `weight` Σ |∇f| + `sparsity` Σ f.

    `readings` are in nT with no holes, and `kernel` is centred and in nT per A/m, as `layer_kernel` returns it.
    ∇ takes differences between neighbouring cells. `step` is the primal step for a kernel of unit gain, and `balance`
    scales the differences against that kernel: both change only the speed. `callback` sees each iteration's map.
    With `stock`, the convolution is PyLops' own, which transforms the kernel again on every call.
    """
    shape, size, dtype = readings.shape, readings.size, readings.dtype
    blur, gain = _convolution(kernel.astype(dtype), shape)
    if stock:
        middle = kernel.shape[0] // 2, kernel.shape[1] // 2
        blur = pylops.signalprocessing.Convolve2D(shape, kernel / gain, middle, dtype=dtype.name)
    differences = pylops.Gradient(shape, sampling=1 / balance, kind="forward", dtype=dtype.name)
    terms = [pyproximal.L2(b=readings.ravel() / gain), pyproximal.L21(2, sigma=weight / gain**2 / balance)]
    found: Array = pyproximal.optimization.primaldual.PrimalDual(
        pyproximal.Box(*bounds),
        pyproximal.VStack(terms, nn=[size, 2 * size]),
        pylops.VStack([blur, differences], dtype=dtype.name),
        np.zeros(size, dtype),
        tau=step,
        mu=0.99 / step / max(1 + balance**2, 8.1 * balance**2),
        z=np.full(size, sparsity / gain**2, dtype) if sparsity else None,
        niter=iterations,
        callback=callback and (lambda x: callback(x.reshape(shape))),
    )
    return found.reshape(shape)
