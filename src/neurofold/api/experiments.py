"""Cross-validate one experiment from Python."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from neurofold.api.calls import (
    checked_overrides,
    cohort_overrides,
    not_overridden,
    process_state_restored,
)
from neurofold.api.recording import Recording
from neurofold.api.results import Result
from neurofold.api.temporary_table import PathLike
from neurofold.components.serialising import describe_component
from neurofold.config.components import CUSTOM, TARGET, Choice
from neurofold.config.job import Sweep
from neurofold.errors import NeurofoldError
from neurofold.launch.compose import compose_jobs
from neurofold.launch.hydra_errors import refuse_debug
from neurofold.launch.overrides import CommandLine, quoted
from neurofold.launch.running import run_sweep
from neurofold.storage.workspace import Workspace


def cross_validate(
    data: PathLike | pd.DataFrame | Sequence[Recording] | None = None,
    *,
    experiment: str = "baseline",
    model: Any = None,
    representation: Any = None,
    overrides: Sequence[str] = (),
    work_dir: PathLike = ".",
    config_dir: PathLike | None = None,
) -> Result:
    """Run an experiment as `neurofold train` does, or find the run that did so before.

    Parameters
    ----------
    data : path, DataFrame or list of Recording, optional
        A table with the columns file, subject and label, a DataFrame like it, recordings in memory,
        or the folder of a BIDS or public data set. Without it, the experiment runs on its synthetic
        demo cohort.
    experiment : str
        The name of the experiment, which sets all that the other arguments leave open.
    model : str, estimator, module or callable, optional
        A name such as "svm", a scikit-learn estimator, a ``torch.nn.Module``, or a class or
        function that makes either. An estimator gets examples x features, and a network examples x
        channels x samples. Each fold has its own copy of the model and of all that its code refers
        to, so your objects are not changed.
    representation : str or callable, optional
        A name such as "vmd", or a function ``f(windows, rate)``. It gets windows x channels x
        samples in microvolts and their rate in Hz, and returns an array with a row for each window.
    overrides : list of str
        The command line's ``key=value`` words. ``"rerun=1"`` trains again even if there is a
        finished run.
    work_dir : path
        The folder below which the cache, the run folder and the MLflow store go.
    config_dir : path, optional
        A folder with experiment/, model/ or representation/ files of your own.

    Returns
    -------
    Result
        The finished run, with its metrics and its predictions.

    Raises
    ------
    NeurofoldError
        With the cause and the remedy, if the experiment cannot be run.
    """
    arguments = (data, experiment, representation, overrides, work_dir, model, config_dir)
    with process_state_restored(), one_job("cross_validate", *arguments) as (line, sweep):
        outcome = run_sweep(line, sweep)
        if outcome.failures:
            raise NeurofoldError(outcome.failures[0].cause)
        if not outcome.finished:  # a further task of `srun`, whose work ended with helping rank 0
            raise SystemExit(0)
        return Result(outcome.finished[0].folder)


@contextmanager
def one_job(
    caller: str,
    data: Any,
    experiment: str,
    representation: Any,
    overrides: Sequence[str],
    work_dir: PathLike,
    model: Any = None,
    config_dir: PathLike | None = None,
) -> Iterator[tuple[CommandLine, Sweep]]:
    """Yield the command line that the arguments amount to, and its sweep of a single job.

    Data that is in memory is on disk for the length of the block.
    """
    typed = checked_overrides(overrides)
    component_words = []
    objects = {}
    for group, component in (("representation", representation), ("model", model)):
        if isinstance(component, str) and "." not in component:
            component_words.append(f"{group}={component}")
        elif component is not None:
            component_words.append(f"{group}={CUSTOM}")
            objects[group] = _custom_keys(group, component)

    if config_dir is not None:
        config_dir = os.fspath(config_dir)
        if not Path(config_dir).is_dir():
            raise NeurofoldError(
                f"config_dir={config_dir} is not a folder. Give the one that holds experiment/."
            )

    with cohort_overrides(data, Workspace.at(Path(work_dir))) as cohort_words:
        stated = [
            f"experiment={experiment}",
            *cohort_words,
            *component_words,
            f"work_dir={quoted(os.fspath(work_dir))}",
        ]
        words = not_overridden(stated, typed) + typed
        line = CommandLine(tuple(words), config_dir=config_dir, objects=objects)
        sweep = compose_jobs(line)
        if len(sweep) > 1:
            raise NeurofoldError(f"{caller} takes one value for each key. Call it once for each.")
        refuse_debug(sweep[0][0].settings, caller)
        yield line, sweep


def _custom_keys(group: str, component: Any) -> Choice:
    """Return the keys of a model or a representation that is given as an object or dotted name."""
    if isinstance(component, str):
        return {TARGET: component}
    is_estimator = group == "model" and hasattr(component, "fit")
    if is_estimator or callable(component):
        return describe_component(group, component)
    wanted = "an estimator, or what makes a network" if group == "model" else "a function"
    raise NeurofoldError(f"{group}= is a {type(component).__name__}. Give a name, or {wanted}.")
