"""The any-site committee: an ensemble that gives each cell its kind, its depths and its contrast."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from magnn.cleaning.noise import curvature_noise_level
from magnn.errors import InputError, require
from magnn.networks.checkpoint import Checkpoint
from magnn.networks.committee import Committee, Ranges, crop, measure_instrument, stored_ranges
from magnn.networks.conditioning import Conditions, Measurements, expected_anomaly
from magnn.networks.front_end import MAPS, FrontEnd
from magnn.networks.network import STRIDE, Network
from magnn.networks.outputs import LAYERS, OUTPUTS, READOUT_REACH, Calibration, combine, layers_of
from magnn.networks.unet import UNet
from magnn.survey import Grid, Setup, Soil
from magnn.survey.tiles import Window, surround

ARCHITECTURE = "anysite-kinds"


class AnysiteCommittee(Committee):
    """Independently trained `members`, and the `calibration` of their combined estimate."""

    LAYERS, MARGIN = LAYERS, 64

    def __init__(self, members: Sequence[Network], ranges: Ranges, calibration: Calibration | None = None) -> None:
        super().__init__()
        self.members, self.ranges, self.calibration = nn.ModuleList(members), ranges, calibration or Calibration()

    def conditions(self, grid: Grid, setup: Setup, soil: Soil, device: torch.device) -> Conditions:
        return Conditions(setup, grid.spacing, curvature_noise_level(grid), Measurements.of(soil), soil)

    def front_end(self, conditions: Conditions, shape: tuple[int, int], like: Tensor) -> FrontEnd:
        return FrontEnd(conditions, shape, like)

    def outputs(self, maps: Tensor, conditioning: Tensor) -> list[Tensor]:
        """Return each member's raw outputs for a batch of maps of any size."""
        batch, _, rows, columns = maps.shape
        if rows % STRIDE or columns % STRIDE:
            maps = functional.pad(maps, (0, -columns % STRIDE, 0, -rows % STRIDE))
        maps = maps.contiguous(memory_format=torch.channels_last)
        outputs = [member(maps, conditioning) for member in self.members]
        require(
            outputs[0].shape == (wanted := (batch, OUTPUTS, *maps.shape[2:])),
            f"{type(self.members[0]).__name__}.forward returned the shape {tuple(outputs[0].shape)}, and not {wanted}.",
        )
        return [each.narrow(2, 0, rows).narrow(3, 0, columns) for each in outputs]

    def forward(self, maps: Tensor, conditions: Conditions, kept: Window) -> Tensor:
        raw = self.outputs(maps.narrow(0, 0, MAPS).unsqueeze(0), conditions.vector().to(maps).unsqueeze(0))
        read = surround(kept, READOUT_REACH, maps.shape[1:])
        outputs = [crop(each.squeeze(0), read.outer) for each in raw]
        estimate = combine(outputs, conditions.soil.target, self.calibration, conditions.measured.contrasts_given)
        return crop(layers_of(estimate, conditions.soil, crop(maps[MAPS], read.outer)), read.kept)

    def measure(self, conditions: Conditions) -> dict[str, float]:
        known, soil = conditions.measured, conditions.soil
        values = measure_instrument(conditions.setup, conditions.spacing)
        values |= {name: depth for name in ("floor", "topsoil") if (depth := getattr(known, name)) is not None}
        if soil.contrast:
            values["noise"] = conditions.noise / expected_anomaly(conditions.setup, soil)
        return values

    def network_description(self) -> dict[str, Any]:
        """Return what a checkpoint says of the members. A class of the user's own is noted, and never imported."""
        first = self.members[0]
        if type(first) is UNet:
            return {"name": "unet", "widths": first.widths}
        return {"name": "own", "class": f"{type(first).__module__}.{type(first).__qualname__}"}

    def to_checkpoint(self, training: dict[str, Any]) -> Checkpoint:
        """Return the committee as plain data, with an account of its `training`."""
        network, tensors = self.network_description(), self.members.state_dict()
        if network["name"] == "unet":
            tensors = {name: value.half() for name, value in tensors.items()}  # the rounding is far below training's
        config = {"members": len(self.members), "network": network, "calibration": asdict(self.calibration)}
        return Checkpoint(ARCHITECTURE, tensors, config, {"ranges": self.ranges}, training)

    @classmethod
    def from_checkpoint(
        cls, checkpoint: Checkpoint, network: Callable[[], Network] | None = None
    ) -> "AnysiteCommittee":
        """Build a committee. `network` makes a member, and is needed only if the members are of a user's own class."""
        with checkpoint.unpacking():
            config, tensors = checkpoint.config, checkpoint.tensors
            described, count = config["network"], int(config["members"])
            if count != len({name.partition(".")[0] for name in tensors}):
                raise ValueError("its sizes disagree with its weights")
            if described["name"] == "unet":
                with torch.device("meta"):  # the stated sizes cost nothing until they are known to match
                    members: list[Network] = [UNet(described["widths"]) for _ in range(count)]
                tensors = {name: _laid_out(value.float()) for name, value in tensors.items()}
            else:
                members = [network() for _ in range(count)] if network else []
            fit = config["calibration"]
            factors = (tuple(map(float, fit[name])) for name in ("offsets", "top_sigma", "base_sigma"))
            committee = cls(members, stored_ranges(checkpoint), Calibration(float(fit["slope"]), *factors))
            if members:
                committee.members.load_state_dict(tensors, assign=described["name"] == "unet")
        if not members:
            raise InputError(
                f"{checkpoint.path} holds networks of the class {described.get('class')}, and a checkpoint never "
                "imports code. Give the --config-dir and the network=NAME that it was trained with."
            )
        return committee


def _laid_out(weight: Tensor) -> Tensor:
    return weight.contiguous(memory_format=torch.channels_last) if weight.ndim == 4 else weight
