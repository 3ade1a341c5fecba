"""External validation from Python."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from neurofold.api.calls import (
    checked_overrides,
    cohort_overrides,
    not_overridden,
    process_state_restored,
)
from neurofold.api.recording import Recording
from neurofold.api.results import Result
from neurofold.api.temporary_table import PathLike, on_disk
from neurofold.config.settings import Settings
from neurofold.errors import NeurofoldError
from neurofold.inference.external_run import validate_externally
from neurofold.inference.predictor import Predictor
from neurofold.launch.compose import compose_settings
from neurofold.launch.overrides import CommandLine, key_of, quoted
from neurofold.storage.workspace import Workspace


def validate(
    model: PathLike,
    data: PathLike | pd.DataFrame | Sequence[Recording] | None = None,
    *,
    reference: PathLike | pd.DataFrame | Sequence[Recording] | None = None,
    overrides: Sequence[str] = (),
    work_dir: PathLike = ".",
    trust: bool = False,
) -> Result:
    """Score a finished run on another labelled cohort, as `neurofold evaluate model=` does.

    Parameters
    ----------
    model : Result or path
        A result of `cross_validate`, or a run folder.
    data : path, pandas.DataFrame or list of Recording
        The other cohort: a table with the columns file, subject and label, or the folder of a BIDS
        data set. The folder of a public data set also needs its name, as in
        ``overrides=["dataset=msu"]``.
    reference : path, pandas.DataFrame or list of Recording, optional
        That clinic's own controls. They adapt the model, and are not scored.
    overrides : list of str
        The command line's ``dataset`` keys, such as ``"dataset.rename={neuropathy:als}"``.
        All other settings come from the run. So do ``dataset.target`` and ``dataset.visit``, unless
        you give the first.
    work_dir : path
        The new run folder and the MLflow store go below it.
    trust : bool
        Let the run import the code of a model or representation that is not built in.

    Returns
    -------
    Result
        A run with the protocol "external". ``compare([result, model]).report()`` shows it beside
        the original.

    Raises
    ------
    NeurofoldError
        If the cohort has faults, its labels are not the run's classes, or nothing can be scored.
    """
    if not isinstance(model, str | os.PathLike):
        raise NeurofoldError(
            f"model= is a {type(model).__name__}. Give a Result, or the folder of a run."
        )
    with (
        process_state_restored(),
        cohort_overrides(data, Workspace.at(Path(work_dir))) as cohort_words,
        on_disk(reference) as controls,
    ):
        settings = _compose(cohort_words, checked_overrides(overrides), work_dir)
        predictor = Predictor(Path(model).expanduser(), trust=trust)
        if not isinstance(controls, str | os.PathLike | None):
            raise NeurofoldError(
                "reference= takes the path of a table or a folder, a DataFrame, "
                "or a list of Recordings."
            )
        controls_path = Path(controls).expanduser() if controls else None
        return Result(validate_externally(predictor, settings, controls_path).folder)


def _compose(cohort_words: list[str], typed: list[str], work_dir: PathLike) -> Settings:
    """Return the settings of the other cohort. Refuse overrides that name none, or say more."""
    words = not_overridden(cohort_words, typed) + typed
    keys = [key_of(word) for word in words]
    groups = {key.partition(".")[0] for key in keys}
    if "dataset" not in keys or groups - {"dataset", "data_dir"}:
        raise NeurofoldError(
            "With model=, name the other cohort with dataset= and data_dir= or dataset.table= "
            '(in Python, give its table, or its folder with overrides=["dataset=NAME"]). '
            "All other settings come from the run."
        )
    words.append(f"work_dir={quoted(os.fspath(work_dir))}")
    return compose_settings(CommandLine(tuple(words)))
