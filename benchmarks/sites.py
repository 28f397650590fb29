"""Every way to a depth map, scored on the reference sites; and the committees on real ground."""

from pathlib import Path
from typing import Any

from benchmarks.harness import FIELD, SITES, Tables, run_magnn, score_site, site_words

METHODS = {
    "anysite": ("predict", "", ()),
    "anysite, no contrast": ("predict", "soil.contrast", ()),
    "bescoby": ("predict", "", ("model=bescoby",)),
    "invert": ("invert", "", ()),
}
# The file names neither place nor heights, so a usual British survey is assumed.
GEOPLOT = (FIELD / "geoplot" / "28m9.CMP", "sensor=grad601", "field.intensity=49000", "field.inclination=67")


def _site_row(scratch: Path, site: str, method: str) -> dict[str, Any]:
    command, without, words = METHODS[method]
    run_magnn(command, scratch / "result", *site_words(site, without), *words, "report.enabled=false")
    found = score_site(site, scratch / "result")
    return {
        "site": site,
        "method": method,
        "rms, m": found["rms"],
        "blank map, m": found["rms_of_blank_map"],
        "F1": found["f1"],
        "depth error, m": found["depth_error"],
        "coverage": found.get("coverage"),
        "marked, %": 100 * (found["marked"] or 0.0),
    }


def _real_row(scratch: Path, contrast: str) -> dict[str, Any]:
    record = run_magnn("predict", scratch / "result", *GEOPLOT, f"soil.contrast={contrast}", "report.enabled=false")
    return {"soil.contrast": contrast, "marked as wall, %": 100 * record["results"]["marked"]}


def measure(scratch: Path) -> Tables:
    sites = [path.name for kind in ("walls", "ditches") for path in sorted(SITES.glob(f"{kind}-*"))]
    return {
        "sites": [_site_row(scratch, site, method) for site in sites for method in METHODS],
        "real-ground": [_real_row(scratch, contrast) for contrast in ("null", "-0.0003", "-0.0006", "-0.0012")],
    }
