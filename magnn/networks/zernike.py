"""Zernike moments of square windows, which do not change when the window turns."""

import math

import torch
from torch import Tensor, nn


def moment_indices(order: int) -> list[tuple[int, int]]:
    """Return the order m and repetition n ≥ 0 of each moment up to `order`. Order 7 has 20."""
    return [(m, n) for m in range(order + 1) for n in range(m % 2, m + 1, 2)]


def radial_polynomial(m: int, n: int, radius: Tensor) -> Tensor:
    """Return R_mn at radii from 0 to 1."""
    half = (m - n) // 2
    terms = [
        float((-1) ** s * math.comb(m - s, s) * math.comb(m - 2 * s, half - s)) * radius ** (m - 2 * s)
        for s in range(half + 1)
    ]
    return torch.stack(terms).sum(0)


class ZernikeMoments(nn.Module):
    """Maps windows (size², patterns) to their moments' magnitudes (moments, patterns).

    The real moments, with n = 0, keep their sign: without it a wall and a ditch would look alike.
    The window's outer corners lie on the unit circle. Quarter turns and mirrors are exactly invariant, and other
    turns nearly so.
    """

    basis: Tensor
    signed: Tensor

    def __init__(self, size: int, order: int) -> None:
        super().__init__()
        axis = (torch.arange(size, dtype=torch.float64) - (size - 1) / 2) * math.sqrt(2) / size
        y, x = (places.flatten() for places in torch.meshgrid(axis, axis, indexing="ij"))
        radius, angle, cell_area = torch.hypot(x, y), torch.atan2(y, x), 2 / size**2
        indices = moment_indices(order)
        basis = torch.stack(
            [(m + 1) / math.pi * radial_polynomial(m, n, radius) * torch.exp(-1j * n * angle) for m, n in indices]
        )
        self.register_buffer("basis", (cell_area * torch.stack([basis.real, basis.imag])).float(), persistent=False)
        self.register_buffer("signed", torch.tensor([[n == 0] for _, n in indices]), persistent=False)

    def forward(self, windows: Tensor) -> Tensor:
        """Return the moments."""
        real, imaginary = (self.basis @ windows).unbind()
        return torch.where(self.signed, real, torch.hypot(real, imaginary))
