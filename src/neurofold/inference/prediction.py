"""The work of `predict`: from files to a `Prediction`, which labels each recording and person."""

import html
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from neurofold.datasets.catalog import find_all_inputs, find_inputs
from neurofold.datasets.findings import some_of
from neurofold.datasets.targets import cell_of
from neurofold.errors import NeurofoldError
from neurofold.evaluation.metrics import aggregate
from neurofold.inference.predictor import Predictor
from neurofold.inference.reference import read_reference
from neurofold.inference.scorer import Scored, Scorer
from neurofold.inference.screening import recognised_names, require_channels
from neurofold.io.recordings import Entry
from neurofold.io.units import microvolts_in
from neurofold.notes import Note, Severity
from neurofold.training.pretraining import pretraining_fingerprints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neurofold.evaluation.clinical.thresholds import Limits

_COUNTS = ["recordings", "unfamiliar", "flagged"]


@dataclass(frozen=True)
class Prediction:
    """What `predict` gives back.

    If the run predicts a number, `predicted` takes the place of prediction and p_<class>..., and
    `low_90` and `high_90` are the limits of its 90 % interval. If the input has the run's visit
    column, `people` has a row for each `visit`.

    Attributes
    ----------
    recordings : pandas.DataFrame
        A row a recording: recording, prediction, p_<class>..., subject and flag. The flag says what
        casts doubt on the prediction, or why there is none. A recording without a prediction does
        not count for its person.
    people : pandas.DataFrame
        A row a person: subject, prediction, p_<class>..., how many recordings decided, how many of
        those are unfamiliar, and how many have any flag.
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
        page = self.people.to_html(index=False, float_format="{:.3f}".format, na_rep="-")
        flags = [f"{row.recording}: {row.flag}" for row in self.recordings.itertuples() if row.flag]
        for remark in (*self.notes, *flags):
            page += f"<p>{html.escape(remark)}</p>"
        return page


def predict_files(
    predictor: Predictor,
    input: object,
    *,
    rate: float | None,
    unit: str | None,
    explain: str | os.PathLike[str] | None,
    reference: str | os.PathLike[str] | None,
    sensitivity: object,
    specificity: object,
) -> tuple[Prediction, list[Scored]]:
    """Score the files that `input` names. The arguments are those of `neurofold.predict`.

    Return the prediction, and the scored recording behind each row of its `recordings`.
    """
    predictor.refuse_if_number(
        sensitivity=sensitivity, specificity=specificity, reference=reference, explain=explain
    )
    limits = None
    if sensitivity is not None or specificity is not None:
        from neurofold.evaluation.clinical.thresholds import Targets, limits_of_run

        limits = limits_of_run(predictor.run, Targets.of(sensitivity, specificity))

    # The training cohort's rate and unit are not assumed: a wrong guess would misread in silence.
    dataset = replace(predictor.run.settings.dataset, rate=rate, unit=unit)
    entries, input_notes = find_all_inputs(_paths_in(input), dataset)
    visits = _visits_of(entries, dataset.visit) if dataset.visit else {}
    clinic = None
    if reference:
        controls, _ = find_inputs(Path(reference).expanduser(), dataset)
        clinic = read_reference(predictor, controls, entries)

    scorer = Scorer(predictor, clinic, Path(explain) if explain else None)
    batch = scorer.review(entries, scorer.score_all(scorer.outside_reference(entries)))
    recordings = batch.recordings
    if not recordings:
        raise NeurofoldError(
            "Everyone in input= is also in reference=, and so nobody is left to score."
        )
    failed = [scored.entry.recording for scored in recordings if scored.has_failed]
    if len(failed) == len(recordings):
        require_channels(predictor.pipeline, recordings[0].entry)
        raise NeurofoldError("\n".join(scored.flag for scored in recordings))

    notes = [*_run_notes(predictor, unit), *input_notes, *batch.notes]
    notes += _seen_in_training(predictor, recordings)
    if limits:
        notes += _limit_notes(predictor, limits, is_other_clinic=bool(clinic or batch.shift))
    windows = _windows(predictor, recordings)
    table = pd.DataFrame([_row_of(scored) for scored in recordings])
    if predictor.target:
        from neurofold.inference.conformal import interval_notes, summarise_target, with_interval

        summary = summarise_target(predictor.run)
        by_recording, people = _number_tables(table, windows, visits)
        by_recording = with_interval(by_recording, summary.recording_margin)
        people = with_interval(people, summary.subject_margin)
        notes += interval_notes(summary, predictor.target, is_shifted=batch.is_shifted)
        notes += _known_people_notes(predictor, people["subject"])
        notes += _unknown_visit_notes(table, visits, dataset.visit)
    else:
        by_recording, people = _class_tables(predictor, table, windows, limits)
    distinct_notes = tuple(dict.fromkeys(notes))
    result = Prediction(by_recording, people, windows, tuple(failed), distinct_notes, batch.shift)
    return result, recordings


def _paths_in(input: object) -> list[Path]:
    """Return the one path or the several that `input` is, and refuse anything else."""
    if isinstance(input, str | os.PathLike):
        input = [input]
    items = list(input) if isinstance(input, Iterable) else []
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise NeurofoldError(
            "input= takes the path of a recording, a folder or a table, or a list of such paths."
        )
    return [Path(item).expanduser() for item in items]


def _visits_of(entries: Iterable[Entry], name: str) -> dict[str, float]:
    """Return the time of each recording that has one in the column `name`."""
    visits = {}
    for entry in entries:
        time = cell_of(entry, name)
        if isinstance(time, str):
            raise NeurofoldError(
                f"The column {name} is the run's dataset.visit, and is not a number for "
                f"{entry.recording}. Write each visit's time as a plain number, not as a date."
            )
        if time is not None:
            visits[entry.recording] = time
    return visits


def _unknown_visit_notes(
    table: pd.DataFrame, visits: dict[str, float], name: str | None
) -> list[Note]:
    """Return a warning if a run with visits has averaged recordings of unknown times."""
    subjects = table.loc[table["recordings"] & ~table["recording"].isin(visits), "subject"]
    merged = sorted(set(subjects[subjects.duplicated()]))
    text = (
        f"several recordings of {some_of(merged)} have no {name}, and count as one visit. If they "
        f"are of several, give a table with the column {name}."
    )
    return [Note.warning(text)] if name and merged else []


def _known_people_notes(predictor: Predictor, subjects: pd.Series) -> list[Note]:
    """Return a warning of people whose other visits the models in use may have been trained on."""
    seen = predictor.run.recordings.loc[predictor.has_seen, "subject"]
    known = sorted(set(subjects[subjects.str.casefold().isin(seen.str.casefold())]))
    text = (
        f"the model was trained on people with the same id ({some_of(known)}). If they are the "
        "same people, it may recall their earlier values, and so understate a change."
    )
    return [Note.warning(text)] if known else []


def _windows(predictor: Predictor, recordings: list[Scored]) -> pd.DataFrame:
    """Return the table by window."""
    columns = ["subject", "recording", "window", *predictor.columns, "channel", "part"]
    each = [scored.windows for scored in recordings if scored.windows is not None]
    return pd.concat(each, ignore_index=True)[columns] if each else pd.DataFrame(columns=columns)


def _number_tables(
    table: pd.DataFrame, windows: pd.DataFrame, visits: dict[str, float]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the mean number of each recording, and that of each person's or visit's recordings."""
    means = table["recording"].map(windows.groupby("recording")["predicted"].mean()).astype(float)
    table = table.assign(predicted=means.where(table["recordings"]))
    keys = ["subject"]
    if visits:
        table["visit"] = table["recording"].map(visits)
        keys.append("visit")
    summaries = {"predicted": "mean"} | dict.fromkeys(_COUNTS, "sum")
    people = table.groupby(keys, as_index=False, dropna=False).agg(summaries)
    return table[["recording", "predicted", *keys, "flag"]], people


def _class_tables(
    predictor: Predictor, table: pd.DataFrame, windows: pd.DataFrame, limits: "Limits | None"
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the label and the probabilities of each recording, and of each person."""
    is_labelled = table["recordings"]
    decided = _decide(predictor, windows, "recording", limits)
    by_recording = table.merge(decided, how="left", on="recording")
    by_recording.loc[~is_labelled, "prediction"] = ""

    people = table.groupby("subject", as_index=False)[_COUNTS].sum()
    is_counted = windows["recording"].isin(table.loc[is_labelled, "recording"])
    decided = _decide(predictor, windows[is_counted], "subject", limits)
    by_person = people.merge(decided, how="left", on="subject").fillna({"prediction": ""})
    return (
        by_recording[["recording", "prediction", *predictor.columns, "subject", "flag"]],
        by_person[["subject", "prediction", *predictor.columns, *_COUNTS]],
    )


def _row_of(scored: Scored) -> dict[str, str | bool]:
    """Return a recording's names and flag, and what it adds to its person's counts."""
    return {
        "recording": scored.entry.recording,
        "subject": scored.entry.subject,
        "flag": scored.flag,
        "recordings": scored.is_labelled,
        "unfamiliar": scored.is_labelled and scored.is_unfamiliar,
        "flagged": scored.is_labelled and bool(scored.flag),
    }


def _decide(
    predictor: Predictor, windows: pd.DataFrame, level: str, limits: "Limits | None"
) -> pd.DataFrame:
    """Return the prediction and the probabilities of each recording or subject, as `level` says."""
    info = predictor.run.info
    columns = [level, "prediction", *predictor.columns]
    if windows.empty:
        dtypes = {level: str} | dict.fromkeys(predictor.columns, float)
        return pd.DataFrame(columns=columns).astype(dtypes)
    table = aggregate(windows, info.classes, level, info.aggregation)
    if limits:
        table["prediction"] = limits.labels(table[predictor.columns], info.classes)
    return table[columns]


def _run_notes(predictor: Predictor, unit: str | None) -> list[Note]:
    """Return what must be known of the run itself, whichever recordings it scores."""
    run = predictor.run
    trained_unit = run.settings.dataset.unit
    notes = []
    if unit and trained_unit and microvolts_in(unit) != microvolts_in(trained_unit):
        text = f"unit={unit}, and the run was trained with dataset.unit={trained_unit}. Check it."
        notes.append(Note.warning(text))
    if predictor.uses_refit:
        text = (
            "The refit scored these recordings. The run's accuracy, and any limits, were measured "
            "on the folds' models."
        )
        notes.append(Note(text))
    if run.info.synthetic:
        text = "this model was trained on the demo cohort, and says nothing about patients."
        notes.append(Note(text, Severity.SYNTHETIC))
    if run.info.shared_subjects:
        text = (
            "This run shared people between training and test, "
            "so its scores overstate its accuracy."
        )
        notes.append(Note(text))
    return notes


def _seen_in_training(predictor: Predictor, recordings: list[Scored]) -> list[Note]:
    """Return a note if the models in use were trained on any of the recordings."""
    seen = predictor.run.recordings.loc[predictor.has_seen, "fingerprint"].tolist()
    names = recognised_names(recordings, seen + pretraining_fingerprints(predictor.run))
    text = (
        f"The model was trained on {len(names)} of these recordings ({some_of(names)}), so their "
        "scores are no test of it. The run's own predictions.csv has scores from models that had "
        "not seen them."
    )
    return [Note(text)] if names else []


def _limit_notes(predictor: Predictor, limits: "Limits", *, is_other_clinic: bool) -> list[Note]:
    """Return what the limits are, and for whom their rates hold."""
    text = (
        f"{limits.describe(predictor.run.info.classes)} "
        "The rates hold on average, by person, for people like those whom the run tested."
    )
    notes = [Note(text)]
    if is_other_clinic:
        text = (
            "the limits come from the training clinic's scores, so the rates that you asked for "
            "need not hold here. Measure them on labelled people of this clinic, "
            "with `neurofold evaluate model=`."
        )
        notes.append(Note.warning(text))
    return notes
