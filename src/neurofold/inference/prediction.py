"""Score new recordings with a finished run."""

import dataclasses
import html
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from neurofold.config.dataset import DatasetSettings
from neurofold.datasets.catalog import find_all_inputs, find_inputs
from neurofold.errors import NeurofoldError
from neurofold.evaluation.aggregate import aggregate
from neurofold.inference.batch import Scored, Scorer
from neurofold.inference.predictor import Predictor
from neurofold.inference.reference import read_reference
from neurofold.io.units import microvolts_in
from neurofold.notes import Note, Severity


@dataclass(frozen=True)
class Prediction:
    """`recordings` has recording, prediction, p_<class>..., subject and flag. `people` has subject, prediction,
    p_<class>..., how many recordings decided, and how many of those are unfamiliar. `windows` has a row an example.

    A recording whose only flag is `unfamiliar` keeps its label. With any other flag it has no prediction, and does
    not count for its person. `failed` names the flagged recordings that could not be read or prepared at all.
    `shift` is a figure if the batch as a whole is unlike the training recordings, and else None."""

    recordings: pd.DataFrame
    people: pd.DataFrame
    windows: pd.DataFrame
    failed: tuple[str, ...]
    notes: tuple[Note, ...]
    shift: Figure | None = None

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
) -> Prediction:
    """Score a recording, a folder or a table of recordings, or a list of such, with the run in the folder `model`.

    `fold` uses one fold's model in place of the mean of all. `rate` (Hz) and `unit` are for files that do
    not state theirs, `event` renames the event to average, and `explain` is a folder for a figure of each
    recording. `reference` is a table or folder of the clinic's own controls, which adapt the model and are not
    scored. `trust` lets the run import the code of a model or representation that is not built in.
    Raises `NeurofoldError` if nothing can be scored.
    """
    predictor = Predictor(Path(model).expanduser(), fold, trust, event)
    # The training cohort's rate and unit are not assumed: a wrong guess would be a silent misreading.
    dataset = dataclasses.replace(DatasetSettings(**predictor.run.config["dataset"]), rate=rate, unit=unit)
    entries, input_notes = find_all_inputs(_paths_in(input), dataset)
    controls = read_reference(predictor, find_inputs(Path(reference).expanduser(), dataset)[0]) if reference else None
    batch = Scorer(predictor, controls, Path(explain) if explain else None).score_all(entries)

    if not batch.recordings:
        raise NeurofoldError("Everyone in input= is also in reference=, and so nobody is left to score.")
    failed = tuple(scored.entry.recording for scored in batch.recordings if scored.screened.failed)
    if len(failed) == len(batch.recordings):
        raise NeurofoldError("\n".join(scored.flag for scored in batch.recordings))
    columns = ["subject", "recording", "window", *predictor.columns, "channel", "part"]
    tables = [scored.windows for scored in batch.recordings if scored.windows is not None]
    windows = pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    notes = tuple(dict.fromkeys([*_run_notes(predictor, unit), *input_notes, *batch.notes]))
    return Prediction(*_decide(predictor, windows, batch.recordings), windows, failed, notes, batch.shift)


def _paths_in(input: object) -> list[Path]:
    items = [input] if isinstance(input, str | os.PathLike) or not isinstance(input, Iterable) else list(input)
    paths = [Path(item).expanduser() for item in items if isinstance(item, str | os.PathLike)]
    if not items or len(paths) < len(items):
        raise NeurofoldError("input= takes the path of a recording, a folder or a table, or a list of such paths.")
    return paths


def _run_notes(predictor: Predictor, unit: str | None) -> list[Note]:
    info, trained_in = predictor.run.info, predictor.run.config["dataset"]["unit"]
    notes = []
    if unit and trained_in and microvolts_in(unit) != microvolts_in(trained_in):
        notes.append(Note.warning(f"unit={unit}, and the run was trained with dataset.unit={trained_in}. Check it."))
    if info.synthetic:
        notes.append(
            Note("this model was trained on the demo cohort, and says nothing about patients.", Severity.SYNTHETIC)
        )
    if info.shared_subjects:
        notes.append(Note("This run shared people between training and test, so its scores overstate its accuracy."))
    return notes


def _decide(predictor: Predictor, windows: pd.DataFrame, batch: list[Scored]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables by recording and by person."""
    info = predictor.run.info

    def decisions(rows: pd.DataFrame, level: str) -> pd.DataFrame:
        columns = [level, "prediction", *predictor.columns]
        if rows.empty:
            return pd.DataFrame(columns=columns).astype({level: str, **dict.fromkeys(predictor.columns, float)})
        return aggregate(rows, info.classes, level, info.aggregation)[columns]

    recordings = pd.DataFrame(
        [
            (scored.entry.recording, scored.entry.subject, scored.flag, scored.is_labelled, scored.is_unfamiliar)
            for scored in batch
        ],
        columns=["recording", "subject", "flag", "is_labelled", "is_unfamiliar"],
    )
    is_labelled = recordings["is_labelled"]
    by_recording = recordings.merge(decisions(windows, "recording"), how="left", on="recording")
    by_recording["prediction"] = by_recording["prediction"].where(is_labelled, "")

    counted = pd.DataFrame({"recordings": is_labelled, "unfamiliar": is_labelled & recordings["is_unfamiliar"]})
    counts = counted.groupby(recordings["subject"]).sum().reset_index()
    labelled_windows = windows[windows["recording"].isin(recordings.loc[is_labelled, "recording"])]
    by_person = counts.merge(decisions(labelled_windows, "subject"), how="left", on="subject")
    return (
        by_recording[["recording", "prediction", *predictor.columns, "subject", "flag"]],
        by_person.fillna({"prediction": ""})[["subject", "prediction", *predictor.columns, "recordings", "unfamiliar"]],
    )
