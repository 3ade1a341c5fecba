"""Score new recordings with a finished run."""

import dataclasses
import html
import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.catalog import find_all_inputs, find_inputs
from neurofold.datasets.duplicates import recognised
from neurofold.datasets.findings import some_of
from neurofold.errors import NeurofoldError
from neurofold.evaluation.aggregate import aggregate
from neurofold.inference.batch import Scored, Scorer
from neurofold.inference.input_checks import require_channels
from neurofold.inference.predictor import Predictor
from neurofold.inference.reference import read_reference
from neurofold.io.units import microvolts_in
from neurofold.notes import Note, Severity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurofold.evaluation.clinical.thresholds import Limits


@dataclass(frozen=True)
class Prediction:
    """What `predict` gives back.

    Attributes
    ----------
    recordings : pandas.DataFrame
        A row a recording: recording, prediction, p_<class>..., subject and flag. The flag says what casts doubt on
        the prediction, or why there is none. A recording without a prediction does not count for its person.
    people : pandas.DataFrame
        A row a person: subject, prediction, p_<class>..., how many recordings decided, how many of those are
        unfamiliar, and how many have any flag.
    windows : pandas.DataFrame
        A row an example, with its probabilities.
    failed : tuple of str
        The recordings that could not be read or prepared at all.
    notes : tuple of str
        What was converted on the way, and any warnings.
    shift : matplotlib.figure.Figure or None
        A picture, if the batch as a whole is unlike the training recordings.
    """

    recordings: pd.DataFrame
    people: pd.DataFrame
    windows: pd.DataFrame
    failed: tuple[str, ...]
    notes: tuple[Note, ...]
    shift: "Figure | None" = None

    def _repr_html_(self) -> str:
        flagged = self.recordings[self.recordings["flag"] != ""]
        remarks = [*self.notes, *(f"{row.recording}: {row.flag}" for row in flagged.itertuples())]
        table = self.people.to_html(index=False, float_format="{:.3f}".format, na_rep="-")
        return table + "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks)


def predict_files(
    model: str | os.PathLike[str],
    input: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    fold: int | None = None,
    rate: float | None = None,
    unit: str | None = None,
    event: str | None = None,
    explain: str | os.PathLike[str] | None = None,
    reference: str | os.PathLike[str] | None = None,
    trust: bool = False,
    sensitivity: float | None = None,
    specificity: float | None = None,
) -> Prediction:
    """`neurofold.predict` for recordings that are files."""
    predictor = Predictor(Path(model).expanduser(), fold, trust, event)
    limits = _limits(predictor, sensitivity, specificity)
    # The training cohort's rate and unit are not assumed: a wrong guess would be a silent misreading.
    dataset = dataclasses.replace(
        DatasetSettings(**predictor.run.config["dataset"]), rate=rate, unit=unit
    )
    entries, input_notes = find_all_inputs(_paths_in(input), dataset)
    controls = find_inputs(Path(reference).expanduser(), dataset)[0] if reference else ()
    adapting = read_reference(predictor, controls, entries) if reference else None
    batch = Scorer(predictor, adapting, Path(explain) if explain else None).score_all(entries)

    if not batch.recordings:
        raise NeurofoldError(
            "Everyone in input= is also in reference=, and so nobody is left to score."
        )
    failed = tuple(scored.entry.recording for scored in batch.recordings if scored.screened.failed)
    if len(failed) == len(batch.recordings):
        require_channels(predictor.pipeline, batch.recordings[0].entry)
        raise NeurofoldError("\n".join(scored.flag for scored in batch.recordings))
    columns = ["subject", "recording", "window", *predictor.columns, "channel", "part"]
    tables = [scored.windows for scored in batch.recordings if scored.windows is not None]
    windows = (
        pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    )
    notes = [
        *_run_notes(predictor, unit),
        *input_notes,
        *batch.notes,
        *_training_files(predictor, batch.recordings),
    ]
    if limits:
        notes += _limit_notes(predictor, limits, is_elsewhere=bool(adapting or batch.shift))
    recordings, people = _decide(predictor, windows, batch.recordings, limits)
    return Prediction(recordings, people, windows, failed, tuple(dict.fromkeys(notes)), batch.shift)


def _limits(predictor: Predictor, sensitivity: object, specificity: object) -> "Limits | None":
    if sensitivity is None and specificity is None:
        return None
    from neurofold.evaluation.clinical.thresholds import Targets, limits_of_run

    return limits_of_run(predictor.run, Targets.of(sensitivity, specificity))


def _limit_notes(predictor: Predictor, limits: "Limits", *, is_elsewhere: bool) -> list[Note]:
    origin = "The rates hold on average, by person, for people like those whom the run tested."
    notes = [Note(f"{limits.describe(predictor.run.info.classes)} {origin}")]
    if is_elsewhere:
        notes.append(
            Note.warning(
                "the limits come from the training clinic's scores, so the rates that you asked for need not hold "
                "here. Measure them on labelled people of this clinic, with `neurofold evaluate model=`."
            )
        )
    return notes


def _training_files(predictor: Predictor, batch: list[Scored]) -> list[Note]:
    seen = predictor.run.recordings.loc[predictor.has_seen, "fingerprint"].tolist()
    is_seen = recognised([scored.screened.fingerprint for scored in batch], seen)
    if not (names := [scored.entry.recording for scored in compress(batch, is_seen)]):
        return []
    return [
        Note(
            f"The model was trained on {len(names)} of these recordings ({some_of(names)}), so their scores are no "
            "test of it. The run's own predictions.csv has scores from models that had not seen them."
        )
    ]


def _paths_in(input: object) -> list[Path]:
    items = (
        [input]
        if isinstance(input, str | os.PathLike) or not isinstance(input, Iterable)
        else list(input)
    )
    paths = [Path(item).expanduser() for item in items if isinstance(item, str | os.PathLike)]
    if not items or len(paths) < len(items):
        raise NeurofoldError(
            "input= takes the path of a recording, a folder or a table, or a list of such paths."
        )
    return paths


def _run_notes(predictor: Predictor, unit: str | None) -> list[Note]:
    info, trained_in = predictor.run.info, predictor.run.settings.dataset.unit
    notes = []
    if unit and trained_in and microvolts_in(unit) != microvolts_in(trained_in):
        notes.append(
            Note.warning(
                f"unit={unit}, and the run was trained with dataset.unit={trained_in}. Check it."
            )
        )
    if info.synthetic:
        notes.append(
            Note(
                "this model was trained on the demo cohort, and says nothing about patients.",
                Severity.SYNTHETIC,
            )
        )
    if info.shared_subjects:
        notes.append(
            Note(
                "This run shared people between training and test, so its scores overstate its accuracy."
            )
        )
    return notes


def _decide(
    predictor: Predictor, windows: pd.DataFrame, batch: list[Scored], limits: "Limits | None"
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables by recording and by person."""
    info, probabilities = predictor.run.info, predictor.columns

    def decisions(rows: pd.DataFrame, level: str) -> pd.DataFrame:
        columns = [level, "prediction", *probabilities]
        if rows.empty:
            return pd.DataFrame(columns=columns).astype(
                {level: str, **dict.fromkeys(probabilities, float)}
            )
        table = aggregate(rows, info.classes, level, info.aggregation)[columns]
        return (
            table.assign(prediction=limits.labels(table[probabilities], info.classes))
            if limits
            else table
        )

    recordings = pd.DataFrame(
        [(scored.entry.recording, scored.entry.subject, scored.flag) for scored in batch],
        columns=["recording", "subject", "flag"],
    )
    is_labelled = pd.Series([scored.is_labelled for scored in batch])
    by_recording = recordings.merge(decisions(windows, "recording"), how="left", on="recording")
    by_recording["prediction"] = by_recording["prediction"].where(is_labelled, "")

    counted = {
        "recordings": is_labelled,
        "unfamiliar": is_labelled & pd.Series([scored.is_unfamiliar for scored in batch]),
        "flagged": is_labelled & (recordings["flag"] != ""),
    }
    counts = pd.DataFrame(counted).groupby(recordings["subject"]).sum().reset_index()
    labelled_windows = windows[windows["recording"].isin(recordings.loc[is_labelled, "recording"])]
    by_person = counts.merge(decisions(labelled_windows, "subject"), how="left", on="subject")
    return (
        by_recording[["recording", "prediction", *probabilities, "subject", "flag"]],
        by_person.fillna({"prediction": ""})[["subject", "prediction", *probabilities, *counted]],
    )
