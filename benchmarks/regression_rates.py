"""How often the intervals and verdicts on a predicted number are wrong, in made-up cohorts.

usage: python benchmarks/regression_rates.py [--cohorts N] [--people N] [--seed N] [--jobs N]
                                             [--eeg DIR] [--smallest]

Each visit has ten features, most of whose noise is the person's own and recurs at each visit. One
feature follows the cause of the target. A ridge regression is fitted in each of five folds, or the
nearest neighbour where a person could be recognised. The folds, models, audit, intervals and
verdicts are neurofold's. The audit is not told which column is the confound, and has two more that
mean nothing. The truth that an interval should cover is what the fitted models score on new people,
averaged over the folds. The script ends with its worst figures, and exits with 1 if one misses its
limit.

With `--eeg`, it instead plants a decline in the real EEG of the MSU set in that folder.
"""

import argparse
import itertools
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sklearn
from error_rates import LEAST_COVERAGE, MOST_ABOVE_CHANCE, Limit, in_memory_run
from joblib import Parallel, delayed
from scipy import signal

import neurofold
from neurofold.config.settings import DatasetSettings, ProtocolSettings, Settings
from neurofold.datasets.demo import MARKER
from neurofold.evaluation.conclusion import Conclusion
from neurofold.evaluation.regression_result import RegressionResult, conclude_regression
from neurofold.models import regressors
from neurofold.splits.folds import make_folds
from neurofold.splits.sites import with_design
from neurofold.storage.runs import find_runs

FEATURES = 10
EFFECT = 2.0  # of the cause on the target, in SDs of the target's noise
TRACE = 3.0  # of the cause on one feature, in SDs of that feature's noise
PERSONAL_SHARE = 0.8  # of the noise's variance, which recurs at a person's visits
MONTHS = (0.0, 6.0, 12.0, 18.0)  # each person has the first two to four
NEW_PEOPLE = 1000
LEAST_FOUND = 0.8

# What the target follows. The first is the state of the disease, which is on no record.
TRUE_CAUSES = ("disease", "decline")
CONFOUNDS = ("age", "device", "age, as a U", "age, as a step", "age, in patients")
UNSEEN_DECLINE = "age, beside a decline"  # of which the features have no trace
CAUSES = ("nothing", "person", "class", *CONFOUNDS, *TRUE_CAUSES, UNSEEN_DECLINE)
NEED_VISITS = ("person", "decline", UNSEEN_DECLINE)

THETA_GROWTH = 0.05  # of its amplitude, for each point lost
MSU_CHANNELS = 16
MSU_RATE = 128


def draw_cohort(
    cause: str, people: int, has_visits: bool, random: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a row for each visit, and its features. The device may change between visits."""
    visits = random.integers(2, len(MONTHS) + 1, people) if has_visits else np.ones(people, int)
    person = np.repeat(np.arange(people), visits)
    months = np.take(MONTHS, np.arange(len(person)) - np.searchsorted(person, person))

    def noise(*shape: int) -> np.ndarray:
        own = random.normal(size=(people, *shape))[person]
        fresh = random.normal(size=own.shape)
        return np.sqrt(PERSONAL_SHARE) * own + np.sqrt(1 - PERSONAL_SHARE) * fresh

    age, state, slope, height = random.normal(size=(4, people))[:, person]
    device = np.digitize(noise(), [-0.43, 0.43])
    is_patient = person % 2 if cause in ("class", "age, in patients") else np.ones_like(person)
    value = {
        "class": 2.0 * is_patient,
        "age": age,
        UNSEEN_DECLINE: age,
        "device": np.take([0, 1.2, -1.2], device),
        "age, as a U": age**2 / np.sqrt(2),
        "age, as a step": 2.0 * (age > 0.3),
        "age, in patients": is_patient * (age - 2),
        "disease": state,
        "decline": state - (1 + slope / 2) * months / 12,
    }.get(cause, np.zeros(len(person)))
    features = noise(FEATURES)
    features[:, 0] += TRACE * value
    score = EFFECT * value + (state if cause == "person" else noise())
    score -= (cause == UNSEEN_DECLINE) * months / 2
    columns = {
        "subject": person,
        "recording": np.arange(len(person)),
        "label": np.take(["control", "patient"], is_patient),
        "score": score * is_patient if cause == "age, in patients" else score,
        "age": 60 + 10 * age,
        "device": np.take(["a", "b", "c"], device),
        "height": height,
    }
    return pd.DataFrame(columns | ({"months": months} if has_visits else {})), features


def true_scores(predicted: np.ndarray, target: np.ndarray, weights: np.ndarray) -> list[float]:
    """Return one model's mean absolute error, R² and correlation on new people."""
    (of_target, shared), (_, of_predicted) = np.cov(target, predicted, aweights=weights, ddof=0)
    return [
        np.average(np.abs(predicted - target), weights=weights),
        1 - np.average((predicted - target) ** 2, weights=weights) / of_target,
        shared / np.sqrt(of_target * of_predicted),
    ]


def simulate(cause: str, has_visits: bool, people: int, seed: int, number: int) -> dict[str, Any]:
    """Cross-validate one cohort, and say what was concluded and which intervals cover."""
    random = np.random.default_rng([seed, CAUSES.index(cause), has_visits, number])
    table, features = draw_cohort(cause, people, has_visits, random)
    new, new_features = draw_cohort(cause, NEW_PEOPLE, has_visits, random)
    new_weights = 1 / np.bincount(new["subject"])[new["subject"]]
    dataset = DatasetSettings(target="score", visit="months" if has_visits else None)
    settings = Settings(dataset=dataset)
    target = table["score"].to_numpy()
    weights = 1 / np.bincount(table["subject"])[table["subject"]]
    predicted, guess, tested_in = np.zeros((3, len(table)))
    truths = []
    design = with_design(table, table, settings)
    for fold in make_folds(design, ProtocolSettings(), number, validate=False):
        model = regressors.knn() if cause == "person" else regressors.logistic(FEATURES)
        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            model.fit(features[fold.train], target[fold.train])
            numbers = model.predict(np.concatenate([features[fold.test], new_features]))
        predicted[fold.test], of_new = np.split(numbers, [len(fold.test)])
        guess[fold.test] = np.average(target[fold.train], weights=weights[fold.train])
        tested_in[fold.test] = fold.number
        truths.append(true_scores(of_new, new["score"].to_numpy(), new_weights))
    predictions = table.filter(["subject", "recording", "label", "months"]).assign(
        target=target, predicted=predicted, guess=guess, fold=tested_in, repeat=0
    )
    run = in_memory_run(cause, predictions.rename(columns={"months": "visit"}), table, settings)
    result = RegressionResult([run])
    verdict = conclude_regression(result)

    row = {"target follows": cause, "visits": has_visits}
    row["above_chance"] = verdict.conclusion is Conclusion.ABOVE_CHANCE
    if has_visits:
        row["change found"] = verdict.holds(result.by_visit.within_people().correlation())
    scores = result.by_visit.scores()
    for name, truth in zip(("mae", "r2", "correlation"), np.mean(truths, axis=0), strict=True):
        row[f"covers {name}"] = scores[name].low <= truth <= scores[name].high
    return row


def regression_rates(cohorts: int, people: int, seed: int, jobs: int) -> pd.DataFrame:
    """Return a row for each cause of the target, without and with visits."""
    rows = []
    for cause, has_visits in itertools.product(CAUSES, (False, True)):
        if has_visits or cause not in NEED_VISITS:
            one = partial(delayed(simulate), cause, has_visits, people, seed)
            rows += Parallel(jobs)(map(one, range(cohorts)))
            found = sum(row["above_chance"] for row in rows[-cohorts:])
            print(f"{cause}, visits={has_visits}: {found} above_chance", file=sys.stderr)
    table = pd.DataFrame(rows).set_index(["target follows", "visits"]).astype(float)
    return table.groupby(level=[0, 1], sort=False).mean()


def limits(rates: pd.DataFrame) -> list[Limit]:
    """Return the worst figures. Only a decline and the device change between a person's visits.

    A row has too few cohorts to tell 93 % from 95 %, so coverage is taken over the rows in which
    the features say nothing of the target, and over the others.
    """
    found, change = rates["above_chance"], rates["change found"]
    fooled = found.drop(list(TRUE_CAUSES), level=0).max()
    false_change = change.drop(["decline", "device"], level=0).max()
    is_noise = rates.index.isin(["nothing", "person"], level=0)
    coverage = rates.filter(like="covers").groupby(is_noise).mean().min(axis=None)
    return [
        Limit("Lowest coverage of any interval", coverage, LEAST_COVERAGE, True),
        Limit("No true cause, and yet above_chance", fooled, MOST_ABOVE_CHANCE, False),
        Limit("No change to follow, and yet found", false_change, MOST_ABOVE_CHANCE, False),
        Limit("A true cause is found", found.loc[list(TRUE_CAUSES)].min(), LEAST_FOUND, True),
        Limit("A true decline is found", change["decline", True], LEAST_FOUND, True),
    ]


def plant_decline(source: Path, folder: Path, seed: int) -> Path:
    """Write real EEG with a SYNTHETIC score and decline, marked as such, and return its table.

    The thirds of each recording are three visits. Each person has a made-up score that falls at a
    rate of their own. Their own theta rhythm grows by THETA_GROWTH for each point lost.
    """
    random = np.random.default_rng(seed)
    theta_band = signal.butter(4, (4, 8), "bandpass", fs=MSU_RATE, output="sos")
    (folder / MARKER).write_text("These recordings have a made-up score and a planted decline.\n")
    rows = []
    for person, path in enumerate(sorted(source.rglob("*.eea*"))):
        whole = np.loadtxt(path).reshape(MSU_CHANNELS, -1)
        first, monthly_loss = random.uniform(36, 48), random.uniform(0, 1.5)
        for months, part in zip(MONTHS, np.array_split(whole, 3, axis=1), strict=False):
            score = round(first - monthly_loss * months)
            added = ((1 + THETA_GROWTH) ** (48 - score) - 1) * signal.sosfiltfilt(theta_band, part)
            name = f"p{person}_{months:.0f}.npy"
            np.save(folder / name, part + added)
            rows.append((name, f"p{person}", months, score, MSU_RATE, "uV"))
    columns = ["file", "subject", "months", "score", "rate", "unit"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "visits.csv", index=False)
    return folder / "visits.csv"


def planted_metrics(source: Path, seed: int) -> dict[str, Any]:
    """Return the metrics of `recommended_eeg` on such a cohort."""
    overrides = ["dataset.target=score", "dataset.visit=months", "dataset.modality=eeg"]
    with tempfile.TemporaryDirectory() as name:
        cohort, work = Path(name, "cohort"), Path(name, "work")
        cohort.mkdir()
        table = plant_decline(source, cohort, seed)
        neurofold.cross_validate(
            table, experiment="recommended_eeg", overrides=overrides, work_dir=work
        )
        (run,) = find_runs(work)
        return run.metrics


def print_planted(folder: Path, seed: int) -> bool:
    """Print the scores on the planted decline, and return whether it is found."""
    metrics = planted_metrics(folder, seed)
    print(f"Real EEG with a SYNTHETIC score and decline: {metrics['conclusion']}")
    for level in ("subject", "change"):
        for name, ends in metrics[level]["intervals"].items():
            print(f"  {level} {name}: {metrics[level][name]:.2f} {np.round(ends, 2)}")
    lowest, _ = metrics["change"]["intervals"]["within_correlation"]
    return metrics["conclusion"] == "above_chance" and lowest > 0


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cohorts", type=int, default=30, help="for each row")
    parser.add_argument("--people", type=int, default=60, help="in each cohort")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--eeg", type=Path, help="the folder of the MSU set")
    parser.add_argument("--smallest", action="store_true", help="one cohort a row, without limits")
    options = parser.parse_args()
    if options.eeg:
        return 0 if print_planted(options.eeg, options.seed) else 1
    cohorts = 1 if options.smallest else options.cohorts
    started = time.process_time()
    rates = regression_rates(cohorts, options.people, options.seed, options.jobs)
    print(f"{cohorts} SYNTHETIC cohorts of {options.people} people a row, in per cent")
    print((100 * rates).round(1).to_string(na_rep="-"))
    print(f"\nThis process worked for {time.process_time() - started:.0f} s.\n")
    worst = limits(rates)
    for limit in worst:
        bound = f"at {'least' if limit.is_floor else 'most'} {limit.bound:.0%}"
        print(f"{limit.what}: {limit.found:.1%} ({bound}) {'ok' if limit.is_met else 'MISSED'}")
    return 0 if options.smallest or all(limit.is_met for limit in worst) else 1


if __name__ == "__main__":
    sys.exit(main())
