"""What `mlflow.pyfunc.load_model` calls for a model that neurofold has logged.

Logged models name this module, so it cannot move.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from neurofold.api.prediction import predict
from neurofold.api.temporary_table import as_table
from neurofold.config.settings import DatasetSettings
from neurofold.datasets.cohort_table import read_cohort_table
from neurofold.errors import NeurofoldError
from neurofold.inference.predictor import Predictor
from neurofold.system.terminal import tell


@dataclass(frozen=True)
class RunAsModel:
    """A run folder, with the arguments of `predict` that were chosen when it was loaded."""

    folder: Path
    options: dict[str, Any]

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Return `predict`'s table of recordings, in the frame's order and with its index."""
        if not isinstance(model_input, pd.DataFrame) or "file" not in model_input:
            raise NeurofoldError(
                "This model scores a DataFrame with a `file` column, which has a path in each row."
            )
        prediction = predict(self.folder, model_input, **self.options)
        for note in prediction.notes:
            if not note.is_remark:  # the frame has no place for them
                tell(note)
        by_name = prediction.recordings.set_index("recording", drop=False)
        return by_name.loc[_recording_names(model_input)].set_axis(model_input.index)


def _load_pyfunc(path: str, model_config: dict[str, Any]) -> RunAsModel:
    """Open a run for MLflow. One that cannot predict is refused here, not at the first frame."""
    folder = Path(path)
    Predictor(folder, model_config["fold"], trust=model_config["trust"])
    return RunAsModel(folder, model_config)


def _recording_names(frame: pd.DataFrame) -> list[str]:
    """Return the name that `predict` gives to each row's recording."""
    numbered = pd.DataFrame({"file": frame["file"].to_numpy(), "position": range(len(frame))})
    with as_table(numbered, needs_labels=False) as table:
        entries = read_cohort_table(table, DatasetSettings(), needs_labels=False).entries
    in_order = sorted(entries, key=lambda entry: entry.covariates["position"])
    return [entry.recording for entry in in_order]
