"""Settings for the report."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class ReportSettings:
    enabled: bool = setting(True, "write report.html and its figures")
