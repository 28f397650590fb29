"""Settings for the cleaning steps."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class CleaningSettings:
    traverse: str = setting("auto", "the axis that the lines were walked along: x, y or auto")
    square: list[float] | None = setting(None, "metres: the side of a survey square, or [x,y]; else found")
    clip: float | None = setting(None, "nT: the instrument's range, if the file does not give it")
    spike_threshold: float | None = setting(None, "nT by which a spike stands out; else set by the noise")
    max_shift: float = setting(1.5, "metres that a line may be moved along itself")
    trend_width: float = setting(60.0, "metres: only a regional field broader than this is removed")
    plough_direction: float | None = setting(None, "degrees clockwise from +y, for the step plough; else found")
