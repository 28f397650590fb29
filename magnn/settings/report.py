"""Settings for the report."""

import math
import re
from dataclasses import dataclass
from typing import Any

from magnn.errors import require
from magnn.settings.declare import setting


@dataclass
class ReportSettings:
    enabled: bool = setting(True, "write report.html and its figures")
    title: str | None = setting(None, "heading of the report; by default the survey's file name")
    range: float | None = setting(None, "the grey scale runs this many nT to either side; by default from the readings")
    sections: Any = setting("auto", "auto (across each feature), none, [[x0,y0,x1,y1],...] or {NAME:[x0,y0,x1,y1],...}")

    def __post_init__(self) -> None:
        require(
            self.range is None or 1e-6 <= self.range <= 1e6,
            f"report.range={self.range} is impossible. Give nT above 0, such as report.range=3 for -3 to 3 nT.",
        )
        self.section_lines()

    def section_lines(self) -> dict[str, list[float]] | None:
        """Return the lines that `sections` asks for, by name; None stands for one across each feature."""
        given = self.sections
        if given in ("auto", "none", None):
            return None if given == "auto" else {}
        if not isinstance(given, dict):
            lines = given if isinstance(given, list) and all(isinstance(line, list) for line in given) else [given]
            given = {chr(ord("A") + at % 26) + str(at // 26 or ""): line for at, line in enumerate(lines)}
        for name, line in given.items():
            require(
                re.fullmatch(r"\w[\w .-]*", str(name)),
                f"report.sections cannot name a line {name}. Use letters, digits, spaces, points and hyphens.",
            )
            require(
                _is_line(line),
                f"report.sections holds {line}, which is not a line. Give two or more different points in the survey's "
                "coordinates, such as report.sections=[[0,10,20,10],[5,0,5,30]]; or give auto or none.",
            )
        return {str(name): [float(number) for number in line] for name, line in given.items()}


def _is_line(line: Any) -> bool:
    if not isinstance(line, list) or len(line) % 2:
        return False
    numbers = all(type(number) in (int, float) and math.isfinite(number) and abs(number) < 1e9 for number in line)
    return numbers and len(set(zip(line[::2], line[1::2], strict=True))) > 1
