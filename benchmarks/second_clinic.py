"""Train a recipe at one clinic and score the other, with and without a reference.

usage: python benchmarks/second_clinic.py DATA_DIR [--only emg|eeg|alzheimer] [--work-dir DIR]

The scores are for docs/evidence/external-validation.md. DATA_DIR holds emglab/ and needle_emg/ for
EMG, msu/ and budapest/ for EEG, and dementia/ and valladolid/ for Alzheimer's disease. Each model
is trained with seed 0. The reference is the first controls in the order of their ids. --smallest
takes ten people of msu and of budapest.
"""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from page_tables import rewrite_tables

import neurofold
from neurofold.config.settings import DatasetSettings
from neurofold.datasets.catalog import find_inputs
from neurofold.evaluation.result import MethodResult
from neurofold.inference.external_cohort import NothingLabelledError
from neurofold.report import formatting
from neurofold.storage.runs import Run

ROOT = Path(__file__).parents[1]
HEADER = [
    "| Trained on | Scored on | Reference | By person | People right "
    "| No label | Unfamiliar | Conclusion |",
    "|---" * 8 + "|",
]
COMMON_CHANNELS = "dataset.channels=[F7,F3,F4,F8,T3,C3,Cz,C4,T4,T5,P3,Pz,P4,T6,O1,O2]"
ALZHEIMER = (
    "dataset.classes=[control,alzheimer]",
    "dataset.channels=[C3,C4,F3,F4,F7,F8,Fp1,Fp2,O1,O2,P3,P4,T3,T4,T5,T6]",
    "signal.window_seconds=2",
)


@dataclass(frozen=True)
class Clinic:
    name: str
    source: str  # below DATA_DIR
    reference_people: int
    overrides: tuple[str, ...] = ()

    def table(self, data_dir: Path, people_a_class: int | None) -> pd.DataFrame:
        rows = []
        for entry in find_inputs(data_dir / self.source, DatasetSettings())[0]:
            owner = {"file": entry.path.resolve(), "subject": entry.subject, "label": entry.label}
            rows.append(owner | {"unit": entry.options.get("unit")} | entry.covariates)
        table = pd.DataFrame(rows)
        return first_people(table, people_a_class) if people_a_class else table


PAIRS = {
    "emg": (
        Clinic("emglab", "emglab", 3),
        Clinic("needle_emg", "needle_emg/cohort.csv", 16, ("dataset.rename={neuropathy:als}",)),
    ),
    "eeg": (
        Clinic("msu", "msu", 15),
        Clinic("budapest", "budapest/cohort.csv", 15, (COMMON_CHANNELS, "dataset.severity=panss")),
    ),
    "alzheimer": (
        Clinic("dementia", "dementia/cohort.csv", 0, ALZHEIMER),
        Clinic("valladolid", "valladolid/cohort.csv", 0),
    ),
}


def first_people(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The rows of the first people of each class."""
    people = table.drop_duplicates("subject").sort_values("subject").groupby("label").head(count)
    return table[table["subject"].isin(people["subject"])]


def unfamiliar_at_home(model: neurofold.Result, table: pd.DataFrame) -> float:
    """Return the share of recordings that the model of their own fold finds unfamiliar.

    That model never saw the person.
    """
    flags = []
    for fold, tested in model.predictions.groupby("fold")["subject"]:
        of_fold = table[table["subject"].isin(tested)]
        recordings = neurofold.predict(model, of_fold, fold=fold).recordings
        labelled = recordings[recordings["prediction"] != ""]
        flags += labelled["flag"].str.contains("unfamiliar").tolist()
    return sum(flags) / len(flags)


def cells_of(run: Run) -> list[str]:
    result = MethodResult([run])
    unfamiliar = sum(finding.kind == "unfamiliar" for finding in run.info.findings)
    return [
        formatting.balanced_accuracy(result),
        formatting.people_right(result),
        str(sum(run.metrics["people_without_label"].values())),
        f"{unfamiliar / len(run.recordings):.0%}",
        f"`{run.metrics['conclusion']}`",
    ]


def rows_for(
    modality: str, home: Clinic, away: Clinic, options: argparse.Namespace
) -> list[list[str]]:
    people_a_class = 5 if options.smallest else None
    here = home.table(options.data_dir, people_a_class)
    there = away.table(options.data_dir, people_a_class)
    smaller = ["model.trees=5", "protocol.folds=2"] if options.smallest else []
    model = neurofold.cross_validate(
        here,
        experiment="recommended_emg" if modality == "emg" else "recommended_eeg",
        overrides=[*home.overrides, f"dataset.title={home.name}", *smaller],
        work_dir=options.work_dir,
    )
    unfamiliar = unfamiliar_at_home(model, here)
    rows = [[f"`{home.name}`", "its own left-out people", *"––––", f"{unfamiliar:.0%}", "–"]]
    people = 3 if options.smallest else away.reference_people
    references = {"none": None}
    if people:
        references[f"{people} controls"] = first_people(there[there["label"] == "control"], people)
    for words, reference in references.items():
        overrides = [*away.overrides, f"dataset.title={away.name}"]
        try:
            result = neurofold.validate(
                model, there, reference=reference, overrides=overrides, work_dir=options.work_dir
            )
            cells = cells_of(Run(result.folder))
        except NothingLabelledError:
            cells = ["–", "–", str(there["subject"].nunique()), "–", "refused"]
        rows.append([f"`{home.name}`", f"`{away.name}`", words, *cells])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("--only", choices=list(PAIRS))
    parser.add_argument("--work-dir", type=Path, default=ROOT / "cache/results")
    parser.add_argument("--smallest", action="store_true")
    options = parser.parse_args()
    if options.smallest:
        with tempfile.TemporaryDirectory() as options.work_dir:
            print(*rows_for("eeg", *PAIRS["eeg"], options), sep="\n")
        return
    tables = {}
    for modality in [options.only] if options.only else PAIRS:
        first, second = PAIRS[modality]
        rows = rows_for(modality, first, second, options)
        if modality != "alzheimer":  # five seconds of each person are too few to train on
            rows += rows_for(modality, second, first, options)
        tables[f"clinics_{modality}"] = [*HEADER, *(f"| {' | '.join(row)} |" for row in rows)]
    for lines in tables.values():
        print("\n".join(lines))
    page = ROOT / "docs/evidence/external-validation.md"
    rewrite_tables(page, lambda name, old: tables.get(name, old))


if __name__ == "__main__":
    main()
