"""The magnetometer."""

from dataclasses import dataclass

from magnn.errors import require


@dataclass(frozen=True)
class Sensor:
    """One sensor, or a vertical pair that reads lower minus upper, in nT.

    `component` is "total" (caesium, Overhauser, proton) or "vertical" (fluxgate, down positive).
    `heights` are metres above ground, in either order.
    """

    component: str
    heights: tuple[float, ...]

    def __post_init__(self) -> None:
        heights = tuple(sorted(float(height) for height in self.heights))
        object.__setattr__(self, "heights", heights)
        require(
            self.component in ("total", "vertical"),
            f"sensor.component={self.component} is unknown. Use total, or vertical for a fluxgate.",
        )
        require(
            len(heights) in (1, 2) and len(set(heights)) == len(heights) and all(0 <= h <= 50 for h in heights),
            f"sensor.heights={list(heights)} is impossible. Give one height, or two different ones, "
            "in metres above ground, such as sensor.heights=[0.3,1.3].",
        )

    @property
    def separation(self) -> float | None:
        """Metres between a gradiometer's sensors; None for a single sensor."""
        return self.heights[1] - self.heights[0] if len(self.heights) == 2 else None

    @property
    def signed_heights(self) -> tuple[tuple[float, float], ...]:
        """Each sensor's sign in the reading, with its height."""
        return tuple(zip((1.0, -1.0), self.heights, strict=False))
