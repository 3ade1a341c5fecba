"""Train at one clinic and score the other, with and without a reference, for "Another clinic" in docs/results.md.

usage: python benchmarks/second_clinic.py DATA_DIR [--work-dir DIR]

DATA_DIR holds emglab/ and needle_emg/. The reference is the first controls in order of their ids.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from page_tables import RESULTS_PAGE, rewrite_tables

import neurofold
from neurofold.cli.arguments import parse
from neurofold.config.experiment import Settings
from neurofold.crossval.jobs import run_job
from neurofold.evaluation.result import MethodResult
from neurofold.inference.batch import Scorer
from neurofold.inference.external import validate_externally
from neurofold.inference.predictor import Predictor
from neurofold.launch.compose import compose_jobs
from neurofold.prep.build import cohort_of
from neurofold.report import formatting
from neurofold.storage.runs import Run

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Clinic:
    name: str
    run: Run
    settings: Settings
    reference_people: int

    @classmethod
    def trained(cls, name: str, overrides: list[str], reference_people: int) -> "Clinic":
        ((job, _),) = compose_jobs(parse(["experiment=recommended_emg", *overrides]))
        outcome = run_job(job)
        if outcome.error or not outcome.run_folder:
            raise neurofold.NeurofoldError(outcome.error)
        return cls(name, Run(outcome.run_folder), job.settings, reference_people)

    def write_reference(self, folder: Path) -> Path:
        controls = [entry for entry in cohort_of(self.settings).entries if entry.label == "control"]
        people = sorted({entry.subject for entry in controls})[: self.reference_people]
        rows = [
            {"file": entry.path.resolve(), "subject": entry.subject, "unit": entry.options.get("unit")}
            for entry in controls
            if entry.subject in people
        ]
        path = folder / f"{self.name}_controls.csv"
        pd.DataFrame(rows).to_csv(path, index=False)
        return path

    def unfamiliar_at_home(self) -> float:
        """The share of recordings that the model of their own fold, which never saw the person, finds unfamiliar."""
        entries, flags = cohort_of(self.settings).entries, []
        for fold, tested in self.run.predictions.groupby("fold")["recording"]:
            left_out = [entry for entry in entries if entry.recording in set(tested)]
            flags += [
                scored.is_unfamiliar
                for scored in Scorer(Predictor(self.run.folder, fold)).score_all(left_out).recordings
            ]
        return sum(flags) / len(flags)


def row(trained_at: str, scored_at: str, reference: str, run: Run, unfamiliar: float | None = None) -> str:
    result = MethodResult([run])
    if unfamiliar is None:
        unfamiliar = sum(found["kind"] == "unfamiliar" for found in run.info.findings) / len(run.recordings)
    scores = f"{formatting.balanced_accuracy(result)} | {formatting.people_right(result)}"
    return f"| `{trained_at}` | {scored_at} | {reference} | {scores} | {100 * unfamiliar:.0f} |"


def rows_for(home: Clinic, away: Clinic, work_dir: Path) -> list[str]:
    plain = validate_externally(Predictor(home.run.folder), away.settings)
    adapted = validate_externally(Predictor(home.run.folder), away.settings, away.write_reference(work_dir))
    return [
        row(home.name, "its own left-out people", "–", home.run, home.unfamiliar_at_home()),
        row(home.name, f"`{away.name}`", "none", plain),
        row(home.name, f"`{away.name}`", f"{away.reference_people} controls", adapted),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("--work-dir", type=Path, default=ROOT / "cache/results")
    options = parser.parse_args()
    work = f"work_dir={options.work_dir}"
    first = [f"data_dir={options.data_dir}", "dataset.classes=[control,als,myopathy]"]
    second = ["dataset=cohort", f"dataset.table={options.data_dir}/needle_emg/cohort.csv"]
    emglab = Clinic.trained("emglab", [*first, work], reference_people=3)
    needle = Clinic.trained("needle_emg", [*second, "dataset.rename={neuropathy:als}", work], reference_people=16)
    lines = [
        "| Trained on | Scored on | Reference | By person | People right | Unfamiliar recordings |",
        "|---" * 6 + "|",
        *rows_for(emglab, needle, options.work_dir),
        *rows_for(needle, emglab, options.work_dir),
    ]
    print("\n".join(lines))
    rewrite_tables(RESULTS_PAGE, lambda name, old: lines if name == "clinics" else old)


if __name__ == "__main__":
    main()
