"""An external validation as a run folder without models: find it again, update it, or write it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from neurofold.config.settings import ONLY_FOR_REPORTS, DatasetSettings, Settings, deciding_keys
from neurofold.config.stages import versions_of
from neurofold.crossval.results import write_results
from neurofold.crossval.run_folder import folder_name, write_run_folder
from neurofold.datasets.catalog import find_inputs
from neurofold.datasets.duplicates import recognised
from neurofold.datasets.targets import column_of
from neurofold.errors import NeurofoldError
from neurofold.evaluation.confounds.covariates import require_columns
from neurofold.inference.external_cohort import ScoredCohort, match_classes, score_cohort
from neurofold.inference.predictor import Predictor
from neurofold.inference.reference import Reference, read_reference
from neurofold.io.recordings import Cohort, Entry
from neurofold.io.spreadsheets.sheet import class_name
from neurofold.notes import Note
from neurofold.prep.build import cohort_of, recording_digests
from neurofold.prep.measures import write_measures
from neurofold.report.announce import announce_data
from neurofold.report.figures.drawing import save_figure
from neurofold.splits.groups import groups_of
from neurofold.storage import runs
from neurofold.storage.files import digest, file_digest
from neurofold.storage.runs import Run, RunInfo
from neurofold.storage.tables import write_table
from neurofold.storage.workspace import Workspace
from neurofold.system.terminal import say
from neurofold.tracking.tracker import Tracker
from neurofold.training.model_card import FOLD_RECORD, refit_folder
from neurofold.training.pretraining import pretraining_fingerprints

# The first keys held the scoring's version, and a new version must find the same folder.
_SCORING_IN_KEYS = {"scoring": 2}
# Raise this when other recordings come to get a label, when the readers make something else of the
# same files, or when a reference adapts in another way. Every cohort is then scored once more.
_RULES = 1
_SAME_PROBABILITY = 1e-5
# The first recipes held these keys whatever their values. Any other counts only if it is changed.
_PROTOCOL_IN_RECIPES = (
    "name",
    "unit",
    "folds",
    "test_fraction",
    "val_fraction",
    "repeats",
    "undersample",
    "inner_folds",
    "train_fraction",
)

_for_reports = attrgetter(*ONLY_FOR_REPORTS)


def validate_externally(
    predictor: Predictor, settings: Settings, reference: Path | None = None
) -> Run:
    """Score another clinic's labelled cohort, and return the run folder that holds the results.

    Of `settings`, only the data set and the folders are used. `reference` lists that clinic's
    controls.
    """
    predictor.refuse_if_number(reference=reference)
    dataset = _with_keys_of(predictor.run.settings.dataset, settings.dataset)
    settings = replace(settings, dataset=dataset)
    cohort = cohort_of(settings)
    workspace = Workspace.at(settings.work_dir)
    controls = find_inputs(reference, dataset)[0] if reference else ()
    predictor = replace(predictor, event=dataset.event)
    validation = _Validation(predictor, settings, cohort, controls)

    with workspace.lock(validation.folder_name(validation.key)):
        run = validation.open_run(workspace)
        has_changed = validation.update_results(run)
        announce_data(run.info)
        picture = run.folder / runs.SHIFT
        if picture.exists():
            say(f"Picture of the shift: {picture}")
        Tracker(run, workspace).finish(again=has_changed)
    return run


def _with_keys_of(trained: DatasetSettings, dataset: DatasetSettings) -> DatasetSettings:
    """Return the other cohort's keys, with the run's channel names and target if it gives none."""
    if dataset.target and not trained.target:
        raise NeurofoldError(
            "This run tells classes apart, and cannot predict dataset.target. Leave the key out."
        )
    if not dataset.target:
        dataset = replace(dataset, target=trained.target, visit=trained.visit)
    return replace(dataset, channel_rename=dataset.channel_rename or trained.channel_rename)


@dataclass(frozen=True)
class _Validation:
    """One model on one cohort. Nothing is scored until a folder turns out to need it."""

    predictor: Predictor
    settings: Settings
    cohort: Cohort
    controls: Sequence[Entry]

    @cached_property
    def key(self) -> str:
        """The digest of the model and the data, which names the first folder to look in."""
        versions = versions_of("reading", "preparation") | _SCORING_IN_KEYS
        model = [self.predictor.run.info.uid, self.predictor.pipeline.event, versions]
        if self.predictor.uses_refit:
            model.append(file_digest(refit_folder(self.predictor.folder) / FOLD_RECORD))
        return digest([model, *self._data])

    def folder_name(self, key: str) -> str:
        """Return the name of the run folder with this key."""
        experiment = self.predictor.run.info.experiment
        return folder_name(experiment, self.cohort.name, "external", key=key)

    def open_run(self, workspace: Workspace) -> Run:
        """Return the folder that has today's predictions, or begin one.

        A folder of other tables or rules, as any of release 0.1 is, is never taken on trust. The
        cohort is read and scored again, and the folder is kept only if the predictions are the
        same. A folder's predictions never change, so other ones go under the next key.
        """
        key = self.key
        earlier = []
        while True:
            run = Run(workspace.runs / self.folder_name(key))
            if not run.finished:
                break
            if run.info.table_digest == self._table_digest:
                return run
            earlier.append(run)
            key = digest(key)

        for candidate in earlier:
            if self._has_same_predictions(candidate):
                self._describe_again(candidate)
                return candidate
        self._begin(run, key)
        for superseded in earlier:  # of the runs with one recipe, reports show only the newest
            superseded.write_info(replace(superseded.info, recipe=self._recipe))
        return run

    def update_results(self, run: Run) -> bool:
        """Write the results if the scoring or its settings are new, and return whether they are."""
        scoring = versions_of("scoring")
        dataset = self.settings.dataset
        is_current = run.finished and scoring.items() <= run.info.stages.items()
        if is_current and _for_reports(run.settings.dataset) == _for_reports(dataset):
            return False
        require_columns(run.recordings, dataset)
        # The scoring's version is written last, so that an interrupted update is made again.
        run.write_info(_unscored(run.info))
        run.write_config(self._config)
        write_results(run, run.predictions if run.finished else self._scored.predictions)
        run.write_info(replace(run.info, stages=run.info.stages | scoring))
        return True

    @cached_property
    def _recording_digests(self) -> dict[str, str]:
        return recording_digests(self.cohort)

    @cached_property
    def _data(self) -> list[Any]:
        """What the cohort and the reference add to the key and to the recipe."""
        dataset = self.settings.dataset
        controls = replace(self.cohort, entries=tuple(self.controls))
        data: list[Any] = [
            [self._recording_digests, dataset.exclude, dataset.on_fault],
            recording_digests(controls),
        ]
        if dataset.group:
            rows = [{**entry.covariates, "subject": entry.subject} for entry in self.cohort.entries]
            data += [dataset.group, groups_of(pd.DataFrame(rows), dataset.group).tolist()]
        for name in filter(None, (dataset.target, dataset.visit)):
            data += [name, [entry.covariates.get(column_of(name)) for entry in self.cohort.entries]]
        return data

    @property
    def _recipe(self) -> str:
        """A digest that the seeds of one method share, which makes them one entry in a report."""
        source = self.predictor.run
        protocol = {key: getattr(source.settings.protocol, key) for key in _PROTOCOL_IN_RECIPES}
        protocol |= deciding_keys(source.settings).get("protocol", {})
        model = [source.info.recipe, protocol, self.predictor.pipeline.event]
        return digest([*model, *self._refit_words, *self._data])

    @property
    def _refit_words(self) -> list[str]:
        """What tells a validation of the refit from one of the folds' models."""
        return ["refit=true"] if self.predictor.uses_refit else []

    @property
    def _title(self) -> str:
        return " ".join([self.predictor.run.info.title, *self._refit_words])

    @cached_property
    def _table_digest(self) -> str:
        """The digest of what the key leaves out, and notes or normal values may depend on."""
        rows = []
        for entry in (*self.cohort.entries, *self.cohort.unselected, *self.controls):
            rows.append([entry.recording, entry.subject, entry.label, entry.covariates])
        faults = [fault.recordings for fault in self.cohort.faults]
        severity = self.settings.dataset.severity if self.controls else None
        return digest([_RULES, rows, faults, severity])

    @property
    def _config(self) -> dict[str, Any]:
        """The content of `config.yaml`: the model's settings, with this cohort's data set."""
        source = self.predictor.run.settings
        settings = replace(
            source,
            refit=self.predictor.uses_refit,
            dataset=self.settings.dataset,
            data_dir=self.settings.data_dir,
            protocol=replace(source.protocol, name="external"),
        )
        return asdict(settings)

    @cached_property
    def _reference(self) -> Reference | None:
        if not self.controls:
            return None
        control = self.settings.dataset.control
        control_name = class_name(control) if control else None
        return read_reference(self.predictor, self.controls, self.cohort.entries, control_name)

    @cached_property
    def _scored(self) -> ScoredCohort:
        classes = match_classes(self.cohort, self.predictor)
        dataset = self.settings.dataset
        return score_cohort(self.predictor, self._reference, self.cohort, classes, dataset)

    def _has_same_predictions(self, run: Run) -> bool:
        """Return whether a finished run has the examples and probabilities that today gives."""
        stored = run.predictions
        current = self._scored.predictions
        if stored["recording"].tolist() != current["recording"].tolist():
            return False
        columns = self.predictor.columns
        return np.allclose(stored[columns], current[columns], rtol=0, atol=_SAME_PROBABILITY)

    def _begin(self, run: Run, key: str) -> None:
        """Write all of a new folder but its results."""
        scored = self._scored
        require_columns(scored.recordings, self.settings.dataset)
        splits = scored.recordings.assign(fold=0, role="test")
        write_run_folder(
            run,
            self._info(key),
            config=self._config,
            splits=splits[["fold", "role", "subject", "recording"]],
            recordings=scored.recordings,
            profiles=scored.profiles,
            left_out=scored.left_out,
        )
        write_measures(run, scored.measures)
        if scored.shift:
            save_figure(scored.shift, run.folder / runs.SHIFT)

    def _describe_again(self, run: Run) -> None:
        """Give a folder today's tables and notes. It keeps its predictions and its identity."""
        scored = self._scored
        write_table(run.folder / runs.RECORDINGS, scored.recordings)
        run.write_left_out(scored.left_out)
        write_measures(run, scored.measures)
        info = self._info(run.info.key)
        run.write_info(replace(info, uid=run.info.uid, versions=run.info.versions))

    def _info(self, key: str) -> RunInfo:
        """Return the content of `run.json`: the model's, with what is known of this cohort."""
        source = self.predictor.run
        scored = self._scored
        reference = self._reference
        shared_subjects, warnings = _overlap(scored.recordings, source)
        origin = Note(f"Scored by the run {source.folder.name}, trained on {source.info.dataset}.")
        counted = [self._recording_digests[name] for name in scored.recordings["recording"]]
        return replace(
            _unscored(source.info),
            key=key,
            recipe=self._recipe,
            source_key=source.info.key,
            data_digest=digest(counted),
            table_digest=self._table_digest,
            title=self._title + (" with a reference" if reference else ""),
            overrides=[*source.info.overrides, *self._refit_words],
            dataset=self.cohort.name,
            protocol="external",
            classes=list(self.cohort.classes) if self.predictor.target else source.info.classes,
            synthetic=source.info.synthetic or self.cohort.synthetic,
            reference_people=reference.pooled.new.people if reference else 0,
            shared_subjects=shared_subjects,
            excluded=scored.excluded,
            findings=scored.findings,
            notes=list(dict.fromkeys([*warnings, origin, *scored.notes])),
        )


def _unscored(info: RunInfo) -> RunInfo:
    """Return the description without a version of the scoring, so that the run is scored anew."""
    stages = dict(info.stages)
    stages.pop("scoring", None)
    return replace(info, stages=stages)


def _overlap(new: pd.DataFrame, source: Run) -> tuple[int, list[Note]]:
    """Return how many people are surely in both cohorts, and warnings of them and of namesakes."""
    subjects = new["subject"]
    trained_on = source.recordings
    known = [*trained_on["fingerprint"], *pretraining_fingerprints(source)]
    has_same_signal = recognised(new["fingerprint"], known)
    has_same_id = subjects.str.casefold().isin(trained_on["subject"].str.casefold())
    shared = set(subjects[has_same_signal])
    namesakes = set(subjects[has_same_id]) - shared
    warnings = []
    if shared:
        text = (
            f"the cohorts overlap. {len(shared)} people have recordings that the run was trained "
            f"on ({', '.join(sorted(shared))}), so this is not an external validation."
        )
        warnings.append(Note.warning(text))
    if namesakes:
        text = (
            f"the cohorts may overlap. {len(namesakes)} people have the same id in both "
            f"({', '.join(sorted(namesakes))}); if they are the same people, "
            "these scores are inflated."
        )
        warnings.append(Note.warning(text))
    return len(shared), warnings
