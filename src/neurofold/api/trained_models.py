"""Take the model out of a finished run."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from neurofold.api.calls import process_state_restored
from neurofold.api.temporary_table import PathLike
from neurofold.errors import NeurofoldError
from neurofold.inference.predictor import Predictor
from neurofold.system.terminal import warn
from neurofold.training.persistence import Fitted


def load_model(run: PathLike, fold: int | None = None, *, trust: bool = False) -> Any:
    """Return a finished run's model, which takes examples as they are stored, without scaling.

    Parameters
    ----------
    run : Result or path
        A result of `cross_validate`, or a run folder.
    fold : int, optional
        Take this fold's model. Without it you get what `predict` uses: the model that
        ``refit=true`` trained on everybody, or else the mean of all folds' models.
    trust : bool
        Let the run import the code of a model or representation that is not built in.

    Returns
    -------
    torch.nn.Module, estimator or dict
        For a network, a module in evaluation mode that gives probabilities (examples, classes).
        For an estimator, an object with `predict` and `predict_proba`. Both name their classes in
        `classes_`. Under ``training.per_channel``, a dictionary with one of these for each channel.
        Of a run that predicts a number, the module gives (examples, 1), and the estimator has only
        `predict`, which gives (examples,). Both are in the target's unit.

    Raises
    ------
    NeurofoldError
        If the run is not finished, has no such fold, or needs `trust`.
    """
    with process_state_restored():
        predictor = Predictor(Path(run).expanduser(), fold, trust)
        for note in predictor.changed_code_notes():
            warn(note.text)
        by_channel = defaultdict(list)
        for fitted in predictor.models:
            by_channel[fitted.card.channel].append(fitted)
        classes = None if predictor.target else np.array(predictor.run.info.classes)
        means = {channel: _mean_of(models, classes) for channel, models in by_channel.items()}
        return means.get("", means)


@dataclass(frozen=True, eq=False, repr=False)
class MeanOfEstimators:
    """Averages the probabilities of the folds' estimators, or gives those of the refit."""

    _models: list[Fitted]
    classes_: NDArray[np.str_]

    def predict_proba(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return the probabilities, of shape (examples, classes)."""
        return _mean_outputs(self._models, X)

    def predict(self, X: ArrayLike) -> NDArray[np.str_]:
        """Return the name of each example's most probable class."""
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


@dataclass(frozen=True, eq=False, repr=False)
class MeanOfRegressors:
    """Averages the numbers of the folds' estimators, or gives those of the refit."""

    _models: list[Fitted]

    def predict(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return the numbers, of shape (examples,)."""
        return _mean_outputs(self._models, X)[:, 0]


def _mean_outputs(models: list[Fitted], X: ArrayLike) -> NDArray[np.float64]:
    """Return the mean of the models' outputs, and refuse examples of another shape."""
    values = np.asarray(X)
    shape = tuple(models[0].card.shape)
    if values.shape[1:] != shape:
        raise NeurofoldError(
            f"X has the shape {values.shape}, and this model takes examples of shape {shape}. "
            "Give an array with one such example in each row."
        )
    return np.mean([fitted.probabilities(values) for fitted in models], axis=0)


def _mean_of(models: list[Fitted], classes: NDArray[np.str_] | None) -> Any:
    """Return the mean of the models as one model of their kind."""
    if not models[0].card.component.is_network:
        return MeanOfRegressors(models) if classes is None else MeanOfEstimators(models, classes)
    from neurofold.api.mean_of_networks import MeanOfNetworks  # an estimator needs no torch

    return MeanOfNetworks(models, classes).eval()
