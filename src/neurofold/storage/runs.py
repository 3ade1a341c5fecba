"""The run folder: its files, their format version, and how to read them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from neurofold.config.preparation import Preparation
from neurofold.config.settings import Settings, from_stored
from neurofold.errors import NeurofoldError, require_known_format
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
EXPORT = "export.json"  # an exported copy has this in place of all the above but the probe

MLFLOW_MODEL = "model"  # among a run's MLflow artifacts; it holds a copy of the run folder

_SAFE_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

LEVELS = ("window", "recording", "subject")


@dataclass(frozen=True)
class RunInfo:
    """What `run.json` says of a run."""

    key: str  # digest of the settings, the data, the stages' versions and the user's own parts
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
    stages: dict[str, int] = field(default_factory=dict)  # the versions that made the predictions
    sources: dict[str, str] = field(default_factory=dict)  # a digest of each of the user's parts
    has_probe: bool = False
    table_digest: str = ""  # tells whether recordings.csv has the covariates of the cohort's table
    # Of an external validation: the controls that adapted the model, and were not scored.
    reference_people: int = 0
    source_key: str = ""  # of an external validation: the key of the run whose models scored it
    overrides: list[str] = field(default_factory=list)  # each `key=value` that the title shows
    format_version: int = FORMAT_VERSION

    @property
    def pools_windows(self) -> bool:
        """Whether every window carries its whole recording's features."""
        return self.preparation.pools_windows

    @property
    def marks(self) -> list[str]:
        """The words that must stand beside this run's scores."""
        marks = []
        if self.synthetic:
            marks.append("SYNTHETIC")
        if self.shared_subjects:
            marks.append("LEAKY")
        return marks

    @property
    def shuffle_seed(self) -> int:
        """The seed of the labels' permutations. Runs that share it have the same ones."""
        return self.seed if self.format_version == 1 else 0


@dataclass(frozen=True)
class Run:
    """A run folder, read lazily."""

    folder: Path

    @cached_property
    def info(self) -> RunInfo:
        """What `run.json` says, in today's format."""
        stored = self._read(INFO, read_json)
        version = stored.get("format_version") if isinstance(stored, dict) else None
        if isinstance(version, int):
            require_known_format(self.folder, "run", version, FORMAT_VERSION)
        try:
            return RunInfo(**read_run_description(stored, self.folder / RECORDINGS))
        except (TypeError, KeyError, AttributeError, ValueError) as error:
            raise NeurofoldError(
                f"{self.folder / INFO} is not a run's description ({error}). "
                "Restore it, or train again."
            ) from error

    @property
    def finished(self) -> bool:
        """Whether the run has been scored."""
        return (self.folder / METRICS).exists()

    @cached_property
    def settings(self) -> Settings:
        """Every setting that the run was made with."""
        stored = self._read(CONFIG, _read_yaml)
        with suppress(TypeError):  # the file, or a group in it, is not a mapping
            if "protocol" in stored:
                return from_stored(Settings, stored)
        message = f"{self.folder / CONFIG} has been changed. Restore it, or train again."
        raise NeurofoldError(message)

    @property
    def models_per_fold(self) -> int:
        """How many models a fold or a refit has: one, or one for each channel."""
        return len(self.info.preparation.channels) if self.settings.training.per_channel else 1

    @cached_property
    def metrics(self) -> dict[str, Any]:
        """The scores, as docs/reference/stored-formats.md lists them."""
        return self._read(METRICS, read_json)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """Columns subject, recording, window, fold, label, p_<class>..., repeat, channel, part."""
        predictions = self._read(PREDICTIONS, read_table)
        if "recording" in predictions and (self.folder / SPLITS).exists():
            self._require_agreement(predictions)
        return predictions

    @cached_property
    def splits(self) -> pd.DataFrame:
        """Columns fold, role, subject, recording, repeat, examples."""
        return self._read(SPLITS, read_table)

    @cached_property
    def recordings(self) -> pd.DataFrame:
        """Columns recording, subject, label, fingerprint, then covariates and `sampling_rate`."""
        return self._read(RECORDINGS, read_table, ("recording", "subject", "label", "fingerprint"))

    @cached_property
    def left_out(self) -> pd.DataFrame:
        """The listed recordings that are not in `recordings`.

        The columns are recording, subject, label, exclusion (an `Exclusion`) and exclusion_reason,
        then the covariates and measures that are known. An unknown subject or label is empty.
        """
        if (self.folder / LEFT_OUT).exists():
            return self._read(LEFT_OUT, read_table, (*EXCLUSION_COLUMNS, "fingerprint"))
        reasons = self.info.excluded.items()  # an older run does not know whose they were
        return exclusions_table(exclusion_row(name, reason) for name, reason in reasons)

    @property
    def people_left_out(self) -> pd.DataFrame:
        """As `left_out`, with a row for each known person who has no recording in `recordings`."""
        return people_wholly_in(self.left_out, self.recordings["subject"].tolist())

    @property
    def permutations(self) -> list[dict[str, float | None]]:
        """The balanced accuracy at each level, for each permutation of the labels over people."""
        return self._read(PERMUTATIONS, read_json) if (self.folder / PERMUTATIONS).exists() else []

    def write_info(self, info: RunInfo) -> None:
        """Write `run.json`."""
        write_json(self.folder / INFO, description_to_store(info))
        self.__dict__.pop("info", None)  # to be read again

    def write_config(self, config: dict[str, Any]) -> None:
        """Write `config.yaml`."""
        text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
        write_text(self.folder / CONFIG, text)
        self.__dict__.pop("settings", None)

    def write_left_out(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Write `left_out.csv`, or delete it if there is no row."""
        self.__dict__.pop("left_out", None)
        table = exclusions_table(rows)
        if table.empty:
            (self.folder / LEFT_OUT).unlink(missing_ok=True)
        else:
            write_table(self.folder / LEFT_OUT, table)

    def _require_agreement(self, predictions: pd.DataFrame) -> None:
        """Refuse tables of which one has lost rows, as in a copy that was cut short."""
        tested = self.splits[self.splits["role"] == "test"]
        scored = set(predictions["recording"].unique())
        lacking = {
            PREDICTIONS: bool(set(tested["recording"]) - scored),
            SPLITS: bool(scored - set(tested["recording"])),
            RECORDINGS: bool(scored - set(self.recordings["recording"])),
        }
        if "examples" in tested:  # an external validation does not count them
            lacking[PREDICTIONS] |= len(predictions) < tested["examples"].sum()
        for name, lacks_rows in lacking.items():
            if lacks_rows:
                raise NeurofoldError(
                    f"{self.folder / name} is damaged: it lacks rows that the run's other tables "
                    "have. Copy the run folder again, or move it away and repeat its command."
                )

    def _read(self, name: str, reader: Callable[..., Any], *arguments: Any) -> Any:
        """Read one of the run's files, and tell the user what to do if that fails."""
        path = self.folder / name
        if is_export(self.folder):
            raise NeurofoldError(
                f"{self.folder} is an exported copy, which can only predict. Name the run itself."
            )
        try:
            return reader(path, *arguments)
        except (OSError, ValueError, yaml.YAMLError) as error:
            raise NeurofoldError(
                f"{path} cannot be read ({error}). Give a whole run folder, as `train` writes "
                "below runs/; repeating its `train` command finishes a run that was interrupted."
            ) from error


def find_runs(folder: Path) -> list[Run]:
    """Return every run at or below `folder`, finished or not, without MLflow's copies of them."""
    folders = sorted(path.parent for path in folder.rglob(INFO))
    return [Run(path) for path in folders if path == folder or not _is_mlflows_copy(path)]


def is_export(folder: Path) -> bool:
    """Return whether the folder is a copy that `neurofold export` wrote."""
    return (folder / EXPORT).exists() and not (folder / INFO).exists()


def probability_columns(classes: Sequence[str]) -> list[str]:
    """Return the names of the columns that hold each class's probability."""
    return [f"p_{name}" for name in classes]


def output_columns(classes: Sequence[str], settings: Settings) -> list[str]:
    """Return the names of the columns that hold a model's outputs."""
    return ["predicted"] if settings.dataset.target else probability_columns(classes)


def _is_mlflows_copy(folder: Path) -> bool:
    return folder.name == "artifacts" or folder.parts[-3:-1] == ("artifacts", MLFLOW_MODEL)


def _read_yaml(path: Path) -> Any:
    return yaml.load(path.read_text(encoding="utf-8"), _SAFE_LOADER)
