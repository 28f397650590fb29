"""The field of uniformly magnetized upright prisms, in closed form (Bhattacharyya 1964)."""

import torch
from torch import Tensor

from magnn.survey import Setup

NT_PER_AM = 100.0  # μ0 / 4π, in nT per A/m


def _log(along: Tensor, across_squared: Tensor, distance: Tensor) -> Tensor:
    """log(along + distance), without the cancellation that a large negative `along` causes."""
    far = torch.log(distance + torch.where(along < 0, -along, along))  # abs() has no slope at zero
    # On the line through an edge the infinite term is the same at both of its ends, and cancels.
    across = torch.log(torch.where(across_squared > 0, across_squared, 1.0))
    return torch.where(along < 0, across - far, far)


def _angle(numerator: Tensor, denominator: Tensor) -> Tensor:
    """arctan of the ratio, finite and differentiable where either part is zero."""
    denominator = torch.where((numerator == 0) & (denominator == 0), 1.0, denominator)
    sign = torch.where(denominator < 0, -1.0, 1.0)
    return torch.atan2(numerator * sign, denominator * sign)


def corner_term(x: Tensor, y: Tensor, z: Tensor, setup: Setup) -> Tensor:
    """Return the antiderivative of the field, in nT per A/m, at a corner (x, y, up) metres from the sensor."""
    (mx, my, mz), (sx, sy, sz) = setup.magnetization_direction, setup.sensor_direction
    xx, yy, zz = x * x, y * y, z * z
    r = torch.sqrt(xx + yy + zz)
    total = -mz * sz * _angle(x * y, z * r)
    total = total + (mx * sz + mz * sx) * _log(y, xx + zz, r) + (my * sz + mz * sy) * _log(x, yy + zz, r)
    if sx or sy:
        total = total - mx * sx * _angle(y * z, x * r) - my * sy * _angle(x * z, y * r)
        total = total + (mx * sy + my * sx) * _log(z, xx + yy, r)
    return NT_PER_AM * total


def prism_field(x: Tensor, y: Tensor, prisms: Tensor, magnetization: Tensor, setup: Setup) -> Tensor:
    """Return the readings in nT, shaped (..., points), over a set of prisms.

    `x` and `y` are (..., points) positions in metres. `prisms` is (..., count, 6): least and greatest x, least and
    greatest y, then the depths of the top and the bottom. `magnetization` is (..., count), in A/m.
    Use float64: in float32 the field drowns in rounding some tens of prism widths away.
    """
    edges = prisms[..., None, :, :]
    to_x = (edges[..., 0:2] - x[..., None, None])[..., :, None, None]
    to_y = (edges[..., 2:4] - y[..., None, None])[..., None, :, None]
    depth = edges[..., 4:6][..., None, None, :]
    terms = torch.stack([sign * corner_term(to_x, to_y, -depth - h, setup) for sign, h in setup.sensor.signed_heights])
    each = -terms.sum(0).diff(dim=-1).diff(dim=-2).diff(dim=-3)[..., 0, 0, 0]
    return (each * magnetization[..., None, :]).sum(-1)
