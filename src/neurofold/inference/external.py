"""External validation as a run folder without models: find it again, bring it up to date, or write it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from neurofold.config.settings import ONLY_FOR_REPORTS, Settings
from neurofold.config.stages import versions_of
from neurofold.crossval.results import write_results
from neurofold.crossval.run_folder import folder_name, write_run_folder
from neurofold.datasets.catalog import find_inputs
from neurofold.datasets.duplicates import recognised
from neurofold.evaluation.confounds.covariates import require_columns
from neurofold.inference.batch import Scorer
from neurofold.inference.cohort_scoring import ScoredCohort, matching_classes, score_cohort
from neurofold.inference.predictor import Predictor
from neurofold.inference.reference import Reference, read_reference
from neurofold.io.recordings import Cohort, Entry
from neurofold.io.spreadsheets.sheet import class_name
from neurofold.notes import Note
from neurofold.prep.build import cohort_of, recording_digests
from neurofold.prep.measures import write_measures
from neurofold.report.announce import announce_data
from neurofold.report.figures.drawing import save_figure
from neurofold.storage import runs
from neurofold.storage.files import digest
from neurofold.storage.runs import Run, RunInfo
from neurofold.storage.tables import write_table
from neurofold.storage.workspace import Workspace
from neurofold.system.terminal import say
from neurofold.tracking.tracker import Tracker

_SCORING_IN_KEYS = {
    "scoring": 2
}  # the first keys held it; a new version of the scoring must find the same folder
_RULES = (
    1  # raise it when other recordings come to get a label, or a reference adapts in another way
)
_SAME_PROBABILITY = 1e-5


def validate_externally(
    predictor: Predictor, settings: Settings, reference: Path | None = None
) -> Run:
    """Of `settings`, only the data set and the folders are used. `reference` lists the other clinic's controls."""
    renamed = settings.dataset.channel_rename or predictor.run.config["dataset"].get(
        "channel_rename"
    )
    settings = dataclasses.replace(
        settings, dataset=dataclasses.replace(settings.dataset, channel_rename=renamed)
    )
    cohort, workspace = cohort_of(settings), Workspace.at(settings.work_dir)
    controls = find_inputs(reference, settings.dataset)[0] if reference else ()
    validation = _Validation(
        dataclasses.replace(predictor, event=settings.dataset.event), settings, cohort, controls
    )
    with workspace.lock(validation.run_at(validation.key).folder.name):
        run = validation.open_run()
        has_changed = validation.bring_scores_up_to_date(run)
        announce_data(run.info)
        if (run.folder / runs.SHIFT).exists():
            say(f"Picture of the shift: {run.folder / runs.SHIFT}")
        Tracker(run, workspace).finish(again=has_changed)
    return run


@dataclass(frozen=True)
class _Validation:
    predictor: Predictor
    settings: Settings
    cohort: Cohort
    controls: Sequence[Entry]

    @cached_property
    def key(self) -> str:
        versions = versions_of("reading", "preparation") | _SCORING_IN_KEYS
        return digest(
            [[self.predictor.run.info.uid, self.predictor.pipeline.event, versions], *self._data]
        )

    def run_at(self, key: str) -> Run:
        name = folder_name(
            self.predictor.run.info.experiment, self.cohort.name, "external", key=key
        )
        return Run(Workspace.at(self.settings.work_dir).runs / name)

    def open_run(self) -> Run:
        """A folder's predictions never change. If today's tables or rules give others, they get the next key."""
        key, earlier = self.key, []
        while (run := self.run_at(key)).finished:
            if run.info.table_digest == self._table_digest:
                return run
            earlier.append(run)
            key = digest(key)
        if same := next(filter(self._has_same_predictions, earlier), None):
            self._describe_again(same)
            return same
        self._begin(run, key)
        for superseded in earlier:  # with one recipe, reports show only the newest
            superseded.write_info(dataclasses.replace(superseded.info, recipe=self._recipe))
        return run

    def bring_scores_up_to_date(self, run: Run) -> bool:
        """Write the results, unless they are those of today's scoring and settings. Returns whether it did."""
        scoring, dataset = versions_of("scoring"), self._config["dataset"]
        is_current = run.finished and scoring.items() <= run.info.stages.items()
        if is_current and all(
            run.config["dataset"][key] == dataset[key] for key in ONLY_FOR_REPORTS
        ):
            return False
        require_columns(run.recordings, self.settings.dataset)
        run.write_info(dataclasses.replace(run.info, stages=_without_scoring(run.info.stages)))
        run.write_config(self._config)
        write_results(run, run.predictions if run.finished else self._scored.predictions)
        run.write_info(dataclasses.replace(run.info, stages=run.info.stages | scoring))
        return True

    @cached_property
    def _sources(self) -> dict[str, str]:
        return recording_digests(self.cohort)

    @cached_property
    def _data(self) -> list[Any]:
        controls = recording_digests(dataclasses.replace(self.cohort, entries=tuple(self.controls)))
        return [
            [self._sources, self.settings.dataset.exclude, self.settings.dataset.on_fault],
            controls,
        ]

    @property
    def _recipe(self) -> str:
        """Equal for the seeds of one method, so that they are one entry in a report and no rivals."""
        source = self.predictor.run
        return digest(
            [
                source.info.recipe,
                source.config["protocol"],
                self.predictor.pipeline.event,
                *self._data,
            ]
        )

    @cached_property
    def _table_digest(self) -> str:
        """Of what the key leaves out, and notes or normal values may depend on."""
        entries = [*self.cohort.entries, *self.cohort.unselected, *self.controls]
        rows = [
            [entry.recording, entry.subject, entry.label, entry.covariates] for entry in entries
        ]
        faults = [fault.recordings for fault in self.cohort.faults]
        return digest(
            [_RULES, rows, faults, self.settings.dataset.severity if self.controls else None]
        )

    @property
    def _config(self) -> dict[str, Any]:
        source = self.predictor.run.config
        cohort = {
            "dataset": dataclasses.asdict(self.settings.dataset),
            "data_dir": self.settings.data_dir,
        }
        return source | cohort | {"protocol": source["protocol"] | {"name": "external"}}

    @cached_property
    def _reference(self) -> Reference | None:
        control = self.settings.dataset.control and class_name(self.settings.dataset.control)
        return (
            read_reference(self.predictor, self.controls, self.cohort.entries, control)
            if self.controls
            else None
        )

    @cached_property
    def _scored(self) -> ScoredCohort:
        classes = matching_classes(self.cohort, self.predictor)
        return score_cohort(
            Scorer(self.predictor, self._reference), self.cohort, classes, self.settings.dataset
        )

    def _has_same_predictions(self, run: Run) -> bool:
        then, now, columns = run.predictions, self._scored.predictions, self.predictor.columns
        has_same_rows = then["recording"].tolist() == now["recording"].tolist()
        return has_same_rows and np.allclose(
            then[columns], now[columns], rtol=0, atol=_SAME_PROBABILITY
        )

    def _begin(self, run: Run, key: str) -> None:
        scored = self._scored
        require_columns(scored.recordings, self.settings.dataset)
        write_run_folder(
            run,
            self._info(key),
            config=self._config,
            splits=scored.recordings.assign(fold=0, role="test")[
                ["fold", "role", "subject", "recording"]
            ],
            recordings=scored.recordings,
            profiles=scored.profiles,
            left_out=scored.left_out,
        )
        write_measures(run, scored.measures)
        if scored.batch.shift:
            save_figure(scored.batch.shift, run.folder / runs.SHIFT)

    def _describe_again(self, run: Run) -> None:
        write_table(run.folder / runs.RECORDINGS, self._scored.recordings)
        run.write_left_out(self._scored.left_out)
        write_measures(run, self._scored.measures)
        run.write_info(
            dataclasses.replace(
                self._info(run.info.key), uid=run.info.uid, versions=run.info.versions
            )
        )

    def _info(self, key: str) -> RunInfo:
        source, scored = self.predictor.run, self._scored
        shared, warnings = _overlap(scored.recordings, source.recordings)
        origin = Note(f"Scored by the run {source.folder.name}, trained on {source.info.dataset}.")
        return dataclasses.replace(
            source.info,
            key=key,
            recipe=self._recipe,
            source_key=source.info.key,
            data_digest=digest([self._sources[name] for name in scored.names]),
            table_digest=self._table_digest,
            stages=_without_scoring(source.info.stages),
            title=source.info.title + (" with a reference" if self._reference else ""),
            dataset=self.cohort.name,
            protocol="external",
            synthetic=source.info.synthetic or self.cohort.synthetic,
            reference_people=self._reference.pooled.new.people if self._reference else 0,
            shared_subjects=shared,
            excluded=scored.excluded,
            findings=scored.findings,
            notes=list(
                dict.fromkeys([*warnings, origin, *scored.survey.notes, *scored.batch.notes])
            ),
        )


def _without_scoring(stages: dict[str, int]) -> dict[str, int]:
    return {stage: version for stage, version in stages.items() if stage != "scoring"}


def _overlap(new: pd.DataFrame, trained_on: pd.DataFrame) -> tuple[int, list[Note]]:
    """How many people are certainly in both cohorts, and warnings about those and about namesakes."""
    same_signal = set(new.loc[recognised(new["fingerprint"], trained_on["fingerprint"]), "subject"])
    is_namesake = new["subject"].str.casefold().isin(trained_on["subject"].str.casefold())
    namesakes = set(new.loc[is_namesake, "subject"]) - same_signal
    warnings = []
    if same_signal:
        warnings.append(
            Note.warning(
                f"the cohorts overlap. {len(same_signal)} people have recordings that the run was "
                f"trained on ({', '.join(sorted(same_signal))}), so this is not an external validation."
            )
        )
    if namesakes:
        warnings.append(
            Note.warning(
                f"the cohorts may overlap. {len(namesakes)} people have the same id in both "
                f"({', '.join(sorted(namesakes))}); if they are the same people, these scores are inflated."
            )
        )
    return len(same_signal), warnings
