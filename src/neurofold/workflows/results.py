"""Turn a run's predictions into its final files, and say what the reader must know about them."""

import pandas as pd

from neurofold import runs
from neurofold.evaluation.confounds import audit_confounds
from neurofold.evaluation.figures import write_run_figures
from neurofold.evaluation.scoring import score
from neurofold.files import write_json
from neurofold.runs import Run
from neurofold.tables import write_table
from neurofold.terminal import warn


def write_results(run: Run, predictions: pd.DataFrame) -> None:
    info = run.info
    columns = ["subject", "recording", "window", "fold", "label", *(f"p_{name}" for name in info.classes)]
    predictions = predictions[[*columns, "repeat", "channel", "part"]].reset_index(drop=True)
    write_table(run.folder / runs.PREDICTIONS, predictions)
    write_run_figures(run, predictions, run.folder)
    about = ("format_version", "experiment", "dataset", "protocol", "budget", "seed", "synthetic", "classes")
    metrics = {name: getattr(info, name) for name in (*about, "shared_subjects", "excluded")}
    write_json(run.folder / runs.METRICS, metrics | score(predictions, info.classes, info.aggregation, info.seed))


def announce_confounds(run: Run) -> None:
    for confound in audit_confounds(run.recordings, run.info.classes, run.metrics["subject"]["balanced_accuracy"]):
        if confound.rivals_model:
            warn(confound.message)
