"""What is sought, and the ground that it lies in."""

from dataclasses import dataclass

from magnn.errors import require

TARGETS = ("walls", "ditches", "all")
# SI contrasts to assume when none was measured: limestone in soil, and humus in subsoil.
TYPICAL_CONTRAST = {"walls": -5e-4, "ditches": 8e-4}
CONTRAST_RANGE = {"walls": (-1.5e-3, -2.5e-4), "ditches": (3e-4, 5e-3)}


class Assumed(float):
    """A default that stands in for a depth which nobody measured."""


@dataclass(frozen=True)
class Soil:
    """The target and its host.

    `target` is "walls", "ditches" (pits included) or, for `predict`, "all". `contrast` is the SI volume susceptibility
    of the target minus its host's, or None if unknown; with "all", a negative one is the walls' and a positive one the
    cuts'. Walls stand on `floor` and ditches begin at `topsoil`, in metres below ground. The any-site committee heeds
    those two only where they are given, and otherwise judges them feature by feature.
    """

    target: str = "walls"
    contrast: float | None = None
    floor: float = Assumed(1.2)
    topsoil: float = Assumed(0.5)

    def __post_init__(self) -> None:
        require(
            self.target in TARGETS, f"target={self.target} is unknown. Use target=walls, target=ditches or target=all."
        )
        require(
            self.contrast is None or 1e-7 <= abs(self.contrast) <= 0.5,
            f"soil.contrast={self.contrast} is impossible. Check its units: give the SI volume susceptibility of the "
            "target minus its host, such as -0.0005 (a meter's reading of 50 is 0.0005), or leave it out.",
        )
        require(0.1 < self.floor <= 20, f"soil.floor={self.floor} is impossible. Give metres below ground, over 0.1.")
        require(0 <= self.topsoil <= 10, f"soil.topsoil={self.topsoil} is impossible. Give metres below ground.")

    @property
    def level(self) -> float:
        """Depth of the buried surface where there is no feature, in metres."""
        return self.floor if self.target == "walls" else self.topsoil


def target_of_contrast(soil: Soil) -> str:
    """Return "walls" or "ditches": whose contrast a soil gives."""
    if soil.target != "all":
        return soil.target
    return "walls" if (soil.contrast or 0) < 0 else "ditches"
