"""The shipped any-site network: a residual U-Net, conditioned on the survey by FiLM."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from magnn.errors import require
from magnn.networks.network import Network

_HIDDEN = 64
_SHARPNESS = 2.0  # of SiLU's bend: the maps are mostly smaller than its own width


class ResidualBlock(nn.Module):
    """Two convolutions added to their input, with feature-wise linear modulation (FiLM) between them."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.second = nn.Conv2d(width, width, 3, padding=1)
        self.film = nn.Linear(_HIDDEN, 2 * width)
        for layer in (self.second, self.film):
            nn.init.zeros_(layer.weight)
        nn.init.zeros_(self.film.bias)

    def forward(self, maps: Tensor, embedding: Tensor) -> Tensor:
        gain, offset = (_SHARPNESS * self.film(embedding))[..., None, None].chunk(2, 1)
        gain = gain + _SHARPNESS
        if len(maps) == 1:  # one survey: its gain goes into the weights, which saves a pass over the maps
            inner = functional.conv2d(maps, self.first.weight * gain.transpose(0, 1), offset.flatten(), padding=1)
        else:
            inner = torch.addcmul(offset, self.first(maps), gain)
        change: Tensor = self.second(functional.silu(inner, inplace=not inner.requires_grad))
        return torch.add(maps, change, alpha=1 / _SHARPNESS)


class UNet(Network):
    """A U-Net with `widths` channels on cells of 0.5 m, 1 m, 2 m and so on, for two to five levels.

    Working from half-metre cells down costs a quarter as much, and the last layer gives back the finer cells.
    """

    def __init__(self, widths: Sequence[int] = (32, 64, 96, 128)) -> None:
        super().__init__()
        require(
            2 <= len(widths) <= 5 and 0 < min(widths) <= max(widths) <= 4096,
            f"network.widths={list(widths)} is impossible. Give two to five numbers of channels.",
        )
        self.widths = [int(width) for width in widths]
        self.embed = nn.Sequential(
            nn.Linear(self.CONDITIONS, _HIDDEN), nn.SiLU(), nn.Linear(_HIDDEN, _HIDDEN), nn.SiLU()
        )
        for weight in (layer.get_parameter("weight") for layer in list(self.embed)[::2]):
            if not weight.is_meta:  # there it would import torch's compiler, which takes a second
                nn.init.kaiming_normal_(weight)
        # A faint embedding is learned last, and what the user measured would then count for little.
        self.embed.append(nn.LayerNorm(_HIDDEN))
        nn.init.constant_(self.embed[-1].get_parameter("weight"), 1.5)
        self.stem = nn.Conv2d(self.MAPS, widths[0], 4, stride=2, padding=1)
        self.encoders, self.decoders = (nn.ModuleList(map(ResidualBlock, widths[:-1])) for _ in range(2))
        self.middle = nn.ModuleList(ResidualBlock(widths[-1]) for _ in range(2))
        self.down = nn.ModuleList(nn.Conv2d(a, b, 2, stride=2) for a, b in itertools.pairwise(widths))
        self.up = nn.ModuleList(nn.Conv2d(b, a, 1) for a, b in itertools.pairwise(widths))
        self.neck = nn.Conv2d(widths[0], 2 * widths[0], 1)
        self.head = nn.Conv2d(3 * widths[0], 4 * self.OUTPUTS, 1)
        for value in self.head.parameters():
            nn.init.zeros_(value)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def features(self, maps: Tensor, embedding: Tensor) -> Tensor:
        """Return the last maps of the decoder, from those of the stem."""
        skipped = []
        for encoder, down in zip(self.encoders, self.down, strict=True):
            skipped.append(encoder(maps, embedding))
            maps = down(skipped[-1])
        for block in self.middle:
            maps = block(maps, embedding)
        for decoder, up in zip(reversed(self.decoders), reversed(self.up), strict=True):
            maps = decoder(functional.interpolate(up(maps), scale_factor=2.0).add_(skipped.pop()), embedding)
        return maps

    def outputs(self, features: Tensor) -> Tensor:
        """Return the outputs on the fine cells."""
        fine: Tensor = self.head(torch.cat([features, self.neck(features).relu_()], 1))
        # As pixel_shuffle, but it stays in the channels-last layout, which makes the copy several times faster.
        fine = fine.movedim(1, -1).unflatten(-1, (2, -1)).transpose(2, 3).flatten(1, 2).flatten(2)
        return torch.unflatten(fine, -1, (-1, self.OUTPUTS)).movedim(-1, 1)

    def forward(self, maps: Tensor, conditioning: Tensor) -> Tensor:
        maps = self.stem(maps.contiguous(memory_format=torch.channels_last))
        return self.outputs(self.features(maps, self.embed(conditioning)))
