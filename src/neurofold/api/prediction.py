"""Score new recordings from Python, whether they are files or in memory."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from neurofold.api.calls import process_state_restored
from neurofold.api.recording import Recording
from neurofold.api.temporary_table import PathLike, on_disk
from neurofold.inference.prediction import Prediction, predict_files
from neurofold.inference.predictor import Predictor

InMemory: TypeAlias = pd.DataFrame | Recording | Sequence[Recording]


def predict(
    model: PathLike,
    input: PathLike | Iterable[PathLike] | InMemory,
    *,
    fold: int | None = None,
    rate: float | None = None,
    unit: str | None = None,
    event: str | None = None,
    explain: PathLike | None = None,
    reference: PathLike | InMemory | None = None,
    trust: bool = False,
    sensitivity: float | None = None,
    specificity: float | None = None,
) -> Prediction:
    """Score new recordings with a finished run.

    A run that predicts a number gives it with a 90 % interval. It takes no `explain`, `reference`,
    `sensitivity` or `specificity`.

    Parameters
    ----------
    model : Result or path
        A result of `cross_validate`, a run folder, or the copy that ``neurofold export`` made.
    input : path, list of paths, pandas.DataFrame, Recording or list of Recording
        A recording, a folder of them, or a table of them with a `file` column.
    fold : int, optional
        Use this fold's model, in place of the refit or the mean of all folds' models.
    rate : float, optional
        The sampling rate in Hz, for files that do not state theirs.
    unit : str, optional
        The unit, such as "uV", for files that do not state theirs.
    event : str, optional
        The event to average, if it is not named as in training.
    explain : path, optional
        A folder for a figure of each recording, which shows what drove its score.
    reference : path, pandas.DataFrame or list of Recording, optional
        The clinic's own controls. They adapt the model, and are not scored.
    trust : bool
        Let the run import the code of a model or representation that is not built in.
    sensitivity, specificity : float, optional
        A fraction, such as 0.9. One of them sets the threshold for "patient" from the run's
        out-of-fold scores. With both, people between the two limits are "uncertain".

    Returns
    -------
    Prediction
        Tables by recording, by person and by window, with notes and warnings.

    Raises
    ------
    NeurofoldError
        If nothing can be scored, or the run tested too few people for the rates asked for.
    """
    with process_state_restored(), on_disk(input) as files, on_disk(reference) as controls:
        predictor = Predictor(Path(model).expanduser(), fold, trust, event)
        prediction, _ = predict_files(
            predictor,
            files,
            rate=rate,
            unit=unit,
            explain=explain,
            reference=controls,
            sensitivity=sensitivity,
            specificity=specificity,
        )
        return prediction
