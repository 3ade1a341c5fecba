"""The thresholds, differences and learning curve of docs/evidence/results.md, on real recordings.

usage: python benchmarks/clinical.py DATA_DIR [--only limits|curve|differences] [--work-dir DIR]

DATA_DIR holds needle_emg/ and dementia/.

limits       Train on two thirds of needle_emg's patients, and predict the others at 0.9 and 0.9.
curve        Sweep protocol.train_fraction on needle_emg.
differences  What differs on both cohorts, and how often anything does once the labels are shuffled.
"""

import argparse
import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split
from timing import SMALLEST, hardware

import neurofold
from neurofold.cli.arguments import parse
from neurofold.config.settings import Settings
from neurofold.evaluation.clinical.differences import differences_table, measures_by_person
from neurofold.evaluation.clinical.thresholds import UNCERTAIN, Targets, conformal_limits
from neurofold.evaluation.comparison import compare_runs
from neurofold.evaluation.metrics import aggregate, patient_scores
from neurofold.launch.compose import compose_settings
from neurofold.prep.build import prepare
from neurofold.prep.measures import read_measures
from neurofold.prep.store import Store
from neurofold.report.clinical.performance import learning_section
from neurofold.report.verdicts import curve_sentences
from neurofold.splits.folds import make_folds
from neurofold.storage.runs import Run, probability_columns
from neurofold.training.fold import FoldRunner

SPLITS, SHUFFLES = (1, 2) if SMALLEST else (20, 1000)
SEEDS = (0,) if SMALLEST else (0, 1, 2)
FRACTIONS = (0.5, 1) if SMALLEST else (0.125, 0.25, 0.5, 0.75, 1)
RATE = 0.7 if SMALLEST else 0.9
QUICK = ("protocol.folds=2", "model=logistic") if SMALLEST else ()
PATIENTS_ONLY = ("dataset.control=myopathy",)


def cohort(data_dir: Path, name: str) -> pd.DataFrame:
    table = pd.read_csv(data_dir / name / "cohort.csv")
    if SMALLEST:
        table = table.drop_duplicates("subject").groupby("label").head(6)
    return table.assign(file=[str((data_dir / name / file).resolve()) for file in table["file"]])


def train(table: pd.DataFrame, experiment: str, work_dir: Path, *overrides: str) -> Run:
    with contextlib.redirect_stdout(io.StringIO()):
        result = neurofold.cross_validate(
            table, experiment=experiment, overrides=[*overrides, *QUICK], work_dir=work_dir
        )
    return Run(result.folder)


def limits(data_dir: Path, work_dir: Path) -> None:
    """As `train` and `predict` do, but from one store: features depend on one recording only."""
    table = work_dir / "patients.csv"
    cohort(data_dir, "needle_emg").query("label != 'control'").to_csv(table, index=False)
    cohort_keys = ["dataset=cohort", f"dataset.table={table}", *PATIENTS_ONLY]
    settings = compose_settings(
        parse(["experiment=recommended_emg", f"work_dir={work_dir}", *cohort_keys, *QUICK])
    )
    store = prepare(settings, "features")
    store.keep_in_memory_if_under(1000)
    labels = store.table.groupby("subject")["label"].first()
    shares = []
    for seed in range(SPLITS):
        truth = train_test_split(labels, test_size=1 / 3, stratify=labels, random_state=seed)[1]
        calls = calls_of_new_people(store, settings, truth.index).reindex(truth.index)
        outcomes = pd.DataFrame(
            {
                "called wrongly": (calls != UNCERTAIN) & (calls != truth),
                UNCERTAIN: calls == UNCERTAIN,
            }
        )
        by_class = outcomes.groupby(truth).mean()
        by_class.loc["everyone"] = outcomes.mean()
        shares.append(100 * by_class.stack())
    print(f"Per cent of the new people, over {SPLITS} splits at {RATE} and {RATE}:")
    print(pd.DataFrame(shares).agg(["mean", "sem", "min", "max"]).T.round(1))


def calls_of_new_people(store: Store, settings: Settings, new_people: pd.Index) -> pd.Series:
    """Cross-validate and set the limits on all others, and score by the folds' mean."""
    classes, columns = store.info.classes, probability_columns(store.info.classes)
    is_new = store.table["subject"].isin(new_people)
    known, new = store.table[~is_new], store.table[is_new]
    out_of_fold, of_new = [], []
    for fold in make_folds(known, settings.protocol, settings.seed, validate=False):
        predictions, (model,) = FoldRunner(store, ranks=None).run(settings, known, fold)
        out_of_fold.append(predictions)
        of_new.append(store.apply(model.probabilities, new.index.to_numpy()))
    tested = aggregate(pd.concat(out_of_fold), classes, "subject", "mean")
    is_patient = (tested["label"] != classes[0]).to_numpy()
    found = conformal_limits(
        patient_scores(tested[columns].to_numpy()), is_patient, Targets(RATE, RATE)
    )
    scored = new.assign(**dict(zip(columns, np.mean(of_new, axis=0).T, strict=True)))
    people = aggregate(scored, classes, "subject", "mean")
    return pd.Series(found.labels(people[columns].to_numpy(), classes), people["subject"])


def curve(data_dir: Path, work_dir: Path) -> None:
    everyone = cohort(data_dir, "needle_emg")
    tasks = [(everyone, ()), (everyone.query("label != 'control'"), PATIENTS_ONLY)]
    for table, overrides in tasks[:1] if SMALLEST else tasks:
        settings = [
            (f"seed={seed}", f"protocol.train_fraction={share}")
            for seed in SEEDS
            for share in FRACTIONS
        ]
        runs = [
            train(table, "recommended_emg", work_dir, *overrides, *setting) for setting in settings
        ]
        (group,) = compare_runs(runs).groups
        print(
            group.name,
            learning_section(group).numbers["learning_curve"].round(3).to_string(),
            *curve_sentences(group.best),
            sep="\n",
        )


def differences(data_dir: Path, work_dir: Path) -> None:
    for name, experiment in (("dementia", "recommended_eeg"), ("needle_emg", "recommended_emg")):
        run = train(cohort(data_dir, name), experiment, work_dir)
        people = measures_by_person(read_measures(run), run.recordings)
        table = differences_table(people, run.info.classes).query("channel == '' and differs")
        columns = [
            "measure",
            "class",
            "against",
            "median",
            "against_median",
            "hedges_g",
            "low",
            "high",
            "holm_p",
        ]
        print(name, table[columns].to_string(index=False, float_format="{:.3g}".format), sep="\n")
        random, (subjects, labels) = np.random.default_rng(0), zip(*people.index, strict=True)
        claims = 0
        for _ in range(SHUFFLES):
            shuffled = pd.MultiIndex.from_arrays(
                [subjects, random.permutation(labels)], names=people.index.names
            )
            claims += differences_table(people.set_axis(shuffled), run.info.classes)[
                "differs"
            ].any()
        print(f"With shuffled labels, {claims} of {SHUFFLES} cohorts show any difference.")


def main() -> None:
    parts = {part.__name__: part for part in (limits, curve, differences)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--work-dir", type=Path, help="keeps the runs")
    parser.add_argument("--smallest", action="store_true", help="only show that it runs")
    options = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        for name in [options.only] if options.only else parts:
            parts[name](options.data_dir, options.work_dir or Path(scratch))


if __name__ == "__main__":
    main()
