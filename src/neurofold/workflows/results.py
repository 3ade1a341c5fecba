"""Turn a run's predictions into its final files."""

import pandas as pd

from neurofold.evaluation.figures import write_run_figures
from neurofold.evaluation.scoring import score
from neurofold.storage import runs
from neurofold.storage.files import write_json
from neurofold.storage.runs import Run
from neurofold.storage.tables import write_table


def write_results(run: Run, predictions: pd.DataFrame) -> None:
    info = run.info
    columns = ["subject", "recording", "window", "fold", "label", *runs.probability_columns(info.classes)]
    predictions = predictions[[*columns, "repeat", "channel", "part"]].reset_index(drop=True)
    write_table(run.folder / runs.PREDICTIONS, predictions)
    scores = score(predictions, info.classes, info.aggregation, info.seed)
    write_run_figures(info, predictions, scores, run.folder)
    about = ("format_version", "experiment", "dataset", "protocol", "budget", "seed", "synthetic", "classes")
    metrics = {name: getattr(info, name) for name in (*about, "shared_subjects", "excluded")}
    write_json(run.folder / runs.METRICS, metrics | scores)
