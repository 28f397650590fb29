"""`magnn clean`, which is also the first stage of every magnetic command."""

from magnn.cleaning.pipeline import Cleaned, clean
from magnn.commands.publish import publish_raster, publish_report
from magnn.commands.reading import load_survey
from magnn.commands.run import Run
from magnn.formats.survey import Survey


def execute(run: Run) -> None:
    """Mosaic, grid and clean the readings."""
    clean_survey(run, load_survey(run))
    publish_report(run)


def clean_survey(run: Run, survey: Survey) -> Cleaned:
    """Clean by the run's settings, and write the readings before and after."""
    with run.timed("cleaning"):
        cleaned = clean(survey.grid, run.settings.clean)
    run.results["noise"] = cleaned.noise
    publish_raster(run, "readings", survey.grid)
    publish_raster(run, "cleaned", cleaned.grid)
    return cleaned
