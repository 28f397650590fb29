"""Reading the survey that a run names."""

from magnn.commands.run import Run
from magnn.errors import require
from magnn.formats.survey import Survey, read_survey


def load_survey(run: Run) -> Survey:
    """Read and grid the run's paths by its settings, and record them."""
    require(run.paths, f"No survey was named. Give a file or a folder: magnn {run.command} PATH.")
    with run.timed("reading"):
        survey = read_survey(run.paths)
    for path in survey.files:
        run.used_input(path)
    return survey
