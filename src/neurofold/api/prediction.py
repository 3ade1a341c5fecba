"""Score new recordings from Python, whether they are files or in memory."""

import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Any, TypeAlias

import pandas as pd

from neurofold.api.process_state import process_state_restored
from neurofold.api.recording import Recording
from neurofold.api.tables import as_table, is_in_memory
from neurofold.inference.prediction import Prediction, predict_files

PathLike = str | os.PathLike[str]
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
) -> Prediction:
    """Score recordings with `model`, which is a `Result` or a run folder.

    `input` is a file, a folder, a table, a list of those, a DataFrame with a `file` column, or `Recording`s.
    `fold` uses one fold's model in place of the mean of all. `rate` (Hz) and `unit` are for files that do not state
    theirs, `event` renames the event to average, and `explain` is a folder for a figure of each recording.
    `reference` holds the clinic's own controls, which adapt the model and are not scored. `trust` lets the run
    import the code of a model or representation that is not built in.

    Raises `NeurofoldError` if nothing can be scored.
    """
    with process_state_restored(), ExitStack() as tables:

        def on_disk(data: Any) -> Any:
            return tables.enter_context(as_table(data, needs_labels=False)) if is_in_memory(data) else data

        return predict_files(
            model,
            on_disk(input),
            fold=fold,
            rate=rate,
            unit=unit,
            event=event,
            explain=explain,
            reference=on_disk(reference),
            trust=trust,
        )
