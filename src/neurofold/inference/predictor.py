"""A finished run as a model: its preprocessing and its folds' models, from its folder alone."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from neurofold.components.importing import require_trust
from neurofold.config.components import representation_of
from neurofold.errors import NeurofoldError
from neurofold.inference.normal_values import Adaptation
from neurofold.inference.novelty import NoveltyDetector
from neurofold.notes import Note
from neurofold.prep.pipeline import Examples, Pipeline
from neurofold.prep.probe import Probe, format1_probes
from neurofold.prep.profiles import Profiles
from neurofold.prep.representations import kind_of
from neurofold.prep.store import SCORING_BATCH
from neurofold.prep.windows import WindowsLike
from neurofold.storage.exports import CohortRange, Export
from neurofold.storage.runs import (
    EXPORT,
    INFO,
    PROBE,
    PROFILES,
    Run,
    find_runs,
    is_export,
    output_columns,
)
from neurofold.training.model_card import (
    fold_folder,
    has_refit,
    model_cards,
    named_code,
    refit_folder,
)
from neurofold.training.persistence import Fitted, check_code, foreign_types, load_fitted

UNCHECKED_BY_A_COPY = Note(
    "An exported copy knows none of its training recordings. It cannot tell that a recording or "
    "a person was trained on, that a recording is unfamiliar, or that a file states another "
    "reference electrode, and it cannot adapt to a clinic with reference=."
)


@dataclass(frozen=True)
class TrainedOn:
    """The recordings that the models in use have seen."""

    recordings: pd.DataFrame
    profiles: Profiles

    def only(self, is_kept: pd.Series) -> "TrainedOn":
        """Return those of the recordings that `is_kept` marks."""
        rows, profiles = is_kept.to_numpy(), self.profiles
        kept = replace(profiles, vectors=profiles.vectors[rows], spectra=profiles.spectra[rows])
        return TrainedOn(self.recordings[rows], kept)


@dataclass(frozen=True)
class SavedModels:
    """The files of the models in a run or an exported copy. Reading them imports no code."""

    folder: Path
    fold: int | None = None  # None: the refit if there is one, or else the mean of all folds

    @cached_property
    def run(self) -> Run:
        """The run whose models score."""
        if is_export(self.folder):
            return Export(self.folder)
        run = Run(self.folder)
        _require_trained_run(run)
        return run

    @property
    def target(self) -> str | None:
        """The name of the number that the models predict, or None if they tell classes apart."""
        return self.run.settings.dataset.target

    def refuse_if_number(self, **keys: object) -> None:
        """Refuse those of the keys that have a value, if the models predict a number."""
        given = [f"{key}=" for key, value in keys.items() if value is not None]
        if given and self.target:
            raise NeurofoldError(
                f"This run predicts a number, {self.target}, and only a run that tells classes "
                f"apart can take {' and '.join(given)}. Leave that out."
            )

    @cached_property
    def cohort_range(self) -> CohortRange:
        """The amplitudes and the sampling rate against which new recordings are checked."""
        if isinstance(self.run, Export):
            return self.run.description.cohort
        return CohortRange.of(self.run.recordings)

    @cached_property
    def foreign_code(self) -> list[str]:
        """The components that are not built in. Scoring imports no optimiser or callback."""
        names = representation_of(self.run.info.preparation.representation).foreign_code
        for card_path in self.card_paths:
            names += named_code(card_path)
        return names

    @cached_property
    def uses_refit(self) -> bool:
        """Whether it scores with the model that was trained on everybody."""
        return self.fold is None and has_refit(self.folder)

    @cached_property
    def folds(self) -> list[int]:
        """The numbers of the folds in use."""
        if isinstance(self.run, Export):
            folds = self.run.description.folds
        else:
            folds = sorted(set(self.run.predictions["fold"]))
        if self.fold is None and folds:
            return folds
        if not folds:
            raise NeurofoldError(
                f"{self.folder} has no folds: it was exported with its refit/ alone. "
                "Leave fold= out, and keep the copy whole."
            )
        if self.fold not in folds:
            raise NeurofoldError(
                f"{self.folder} has no fold {self.fold}. Its folds are 0 to {folds[-1]}."
            )
        return [self.fold]

    @cached_property
    def _model_folders(self) -> list[Path]:
        """The folders of the models in use, whose probabilities are averaged."""
        if self.uses_refit:
            return [refit_folder(self.folder)]
        return [fold_folder(self.folder, 0, number) for number in self.folds]

    @cached_property
    def card_paths(self) -> list[Path]:
        """The cards of the models in use."""
        card_paths = []
        for folder in self._model_folders:
            cards = model_cards(folder)
            if len(cards) != self.run.models_per_fold:
                raise NeurofoldError(
                    f"{folder} lacks some of its models. Copy the whole run folder."
                )
            card_paths += cards
        return card_paths


@dataclass(frozen=True)
class Predictor(SavedModels):
    """Scores new recordings with the models of a run's folds.

    Without `trust`, a run that names any code but the built-in components is refused, before any of
    it is imported.
    """

    trust: bool = False
    event: str | None = None  # to average, if it is not named as in training

    def __post_init__(self) -> None:
        if self.foreign_code and self.trust is not True:
            names = list(self.foreign_code)
            for card_path in self.card_paths:
                names += foreign_types(card_path)
            require_trust(self.folder, names, self.trust)
        self.changed_code_notes()

    def score(
        self, name: str, windows: WindowsLike, adaptation: Adaptation | None = None
    ) -> pd.DataFrame:
        """Make examples of a recording's windows, and score them as `score_examples` does."""
        return self.score_examples(self.pipeline.example_batches(name, windows), adaptation)

    def score_examples(
        self, batches: Iterable[Examples], adaptation: Adaptation | None
    ) -> pd.DataFrame:
        """Return each example's window, channel and part, and its mean probabilities over folds."""
        tables = [self._score_batch(batch, adaptation) for batch in batches]
        return pd.concat(tables, ignore_index=True)

    @property
    def columns(self) -> list[str]:
        """The columns of the classes' probabilities, or that of the predicted number."""
        return output_columns(self.run.info.classes, self.run.settings)

    @cached_property
    def pipeline(self) -> Pipeline:
        """The run's preprocessing, once the probe has shown that it gives the same features."""
        pipeline = Pipeline.stored_as(self.run.info.preparation)
        if not all(probe.is_reproduced_by(probed) for probed, probe in self._probes(pipeline)):
            representation = representation_of(pipeline.representation)
            listing = EXPORT if isinstance(self.run, Export) else INFO
            remedy = f"the packages that {listing} lists under versions"
            if representation.foreign_code:
                remedy = "the code"
            raise NeurofoldError(
                f"{representation} no longer gives the features that {self.folder} was trained on, "
                f"so its scores would be wrong. Go back to {remedy}, or train again."
            )
        return replace(pipeline, event=self.event or pipeline.event)

    @cached_property
    def models(self) -> list[Fitted]:
        """The models in use: for each fold one, or one for each channel."""
        return [load_fitted(card_path, trust=self.trust) for card_path in self.card_paths]

    def changed_code_notes(self) -> list[Note]:
        """Refuse code of the user's that has changed. Return a warning if that cannot be known."""
        return check_code(self.run.info, self.card_paths[0]) if self.foreign_code else []

    @property
    def takes_features(self) -> bool:
        """Whether its examples are feature vectors, as opposed to signals or images."""
        return kind_of(self.run.info.preparation.shape) == "features"

    def features_used(self, *, is_adapted: bool) -> list[int] | slice:
        """Return the numbers of a profile that the models look at.

        When it is adapted to a clinic's reference, a recipe uses only the portable ones.
        """
        portable = getattr(self.models[0].model, "portable", None) if is_adapted else None
        return portable if portable and not self.pipeline.signal.split_channels else slice(None)

    @cached_property
    def has_seen(self) -> pd.Series:
        """For each of the run's recordings, whether any of the models in use was trained on it."""
        if self.uses_refit or isinstance(self.run, Export):
            return pd.Series(True, self.run.recordings.index)
        splits = self.run.splits
        is_in_use = (splits["repeat"] == 0) & splits["fold"].isin(self.folds)
        seen = splits[is_in_use & (splits["role"] != "test")]
        return self.run.recordings["recording"].isin(seen["recording"])

    @cached_property
    def trained_on(self) -> TrainedOn | None:
        """The recordings that it has seen, or None for a run of format 1 or an exported copy."""
        profiles = Profiles.read(self.folder / PROFILES)
        recordings = self.run.recordings
        if profiles is None:
            return None
        if len(profiles.vectors) != len(recordings):
            raise NeurofoldError(
                f"The files of {self.folder} have been changed. Restore them, or train again."
            )
        return TrainedOn(recordings, profiles).only(self.has_seen)

    def novelty_detector(self, features: list[int] | slice) -> NoveltyDetector | None:
        """Return a detector of recordings unlike those seen, or None if the run has no profiles."""
        if self.trained_on is None:
            return None
        people = self.trained_on.recordings["subject"].to_numpy(str)
        return NoveltyDetector.of(self.trained_on.profiles.vectors[:, features], people)

    def _probes(self, pipeline: Pipeline) -> list[tuple[Pipeline, Probe]]:
        """Return the run's probes, each with the pipeline that must reproduce it."""
        if self.run.info.format_version == 1:
            return format1_probes(pipeline.representation["name"], pipeline.kind)
        return [(pipeline, Probe.read(self.folder / PROBE))] if self.run.info.has_probe else []

    def _score_batch(self, examples: Examples, adaptation: Adaptation | None) -> pd.DataFrame:
        """Score each distinct example once, with every model that is for its channel."""
        values = examples.distinct
        table = examples.table[: len(values)]
        if adaptation:
            by_window = values.reshape(table["window"].nunique(), -1)
            values = adaptation(by_window).reshape(values.shape).astype(values.dtype)
        channels = table["channel"].to_numpy(str)
        total = np.zeros((len(table), len(self.columns)))
        for fitted in self.models:
            if adaptation:
                fitted = replace(fitted, model=getattr(fitted.model, "portable_", fitted.model))
            channel = fitted.card.channel
            rows = np.flatnonzero(channels == channel) if channel else np.arange(len(table))
            for start in range(0, len(rows), SCORING_BATCH):
                batch = rows[start : start + SCORING_BATCH]
                total[batch] += fitted.probabilities(values[batch])
        means = np.tile(total / len(self._model_folders), (examples.repeats, 1))
        return examples.table.assign(**dict(zip(self.columns, means.T, strict=True)))


def _require_trained_run(run: Run) -> None:
    """Refuse a folder that is not that of a finished cross-validation."""
    if not (run.folder / INFO).exists():
        folders = [below.folder for below in find_runs(run.folder)]
        trained = [str(folder) for folder in folders if fold_folder(folder, 0, 0).exists()]
        hint = "which `train` writes below runs/"
        if trained:
            hint = f"such as {' or '.join(trained[:3])}"
        raise NeurofoldError(
            f"{run.folder} is not a run folder: it has no {INFO}. Name one, {hint}."
        )
    if not run.finished:
        raise NeurofoldError(f"{run.folder} is not finished. Repeat its `train` command first.")
    if run.info.protocol == "external":
        raise NeurofoldError(
            f"{run.folder} is an external validation, and has no models. Name the run it scored."
        )
