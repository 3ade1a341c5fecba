"""The run folder: its files, their format version, and how to read them."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from neurofold.config.preparation import Preparation
from neurofold.config.settings import Settings, from_stored
from neurofold.errors import NeurofoldError
from neurofold.notes import Finding, Note
from neurofold.storage.exclusions import (
    EXCLUSION_COLUMNS,
    exclusion_row,
    exclusions_table,
    people_wholly_in,
)
from neurofold.storage.files import read_json, write_json, write_text
from neurofold.storage.tables import read_table, write_table
from neurofold.storage.upgrades import description_to_store, read_run_description

FORMAT_VERSION = 3

INFO = "run.json"
CONFIG = "config.yaml"
SPLITS = "splits.csv"
RECORDINGS = "recordings.csv"
LEFT_OUT = "left_out.csv"  # only if any recording is
PREVIEWS = "previews.npz"
PROBE = "probe.npz"
PROFILES = "profiles.npz"
SHIFT = "shift.png"
PREDICTIONS = "predictions.csv"
PERMUTATIONS = "permutations.json"
METRICS = "metrics.json"  # written last: a run that has it is finished

MLFLOW_MODEL = "model"  # among a run's MLflow artifacts; it holds a copy of the run folder

LEVELS = ("window", "recording", "subject")


def probability_columns(classes: Sequence[str]) -> list[str]:
    """The names of the columns that hold each class's probability."""
    return [f"p_{name}" for name in classes]


@dataclass(frozen=True)
class RunInfo:
    """What `run.json` says of a run."""

    key: str  # digest of the settings, the data, the stages' versions and the source of the user's parts
    recipe: str  # the same without protocol and seed: equal for runs of one method on one cohort
    data_digest: str  # the cohort's files, people and labels: equal for runs that can be compared
    title: str  # the experiment and what was changed in it, such as "memd_imf model=mlp"
    experiment: str
    dataset: str
    protocol: str
    budget: str
    seed: int
    synthetic: bool
    classes: list[str]  # the control class first
    aggregation: str  # how examples become one decision: "mean" or "channel_vote"
    shared_subjects: int
    preparation: Preparation
    excluded: dict[str, Finding]  # recording -> why it was left out
    findings: list[Finding]  # of quality and duplicates
    notes: list[Note]  # what was converted, and where the budget departs from the paper
    versions: dict[str, str] = field(default_factory=dict)
    uid: str = ""  # tells this folder's MLflow run from that of an equal run elsewhere
    stages: dict[str, int] = field(
        default_factory=dict
    )  # the version of each stage that made the predictions
    sources: dict[str, str] = field(
        default_factory=dict
    )  # a digest of the source of each part that is the user's
    has_probe: bool = False
    table_digest: str = (
        ""  # tells whether recordings.csv has the covariates that the cohort's table has
    )
    reference_people: int = (
        0  # of an external validation: the controls that adapted the model, and were not scored
    )
    source_key: str = ""  # of an external validation: the key of the run whose models scored it
    overrides: list[str] = field(default_factory=list)  # each `key=value` that the title shows
    format_version: int = FORMAT_VERSION

    @property
    def pools_windows(self) -> bool:
        return self.preparation.pools_windows

    @property
    def marks(self) -> list[str]:
        """The words that must stand beside this run's scores."""
        applies = {"SYNTHETIC": self.synthetic, "LEAKY": self.shared_subjects > 0}
        return [mark for mark in applies if applies[mark]]

    @property
    def shuffle_seed(self) -> int:
        """Decides how labels are shuffled. Runs that share it can be compared shuffle by shuffle."""
        return self.seed if self.format_version == 1 else 0


@dataclass(frozen=True)
class Run:
    """A run folder, read lazily."""

    folder: Path

    def _read(self, name: str, reader: Any) -> Any:
        path = self.folder / name
        try:
            return reader(path)
        except (OSError, ValueError, yaml.YAMLError) as error:
            raise NeurofoldError(
                f"{path} cannot be read ({error}). Give a whole run folder, as `train` writes below runs/; "
                "repeating its `train` command finishes a run that was interrupted."
            ) from error

    @cached_property
    def info(self) -> RunInfo:
        stored = self._read(INFO, read_json)
        version = stored.get("format_version") if isinstance(stored, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise NeurofoldError(
                f"{self.folder} is in run format {version}, and this neurofold reads up to "
                f"{FORMAT_VERSION}. Upgrade neurofold."
            )
        try:
            return RunInfo(**read_run_description(stored, self.folder / RECORDINGS))
        except (TypeError, KeyError, AttributeError, ValueError) as error:
            raise NeurofoldError(
                f"{self.folder / INFO} is not a run's description ({error}). "
                "Restore it, or train again."
            ) from error

    def write_info(self, info: RunInfo) -> None:
        write_json(self.folder / INFO, description_to_store(info))
        self.__dict__.pop("info", None)  # to be read again

    def write_config(self, config: dict[str, Any]) -> None:
        write_text(
            self.folder / CONFIG, yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
        )
        self.__dict__.pop("config", None)
        self.__dict__.pop("settings", None)

    @property
    def finished(self) -> bool:
        return (self.folder / METRICS).exists()

    @cached_property
    def config(self) -> dict[str, Any]:
        """Every setting. A key that is newer than the run has its default, which is how the run behaved."""
        stored = self._read(CONFIG, lambda path: yaml.safe_load(path.read_text(encoding="utf-8")))
        if not isinstance(stored, dict) or "protocol" not in stored:
            raise NeurofoldError(
                f"{self.folder / CONFIG} has been changed. Restore it, or train again."
            )
        return _with_defaults(stored, dataclasses.asdict(Settings()))

    @cached_property
    def settings(self) -> Settings:
        """Every setting that the run was made with."""
        return from_stored(Settings, self.config)

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return self._read(METRICS, read_json)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """subject, recording, window, fold, label, p_<class>..., repeat, channel, part."""
        return self._read(PREDICTIONS, read_table)

    @cached_property
    def splits(self) -> pd.DataFrame:
        """fold, role, subject, recording, repeat, examples."""
        return self._read(SPLITS, read_table)

    @cached_property
    def recordings(self) -> pd.DataFrame:
        """recording, subject, label, fingerprint, then one column a covariate, `sampling_rate` among them."""
        return self._read(
            RECORDINGS, lambda p: read_table(p, ("recording", "subject", "label", "fingerprint"))
        )

    @property
    def left_out(self) -> pd.DataFrame:
        """The listed recordings that are not in `recordings`: recording, subject, label, exclusion (an `Exclusion`)
        and exclusion_reason, then the covariates and measures that are known. An unknown subject or label is empty."""
        if not (self.folder / LEFT_OUT).exists():
            reasons = self.info.excluded.items()  # an older run does not know whose they were
            return exclusions_table(exclusion_row(name, reason) for name, reason in reasons)
        return self._read(
            LEFT_OUT, lambda path: read_table(path, (*EXCLUSION_COLUMNS, "fingerprint"))
        )

    @property
    def people_left_out(self) -> pd.DataFrame:
        """As `left_out`, with one row for each known person who has no recording in `recordings`."""
        return people_wholly_in(self.left_out, self.recordings["subject"].tolist())

    def write_left_out(self, rows: Iterable[Mapping[str, Any]]) -> None:
        if (table := exclusions_table(rows)).empty:
            (self.folder / LEFT_OUT).unlink(missing_ok=True)
        else:
            write_table(self.folder / LEFT_OUT, table)

    @property
    def permutations(self) -> list[dict[str, float | None]]:
        """Balanced accuracy at each level, for each shuffle of the labels over people."""
        return self._read(PERMUTATIONS, read_json) if (self.folder / PERMUTATIONS).exists() else []


def _with_defaults(stored: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    filled = defaults | stored
    for key, group in defaults.items():
        if isinstance(group, dict) and isinstance(filled[key], dict):
            filled[key] = _with_defaults(filled[key], group)
    return filled


def find_runs(folder: Path) -> list[Run]:
    """Every run at or below `folder`, finished or not. MLflow's copies of a run's files are not runs."""
    found = sorted(path.parent for path in folder.rglob(INFO))
    return [Run(path) for path in found if path == folder or not _is_mlflows_copy(path)]


def _is_mlflows_copy(folder: Path) -> bool:
    return folder.name == "artifacts" or folder.parts[-3:-1] == ("artifacts", MLFLOW_MODEL)
