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
from neurofold.prep.format1_probes import format1_probes
from neurofold.prep.pipeline import Examples, Pipeline
from neurofold.prep.probe import Probe
from neurofold.prep.profiles import Profiles
from neurofold.prep.representations import kind_of
from neurofold.prep.store import SCORING_BATCH
from neurofold.prep.window_stack import Stack
from neurofold.storage.runs import INFO, PROBE, PROFILES, Run, find_runs, probability_columns
from neurofold.training.persistence import (
    Fitted,
    check_code,
    fold_folder,
    foreign_types,
    load_fitted,
    model_cards,
    named_code,
)


@dataclass(frozen=True)
class TrainedOn:
    """The recordings that the models in use have seen."""

    recordings: pd.DataFrame
    profiles: Profiles

    def only(self, is_kept: pd.Series) -> "TrainedOn":
        rows, profiles = is_kept.to_numpy(), self.profiles
        kept = replace(profiles, vectors=profiles.vectors[rows], spectra=profiles.spectra[rows])
        return TrainedOn(self.recordings[rows], kept)


@dataclass(frozen=True)
class Predictor:
    """Without `trust`, a run that names any code but the built-in components is refused, before any is imported."""

    folder: Path
    fold: int | None = None  # None: the mean of all
    trust: bool = False
    event: str | None = None  # to average, if it is not named as in training

    def __post_init__(self) -> None:
        _require_trained_run(self.run)
        if self.foreign_code and self.trust is not True:
            types = [name for card_path in self._cards for name in foreign_types(card_path)]
            require_trust(self.folder, [*self.foreign_code, *types], self.trust)
        self.changed_code_notes()

    @cached_property
    def run(self) -> Run:
        return Run(self.folder)

    @property
    def columns(self) -> list[str]:
        return probability_columns(self.run.info.classes)

    @cached_property
    def foreign_code(self) -> list[str]:
        """The components that are not built in. Scoring never imports the run's optimiser or callbacks."""
        names = representation_of(self.run.info.preparation.representation).foreign_code
        for card_path in self._cards:
            names += named_code(card_path)
        return names

    @cached_property
    def pipeline(self) -> Pipeline:
        """The run's preprocessing, once the probe signal has shown that it gives the features that it gave then."""
        info = self.run.info
        pipeline = Pipeline.stored_as(info.preparation)
        if not all(probe.is_reproduced_by(probed) for probed, probe in self._probes(pipeline)):
            representation = representation_of(pipeline.representation)
            remedy = (
                "the code"
                if representation.foreign_code
                else f"the packages that {INFO} lists under versions"
            )
            raise NeurofoldError(
                f"{representation} no longer gives the features that {self.run.folder} was trained on, so its "
                f"scores would be wrong. Go back to {remedy}, or train again."
            )
        return replace(pipeline, event=self.event or pipeline.event)

    @cached_property
    def models(self) -> list[Fitted]:
        return [load_fitted(card_path, trust=self.trust) for card_path in self._cards]

    @property
    def takes_features(self) -> bool:
        """Whether its examples are feature vectors, as opposed to signals or images."""
        return kind_of(self.run.info.preparation.shape) == "features"

    def features_used(self, *, is_adapted: bool) -> list[int] | slice:
        """The numbers of a profile that the models look at. With a reference, a recipe uses only those that travel."""
        portable = getattr(self.models[0].model, "portable", None) if is_adapted else None
        return portable if portable and not self.pipeline.signal.split_channels else slice(None)

    @cached_property
    def trained_on(self) -> TrainedOn | None:
        """None for a run of format 1, which kept no profiles."""
        profiles, recordings = Profiles.read(self.run.folder / PROFILES), self.run.recordings
        if profiles is None:
            return None
        if len(profiles.vectors) != len(recordings):
            raise NeurofoldError(
                f"The files of {self.run.folder} have been changed. Restore them, or train again."
            )
        return TrainedOn(recordings, profiles).only(self.has_seen)

    @cached_property
    def has_seen(self) -> pd.Series:
        """For each of the run's recordings, whether any of the models in use was trained on it."""
        splits = self.run.splits
        seen = splits[
            (splits["repeat"] == 0) & splits["fold"].isin(self._folds) & (splits["role"] != "test")
        ]
        return self.run.recordings["recording"].isin(seen["recording"])

    def novelty_detector(self, features: list[int] | slice) -> NoveltyDetector | None:
        if self.trained_on is None:
            return None
        people = self.trained_on.recordings["subject"].to_numpy(str)
        return NoveltyDetector.of(self.trained_on.profiles.vectors[:, features], people)

    def changed_code_notes(self) -> list[Note]:
        """Raises if the user's code is not what it was in training, and warns where that cannot be known."""
        return check_code(self.run.info, self._cards[0]) if self.foreign_code else []

    def _probes(self, pipeline: Pipeline) -> list[tuple[Pipeline, Probe]]:
        if self.run.info.format_version == 1:
            return format1_probes(pipeline.representation["name"], pipeline.kind)
        return [(pipeline, Probe.read(self.run.folder / PROBE))] if self.run.info.has_probe else []

    @cached_property
    def _folds(self) -> list[int]:
        folds = sorted(set(self.run.predictions["fold"]))
        if self.fold is not None and self.fold not in folds:
            raise NeurofoldError(
                f"{self.folder} has no fold {self.fold}. Its folds are 0 to {folds[-1]}."
            )
        return folds if self.fold is None else [self.fold]

    @cached_property
    def _cards(self) -> list[Path]:
        per_channel = self.run.settings.training.per_channel
        expected = len(self.run.info.preparation.channels) if per_channel else 1
        found = []
        for number in self._folds:
            folder = fold_folder(self.run.folder, 0, number)
            if len(cards := model_cards(folder)) != expected:
                raise NeurofoldError(
                    f"{folder} lacks some of its models. Copy the whole run folder."
                )
            found += cards
        return found

    def score(
        self, name: str, windows: Stack, adaptation: Adaptation | None = None
    ) -> pd.DataFrame:
        return self.score_examples(self.pipeline.example_batches(name, windows), adaptation)

    def score_examples(
        self, batches: Iterable[Examples], adaptation: Adaptation | None
    ) -> pd.DataFrame:
        """Each example's window, channel and part, and its probabilities averaged over the folds."""
        return pd.concat(
            [self._score_batch(batch, adaptation) for batch in batches], ignore_index=True
        )

    def _score_batch(self, examples: Examples, adaptation: Adaptation | None) -> pd.DataFrame:
        values, models = examples.distinct, self.models
        table = examples.table[: len(values)]
        if adaptation:
            by_window = values.reshape(table["window"].nunique(), -1)
            values = adaptation(by_window).reshape(values.shape).astype(values.dtype)
            models = [
                replace(fitted, model=getattr(fitted.model, "portable_", fitted.model))
                for fitted in models
            ]
        total, channels = np.zeros((len(table), len(self.columns))), table["channel"].to_numpy(str)
        for fitted in models:
            its_rows = np.flatnonzero((channels == fitted.card.channel) | (not fitted.card.channel))
            for start in range(0, len(its_rows), SCORING_BATCH):
                rows = its_rows[start : start + SCORING_BATCH]
                total[rows] += fitted.probabilities(values[rows])
        means = np.tile(total / len(self._folds), (examples.repeats, 1))
        return examples.table.assign(**dict(zip(self.columns, means.T, strict=True)))


def _require_trained_run(run: Run) -> None:
    if not (run.folder / INFO).exists():
        below = [
            str(found.folder)
            for found in find_runs(run.folder)
            if fold_folder(found.folder, 0, 0).exists()
        ]
        hint = (
            f", such as {' or '.join(below[:3])}" if below else ", which `train` writes below runs/"
        )
        raise NeurofoldError(f"{run.folder} is not a run folder: it has no {INFO}. Name one{hint}.")
    if not run.finished:
        raise NeurofoldError(f"{run.folder} is not finished. Repeat its `train` command first.")
    if run.info.protocol == "external":
        raise NeurofoldError(
            f"{run.folder} is an external validation, and has no models. Name the run it scored."
        )
