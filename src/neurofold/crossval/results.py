"""Turn a run's predictions into its final files."""

import pandas as pd

from neurofold.evaluation.conclusion import conclude
from neurofold.evaluation.result import MethodResult, scores_by_site
from neurofold.report.figures.scores import write_run_figures
from neurofold.storage import runs
from neurofold.storage.files import write_json
from neurofold.storage.runs import Run
from neurofold.storage.tables import write_table

_ABOUT_THE_RUN = (
    *("format_version", "experiment", "dataset", "protocol", "budget", "seed"),
    *("synthetic", "classes", "shared_subjects", "excluded", "pools_windows"),
)


def write_results(run: Run, predictions: pd.DataFrame) -> None:
    """Write predictions.csv, the figures and, last, metrics.json."""
    columns = [
        "subject",
        "recording",
        "window",
        "fold",
        "label",
        *runs.probability_columns(run.info.classes),
    ]
    write_table(run.folder / runs.PREDICTIONS, predictions[[*columns, "repeat", "channel", "part"]])
    result = MethodResult(
        [Run(run.folder)]
    )  # from the table as stored, which is what every report scores
    write_run_figures(result, run.folder)
    about = {name: getattr(run.info, name) for name in _ABOUT_THE_RUN}
    if by_site := scores_by_site(result):
        about["sites"] = {site: scores.to_json() for site, scores in by_site.items()}
    write_json(
        run.folder / runs.METRICS, about | conclude(result).to_json() | result.scores.to_json()
    )
