"""How often intervals and verdicts are wrong, with a model fitted in each fold of made-up cohorts.

usage: python benchmarks/error_rates.py [--cohorts N] [--seed N] [--model NAME] [--patients SHARE]
                                        [--folds K] [--jobs N] [--smallest]
                                        [--only plain|adjusted|groups]

A method is a classifier with ten features of each person. The features are noise, or one of them is
shifted in patients. Methods never share features, so two with the same classifier are equally good.
The splits, classifiers, intervals, ranking and tests are neurofold's.

The truth that an interval should cover is what the fitted models score on new people, averaged over
the folds. For the adjusted score, a confound shifts a second feature, and the new people have their
true overlap weights. In the table with groups, relatives share most of their features' variance,
and the new people are of new families. The script ends with its worst figures, and exits with 1 if
one misses its limit.
"""

import argparse
import itertools
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import sklearn
from joblib import Parallel, delayed, effective_n_jobs
from scipy import special

from neurofold.config.settings import DatasetSettings, ProtocolSettings, Settings
from neurofold.evaluation.comparison import Group, ranked
from neurofold.evaluation.conclusion import Conclusion, against_chance, conclude
from neurofold.evaluation.intervals import TAIL, balanced_accuracy_limit, estimate_metrics
from neurofold.evaluation.metrics import Decisions, PersonSums
from neurofold.evaluation.result import MethodResult
from neurofold.models import estimators
from neurofold.splits.folds import Fold, make_folds
from neurofold.splits.sites import with_design
from neurofold.storage.runs import Run, probability_columns

CLASSES = ["control", "patient"]
FEATURES = 10
SIGNAL = 1.5  # the shift of one feature in SDs; the best possible accuracy is 77 %
CONFOUNDING = 2.0  # the shift of another feature, between the devices or for each SD of age
NEW_PEOPLE = 1000  # of each class
FAMILY_SHARE = 0.9  # of each feature's variance, which relatives have in common
FAMILY_SIZES = (1, 1, 2, 3, 5, 8)
SEEDS = (1, 3)
NOISE_RIVALS = ("naive_bayes", "cart", "knn")  # with the two equal methods, they make five
_DEFAULTS = Settings()
_BY_FAMILY = Settings(dataset=DatasetSettings(group="family"))

LEAST_COVERAGE = 0.93
MOST_ABOVE_CHANCE = 0.05
MOST_DIFFERENT = 0.06
LEAST_WIDTH_NEEDED = 0.8  # below it, all intervals could be a fifth shorter and still cover 95 %


@dataclass(frozen=True)
class Scenario:
    people: int
    has_signal: bool
    model: str = "logistic"
    patients: float = 0.5
    folds: int | None = 5
    confound: str = ""  # "device" or "age"
    relatives: str = ""  # "twins" or "families"


class Tested(NamedTuple):
    """One method's cross-validation with one seed."""

    run: Run
    truth: dict[str, float]  # each metric on new people


class OneRowAPerson(MethodResult):
    """Each person has one window, so all levels are the same, and there is no need to average."""

    without_label: ClassVar[dict[str, int]] = {}  # which saves looking for any

    def decisions(self, level: str) -> Decisions:
        return super().decisions("window")


class Limit(NamedTuple):
    what: str
    found: float
    bound: float
    is_floor: bool

    @property
    def is_met(self) -> bool:
        return self.found >= self.bound if self.is_floor else self.found <= self.bound


def draw_features(
    is_patient: np.ndarray,
    scenario: Scenario,
    random: np.random.Generator,
    family: pd.Series | None = None,
) -> np.ndarray:
    features = random.normal(size=(len(is_patient), FEATURES))
    if family is not None:
        shared = random.normal(size=features.shape)[family]
        features = np.sqrt(FAMILY_SHARE) * shared + np.sqrt(1 - FAMILY_SHARE) * features
    if scenario.has_signal:
        features[:, 0] += SIGNAL * is_patient
    return features


def draw_confounded(
    is_patient: np.ndarray, scenario: Scenario, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the features, the confound and the true overlap weights.

    The device goes with the class in three people of four, and the patients are older by one SD.
    """
    if scenario.confound == "device":
        confound = (is_patient ^ (random.random(len(is_patient)) < 0.25)) - 0.5
        log_odds = 2 * np.log(3) * confound
    else:
        log_odds = confound = random.normal(is_patient - 0.5)
    # Workers get this function by value, with each global that it names. A ufunc such as `expit`
    # would be pickled as the script's own, which they cannot import, so it is named by its module.
    chance_of_patient = special.expit(log_odds + special.logit(scenario.patients))
    features = draw_features(is_patient, scenario, random)
    features[:, 1] += CONFOUNDING * confound
    return features, confound, np.abs(is_patient - chance_of_patient)


def new_classifier(model: str, seed: int) -> Any:
    """One of neurofold's, made quicker by a simpler solver and by leaving out the scaling."""
    if model == "cart":
        return estimators.cart(seed)
    classifier = getattr(estimators, model)()[-1]
    return (
        classifier.set_params(solver="liblinear", random_state=seed)
        if model == "logistic"
        else classifier
    )


def in_memory_run(
    title: str,
    predictions: pd.DataFrame,
    recordings: pd.DataFrame,
    settings: Settings = _DEFAULTS,
) -> Run:
    """A run with what ranking, testing and the audit read of one, and no folder."""
    run = Run(Path(__file__).with_name("no-such-run"))
    info = SimpleNamespace(
        title=title,
        classes=CLASSES,
        aggregation="mean",
        protocol="subject",
        shared_subjects=0,
        excluded={},
    )
    vars(run).update(info=info, predictions=predictions, recordings=recordings, settings=settings)
    return run


def true_metrics(
    probabilities: np.ndarray, is_patient: np.ndarray, share_of_patients: float
) -> dict[str, float]:
    """One model's metrics on new people, with each class weighted by its share of the cohort."""
    repeat = np.zeros_like(is_patient)
    decisions = Decisions(
        pd.Index(CLASSES),
        is_patient,
        repeat,
        is_patient,
        probabilities.argmax(axis=1),
        probabilities,
    )
    metrics = PersonSums.of(decisions).metrics(np.array([1 - share_of_patients, share_of_patients]))
    return {name: float(value) for name, value in metrics.items()}


def mean_truth(truths: Sequence[dict[str, float]]) -> dict[str, float]:
    return (
        {name: float(np.mean([truth[name] for truth in truths])) for name in truths[0]}
        if truths
        else {}
    )


def cross_validate(
    model: str,
    table: pd.DataFrame,
    splits: Sequence[list[Fold]],
    scenario: Scenario,
    random: np.random.Generator,
    *,
    with_truth: bool,
) -> list[Tested]:
    """Draw one method's features, and fit it in each fold of each seed's split."""
    is_patient = (table["label"] == CLASSES[1]).to_numpy(int)
    new_is_patient = np.repeat([0, 1], NEW_PEOPLE if with_truth else 0)
    features = draw_features(is_patient, scenario, random, table.get("family"))
    new_features = draw_features(new_is_patient, scenario, random)
    settings = _BY_FAMILY if scenario.relatives else _DEFAULTS
    tested = []
    for seed, folds in enumerate(splits):
        rows, numbers, scores, truths = [], [], [], []
        for fold in folds:
            estimator = new_classifier(model, seed)
            estimator.fit(features[fold.train], is_patient[fold.train])
            probabilities = estimator.predict_proba(
                np.concatenate([features[fold.test], new_features])
            )
            rows += list(fold.test)
            numbers += [fold.number] * len(fold.test)
            scores.append(probabilities[: len(fold.test)])
            if with_truth:
                truths.append(
                    true_metrics(probabilities[len(fold.test) :], new_is_patient, is_patient.mean())
                )
        columns: dict[str, Any] = {name: table[name].to_numpy()[rows] for name in table}
        columns |= dict(zip(probability_columns(CLASSES), np.concatenate(scores).T, strict=True))
        predictions = pd.DataFrame(columns | {"fold": numbers, "repeat": 0})
        run = in_memory_run(model, predictions, table, settings)
        tested.append(Tested(run, mean_truth(truths)))
    return tested


def judge_intervals(result: MethodResult, truth: dict[str, float]) -> dict[str, float]:
    """Say whether each interval covers its truth.

    For balanced accuracy, add the width and how far out the truth lies, where 0 is at the estimate
    and 1 is at the interval's end.
    """
    estimates = estimate_metrics(result.decisions("subject"), result.design_effect)
    judged = {
        f"covers {name}": float(low <= truth[name] <= high)
        for name, (_, low, high) in estimates.items()
    }
    estimate = result.balanced_accuracy()
    _, low, high = estimates["balanced_accuracy"]
    error = truth["balanced_accuracy"] - estimate
    reach = error / (high - estimate) if error > 0 else error / min(low - estimate, -1e-12)
    return judged | {"truth": truth["balanced_accuracy"], "width": high - low, "reach": reach}


def cohort_table(scenario: Scenario) -> pd.DataFrame:
    patients, person = int(scenario.people * scenario.patients), np.arange(scenario.people)
    labels = np.repeat(CLASSES, [scenario.people - patients, patients])
    return pd.DataFrame({"subject": person, "recording": person, "label": labels})


def simulate_confounded(scenario: Scenario, seed: int, number: int) -> dict[str, Any]:
    """The audit is not told which column is the confound, and has two more that mean nothing."""
    random = np.random.default_rng(
        [seed, scenario.people, scenario.has_signal, len(scenario.confound), number]
    )
    table = cohort_table(scenario)
    is_patient, new_is_patient = (
        (table["label"] == CLASSES[1]).to_numpy(int),
        np.repeat([0, 1], NEW_PEOPLE),
    )
    features, confound, _ = draw_confounded(is_patient, scenario, random)
    new_features, _, new_weights = draw_confounded(new_is_patient, scenario, random)
    tested, truths = [], []
    for fold in make_folds(table, ProtocolSettings(folds=scenario.folds), number, validate=False):
        estimator = new_classifier(scenario.model, 0).fit(
            features[fold.train], is_patient[fold.train]
        )
        scores = dict(
            zip(
                probability_columns(CLASSES),
                estimator.predict_proba(features[fold.test]).T,
                strict=True,
            )
        )
        tested.append(table.iloc[fold.test].assign(fold=fold.number, repeat=0, **scores))
        is_right = estimator.predict(new_features) == new_is_patient
        truths += [
            np.average(is_right[rows], weights=new_weights[rows])
            for rows in np.split(np.arange(len(is_right)), 2)
        ]
    idle = {"height": random.normal(size=len(table)), "sex": random.choice(["f", "m"], len(table))}
    run = in_memory_run(
        scenario.model, pd.concat(tested), table.assign(**{scenario.confound: confound}, **idle)
    )
    verdict, truth = conclude(MethodResult([run])), np.mean(truths)
    row = {
        "people": scenario.people,
        "confound": scenario.confound,
        "signal": scenario.has_signal,
        "truth": truth,
    }
    if verdict.adjusted:
        value, low, high = verdict.adjusted.estimate
        row |= {
            "adjusted": value,
            "covered": float(low <= truth <= high),
            "width": high - low,
        }
    return row | {
        "plain": verdict.result.balanced_accuracy(),
        "no overlap": verdict.adjusted is None,
        "above_chance": verdict.conclusion is Conclusion.ABOVE_CHANCE,
    }


def adjusted_rates(
    scenarios: Sequence[Scenario], cohorts: int, seed: int, jobs: int = 1
) -> pd.DataFrame:
    """A row for each number of people, confound and kind of features."""
    work = itertools.product(scenarios, range(cohorts))
    rows = Parallel(jobs)(
        delayed(simulate_confounded)(scenario, seed, number) for scenario, number in work
    )
    return pd.DataFrame(rows).groupby(["people", "confound", "signal"]).mean()


def adjusted_limits(rates: pd.DataFrame) -> list[Limit]:
    fooled = rates.xs(False, level="signal")["above_chance"].max()
    return [
        Limit(
            "Lowest coverage of the adjusted score",
            rates["covered"].min(),
            LEAST_COVERAGE,
            is_floor=True,
        ),
        Limit("A confound alone comes out above_chance", fooled, MOST_ABOVE_CHANCE, is_floor=False),
    ]


def simulate_cohort(scenario: Scenario, seed: int, number: int) -> list[dict[str, float]]:
    """A row for each of the two equal methods, with one seed and with three."""
    random = np.random.default_rng([seed, scenario.people, scenario.has_signal, number])
    table = cohort_table(scenario)
    protocol = ProtocolSettings(folds=scenario.folds)
    splits = [
        make_folds(table, protocol, int(random.integers(2**31)), validate=False)
        for _ in range(max(SEEDS))
    ]
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        equals = [
            cross_validate(scenario.model, table, splits, scenario, random, with_truth=True)
            for _ in range(2)
        ]
        rival_models = () if scenario.has_signal else NOISE_RIVALS
        rivals = [
            cross_validate(model, table, splits, scenario, random, with_truth=False)
            for model in rival_models
        ]
    rows = []
    for seeds in SEEDS:
        results = [
            OneRowAPerson([tested.run for tested in method[:seeds]])
            for method in (*equals, *rivals)
        ]
        (pair,) = Group(results[:2]).pairs_at("subject")
        verdicts = {
            "above chance": against_chance(ranked(results)[0], results).is_above,
            "differ": pair.differs,
        }
        for result, method in zip(results, equals, strict=False):
            truth = mean_truth([tested.truth for tested in method[:seeds]])
            about = {"people": scenario.people, "signal": scenario.has_signal, "seeds": seeds}
            rows.append(about | verdicts | judge_intervals(result, truth))
    return rows


def error_rates(
    scenarios: Sequence[Scenario], cohorts: int, seed: int, jobs: int = 1
) -> pd.DataFrame:
    """A row for each number of people, kind of features and number of seeds."""
    work = itertools.product(scenarios, range(cohorts))
    simulated = Parallel(jobs)(
        delayed(simulate_cohort)(scenario, seed, number) for scenario, number in work
    )
    cells = pd.DataFrame(itertools.chain.from_iterable(simulated)).groupby(
        ["people", "signal", "seeds"]
    )
    return cells.mean().drop(columns="reach").assign(needed=cells["reach"].quantile(0.95))


def limits(rates: pd.DataFrame) -> list[Limit]:
    """The worst figures. A cohort may always be noise, so a size's worst row sets the width."""
    coverage, noise = rates.filter(like="covers"), rates.xs(False, level="signal")
    width_needed = rates["needed"].groupby("people").max().min()
    return [
        Limit(
            "Lowest coverage of any interval",
            coverage.min(axis=None),
            LEAST_COVERAGE,
            is_floor=True,
        ),
        Limit(
            "Share of the width that the hardest case needs",
            width_needed,
            LEAST_WIDTH_NEEDED,
            is_floor=True,
        ),
        Limit(
            "Best of five noise methods above chance",
            noise["above chance"].max(),
            MOST_ABOVE_CHANCE,
            is_floor=False,
        ),
        Limit("Two equal methods differ", rates["differ"].max(), MOST_DIFFERENT, is_floor=False),
    ]


def family_table(scenario: Scenario, random: np.random.Generator) -> pd.DataFrame:
    """Twins have one label. Families differ in size, and three in four of their people share one.

    So most large families have both labels.
    """
    table = cohort_table(scenario)
    if scenario.relatives == "twins":
        return table.assign(family=table["subject"] // 2)
    sizes = np.resize(FAMILY_SIZES, scenario.people)
    family = np.repeat(np.arange(len(sizes)), sizes)[: scenario.people]
    has_patients = random.permutation(np.arange(family.max() + 1) % 2)[family]
    is_patient = has_patients ^ (random.random(len(family)) < 0.25)
    return table.assign(family=family, label=np.array(CLASSES)[is_patient])


def simulate_families(scenario: Scenario, seed: int, number: int) -> list[dict[str, Any]]:
    """A row for each of two equal methods. `as people` scores the same calls without the groups."""
    random = np.random.default_rng(
        [seed, scenario.people, scenario.has_signal, len(scenario.relatives), number]
    )
    table = family_table(scenario, random)
    protocol = ProtocolSettings(folds=scenario.folds)
    folds = make_folds(with_design(table, table, _BY_FAMILY), protocol, number, validate=False)
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        equals = [
            cross_validate(scenario.model, table, [folds], scenario, random, with_truth=True)[0]
            for _ in range(2)
        ]
    results = [OneRowAPerson([tested.run]) for tested in equals]
    (pair,) = Group(results).pairs_at("subject")
    shared = {
        "relatives": scenario.relatives,
        "people": scenario.people,
        "signal": scenario.has_signal,
        "above chance": against_chance(ranked(results)[0], results).is_above,
        "differ": pair.differs,
    }
    rows = []
    for result, (_, truth) in zip(results, equals, strict=True):
        by_person = result.decisions("subject").confusions()
        low, high = (
            balanced_accuracy_limit(by_person, result.design_effect, quantile)
            for quantile in (TAIL, 1 - TAIL)
        )
        as_people = {"as people": low <= truth["balanced_accuracy"] <= high}
        rows.append(shared | as_people | judge_intervals(result, truth))
    return rows


def group_rates(
    scenarios: Sequence[Scenario], cohorts: int, seed: int, jobs: int = 1
) -> pd.DataFrame:
    """A row for each kind of relatives, number of people and kind of features."""
    work = itertools.product(scenarios, range(cohorts))
    simulated = Parallel(jobs)(
        delayed(simulate_families)(scenario, seed, number) for scenario, number in work
    )
    rows = pd.DataFrame(itertools.chain.from_iterable(simulated)).drop(columns="reach")
    return rows.groupby(["relatives", "people", "signal"]).mean()


def group_limits(rates: pd.DataFrame) -> list[Limit]:
    coverage = rates.filter(like="covers").min(axis=None)
    fooled = rates.xs(False, level="signal")["above chance"].max()
    differ = rates["differ"].max()
    return [
        Limit("Lowest coverage of any interval with groups", coverage, LEAST_COVERAGE, True),
        Limit("Noise in groups comes out above chance", fooled, MOST_ABOVE_CHANCE, False),
        Limit("Two equal methods differ in groups", differ, MOST_DIFFERENT, False),
    ]


def print_rates(rates: pd.DataFrame) -> None:
    coverage = rates.filter(like="covers").rename(columns=lambda name: name.removeprefix("covers "))
    headline = rates[
        ["truth", "covers balanced_accuracy", "width", "needed", "above chance", "differ"]
    ]
    print(
        "SYNTHETIC cohorts; all figures are per cent.\n\nCoverage of the 95 % intervals by person"
    )
    print((100 * coverage).round(1).to_string())
    print(
        "\nBalanced accuracy. `needed` is the share of the width that would cover 95 % in that "
        "row alone."
    )
    print(
        (100 * headline)
        .round(1)
        .rename(columns={"covers balanced_accuracy": "covered"})
        .to_string()
    )
    print(f"\nHighest coverage of any interval: {coverage.max(axis=None):.1%}")
    print(f"Highest coverage of balanced accuracy: {coverage['balanced_accuracy'].max():.1%}")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--cohorts", type=int, default=400, help="for each size, with and without signal"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--model", default="logistic", choices=["logistic", "lda", "svm", *NOISE_RIVALS]
    )
    parser.add_argument("--patients", type=float, default=0.5, help="their share of each cohort")
    parser.add_argument(
        "--folds", type=int, default=5, help="1 is a hold-out, and 0 leaves one person out"
    )
    parser.add_argument("--jobs", type=int, help="processes (default: one a core)")
    parser.add_argument("--only", choices=["plain", "adjusted", "groups"], help="one table")
    parser.add_argument("--smallest", action="store_true", help="two cohorts a row, without limits")
    options = parser.parse_args()
    cohorts = 2 if options.smallest else options.cohorts
    jobs = effective_n_jobs(options.jobs or -1)
    common = {"model": options.model, "patients": options.patients, "folds": options.folds or None}
    started, worst = time.monotonic(), []
    if options.only in (None, "plain"):
        scenarios = [
            Scenario(*case, **common) for case in itertools.product((13, 60), (False, True))
        ]
        print_rates(rates := error_rates(scenarios, cohorts, options.seed, jobs))
        worst += limits(rates)
    if options.only in (None, "adjusted"):
        cases = itertools.product((30, 100), (False, True), ("device", "age"))
        scenarios = [
            Scenario(people, signal, confound=confound, **common)
            for people, signal, confound in cases
        ]
        rates = adjusted_rates(scenarios, cohorts, options.seed, jobs)
        print("\nThe adjusted score in SYNTHETIC cohorts, in per cent")
        print((100 * rates).round(1).to_string())
        worst += adjusted_limits(rates)
    if options.only in (None, "groups"):
        scenarios = [
            Scenario(60, signal, relatives=relatives, **common)
            for signal, relatives in itertools.product((False, True), ("twins", "families"))
        ]
        rates = group_rates(scenarios, cohorts, options.seed, jobs)
        print("\nWith dataset.group in SYNTHETIC cohorts, in per cent")
        print((100 * rates).round(1).T.to_string())
        worst += group_limits(rates)
    print(f"{cohorts} cohorts a row in {jobs} processes took {time.monotonic() - started:.0f} s.\n")
    for limit in worst:
        bound = f"at {'least' if limit.is_floor else 'most'} {limit.bound:.0%}"
        print(f"{limit.what}: {limit.found:.1%} ({bound}) {'ok' if limit.is_met else 'MISSED'}")
    return 0 if options.smallest or all(limit.is_met for limit in worst) else 1


if __name__ == "__main__":
    sys.exit(main())
