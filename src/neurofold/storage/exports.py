"""An exported copy of a run: its description, its format version, and how to read it."""

from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from functools import cached_property
from typing import Any, Self

import pandas as pd

from neurofold.config.settings import Settings, from_stored
from neurofold.errors import NeurofoldError, require_known_format
from neurofold.storage.files import read_json
from neurofold.storage.runs import EXPORT, Run, RunInfo
from neurofold.storage.upgrades import read_preparation

FORMAT_VERSION = 1

_DIGITS = 2


@dataclass(frozen=True)
class CohortRange:
    """The amplitudes of the training recordings in µV, and their lowest sampling rate in Hz."""

    lowest_amplitude: float
    median_amplitude: float
    highest_amplitude: float
    lowest_rate: float

    @classmethod
    def of(cls, recordings: pd.DataFrame) -> Self:
        """Summarise a run's table of recordings."""
        amplitudes = recordings["amplitude"]
        lowest_rate = float(recordings["sampling_rate"].min())
        return cls(amplitudes.min(), amplitudes.median(), amplitudes.max(), lowest_rate)

    def rounded(self) -> "CohortRange":
        """Round the amplitudes to two digits, the ends outwards, so that none is a recording's."""
        return CohortRange(
            _round(self.lowest_amplitude, ROUND_FLOOR),
            _round(self.median_amplitude, ROUND_HALF_EVEN),
            _round(self.highest_amplitude, ROUND_CEILING),
            self.lowest_rate,
        )


@dataclass(frozen=True)
class TargetSummary:
    """What scoring new people needs to know of a run that predicts a number.

    It has no list of errors: those of a weak model, with the guess, would give the targets away.
    """

    guess: float  # the cohort's mean target, in which each person counts once
    conclusion: str
    tested: int  # people, or their groups
    # Half the width of an interval, or None if the run is leaky or tested too few.
    recording_margin: float | None
    subject_margin: float | None


@dataclass(frozen=True)
class ExportInfo:
    """What `export.json` holds."""

    uid: str  # random; it stands in for the run's digests, which were made of the cohort
    run: dict[str, Any]  # some entries of run.json
    settings: dict[str, Any]  # some entries of config.yaml
    cohort: CohortRange
    folds: list[int]  # empty if the copy holds the refit
    # The sorted out-of-fold scores of each group, from which `sensitivity=` sets its limits.
    control_scores: list[float]
    patient_scores: list[float]
    target: TargetSummary | None = None  # stored only if the run predicts a number
    format_version: int = FORMAT_VERSION


class Export(Run):
    """An exported copy, read as a finished run that knows none of its recordings."""

    @cached_property
    def description(self) -> ExportInfo:
        """What `export.json` says."""
        try:
            stored = read_json(self.folder / EXPORT)
            require_known_format(self.folder, "export", stored["format_version"], FORMAT_VERSION)
            description = from_stored(ExportInfo, stored)
            if not description.settings["dataset"].get("target"):
                return description
            return replace(description, target=TargetSummary(**stored["target"]))
        except (TypeError, KeyError, ValueError) as error:
            raise self._damaged(error) from error

    @cached_property
    def info(self) -> RunInfo:
        """What was kept of `run.json`, with neutral values for the rest."""
        kept, uid = self.description.run, self.description.uid
        try:
            return RunInfo(
                **kept | {"preparation": read_preparation(kept["preparation"])},
                key=uid,
                recipe=uid,
                uid=uid,
                data_digest="",
                title=f"exported {self.settings.model['name']}",
                experiment="exported",
                dataset="a cohort that the copy does not name",
                excluded={},
                findings=[],
                notes=[],
            )
        except (TypeError, KeyError, ValueError) as error:
            raise self._damaged(error) from error

    @cached_property
    def settings(self) -> Settings:
        """The settings that were kept, with defaults for the rest."""
        return from_stored(Settings, self.description.settings)

    @cached_property
    def recordings(self) -> pd.DataFrame:
        """A table without rows."""
        return pd.DataFrame(columns=["recording", "subject", "label", "fingerprint"], dtype=str)

    def _damaged(self, error: Exception) -> NeurofoldError:
        return NeurofoldError(
            f"{self.folder / EXPORT} is damaged ({type(error).__name__}: {error}). "
            "Copy it again, or export the run again."
        )


def _round(value: float, rounding: str) -> float:
    return float(Context(_DIGITS, rounding).create_decimal(str(value)))
