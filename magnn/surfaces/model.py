"""The readings over a buried surface, as a smooth function of its relief."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from magnn.physics.layer import VolumeOperator, layer_kernel
from magnn.survey import Setup, Soil

REACH = 16.0  # m; a cell's field is cut off this far away, or at five times its greatest distance from the sensor


class SurfaceModel(nn.Module):
    """Turns a map of relief into readings, in nT for each A/m of magnetization.

    Relief is a ditch's depth below the topsoil, or a wall's height above its floor: metres, from 0 to `limit`.
    It has `shape` cells of `spacing` (dx, dy), and a reading lies over every `stride`-th (row, column) of them.

    The earth is a few layers of voxels. Each voxel's share is a polynomial in the relief, chosen so that a column's
    field is exact whenever it ends on a layer's boundary. That needs half the layers that plain fractions do, and
    leaves no kinks for a descent to catch on.
    """

    _shares: Tensor

    def __init__(
        self,
        setup: Setup,
        soil: Soil,
        spacing: tuple[float, float],
        shape: tuple[int, int],
        limit: float,
        stride: tuple[int, int] = (1, 1),
    ) -> None:
        super().__init__()
        self.setup, self.spacing, self.shape, self.limit, self.stride = setup, spacing, shape, limit, stride
        downwards = 1.0 if soil.target == "ditches" else -1.0
        # The field varies evenly with the logarithm of the distance, which a cell's width keeps from zero.
        lift = setup.sensor.heights[0] + min(spacing)
        self.distance = soil.level + lift
        self.recession = downwards / self.distance
        self._span = math.log1p(self.recession * limit)
        # Walls need more layers: the sharp field of their tops must not leak into that of their feet.
        count = min(math.ceil(1.5 + (1.6 if downwards > 0 else 3.2) * abs(self._span)), 7)
        nodes = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
        depths = self.distance * np.exp(self._span * nodes) - lift
        lagrange = np.linalg.inv(nodes[1:, None] ** np.arange(1, count + 1))  # power, node
        shares = lagrange[:, ::-1].cumsum(1).T  # layer, power; the layer furthest from the level comes first
        self.levels = torch.from_numpy(np.sort(depths))
        self.register_buffer("_shares", torch.from_numpy((shares[::-1] if downwards > 0 else shares).copy()))
        reach = max(REACH, 5 * (soil.level + setup.sensor.heights[0]))
        self.voxels = VolumeOperator(setup, spacing, shape, self.levels, reach)

    @property
    def reading_spacing(self) -> tuple[float, float]:
        """The readings' dx and dy, in metres."""
        return self.spacing[0] * self.stride[1], self.spacing[1] * self.stride[0]

    def remoteness(self, relief: Tensor) -> Tensor:
        """Return the surface's distance from the sensor, as a multiple of that of featureless ground."""
        return 1 + relief * self.recession

    def shares(self, relief: Tensor) -> Tensor:
        """Return each voxel's share of the magnetization, as (layers, *relief.shape)."""
        position = self.remoteness(relief).log() / self._span
        powers = [position]
        for _ in range(len(self._shares) - 1):
            powers.append(powers[-1] * position)
        shares: Tensor = torch.tensordot(self._shares.to(relief), torch.stack(powers), 1)
        return shares

    def forward(self, relief: Tensor) -> Tensor:
        """Return the readings over (rows, columns) of relief."""
        readings: Tensor = self.voxels(self.shares(relief))
        return readings[:: self.stride[0], :: self.stride[1]]

    def pull_back(self, relief: Tensor, readings: Tensor) -> Tensor:
        """Apply the transpose of the Jacobian at `relief`. It is what autograd gives, without the graph."""
        spread = readings.new_zeros(self.shape)
        spread[:: self.stride[0], :: self.stride[1]] = readings
        by_power = torch.tensordot(self._shares.to(relief).T, self.voxels.adjoint(spread), 1)
        remoteness = self.remoteness(relief)
        position, total = remoteness.log() / self._span, torch.zeros_like(relief)
        for power in range(len(by_power), 0, -1):
            total = total.mul_(position).add_(by_power[power - 1], alpha=power)
        return total / remoteness * (self.recession / self._span)

    def column_fields(self, reliefs: Tensor, half: tuple[int, int]) -> Tensor:
        """Return the field of one cell at each of `reliefs`, over the cells up to `half` (rows, columns) from it."""
        layers = layer_kernel(self.setup, self.spacing, half, self.levels[:-1], self.levels[1:])
        fields: Tensor = torch.tensordot(self.shares(reliefs.cpu().double()).T, layers, 1)
        return fields
