"""The statistics of a predicted number against other libraries, and verdicts on known causes."""

import importlib
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.metrics import mean_absolute_error, r2_score
from statsmodels.stats.weightstats import DescrStatsW
from support import ROOT

from neurofold.config.settings import DatasetSettings, Settings
from neurofold.evaluation import regression
from neurofold.evaluation.regression import Numbers, by_level
from neurofold.evaluation.regression_result import RegressionResult, conclude_regression
from neurofold.splits.groups import GROUP
from neurofold.storage.runs import Run


def visits(people=30, most=4, seed=0):
    random = np.random.default_rng(seed)
    person = np.repeat(np.arange(people), random.integers(1, most + 1, people))
    target = 3 * random.normal(size=people)[person] + random.normal(size=len(person))
    columns = {
        "subject": person,
        "recording": np.arange(len(person)),
        "visit": random.uniform(0, 24, len(person)),
        "target": target,
        "predicted": 0.7 * target + random.normal(size=len(person)),
    }
    return pd.DataFrame(columns).assign(guess=0.1, repeat=0, label="all")


def weights_of(table):
    return 1 / table["subject"].map(table["subject"].value_counts())


def scores_of(table):
    pair, weights = table[["target", "predicted"]].to_numpy(), weights_of(table)
    return {
        "mae": mean_absolute_error(*pair.T, sample_weight=weights),
        "mae_of_guess": mean_absolute_error(table["target"], table["guess"], sample_weight=weights),
        "r2": r2_score(*pair.T, sample_weight=weights),
        "correlation": DescrStatsW(pair, weights).corrcoef[0, 1],
    }


def test_the_scores_count_each_person_once():
    table = visits()
    scores = {name: score.value for name, score in Numbers(table, 2).scores().items()}
    assert scores == pytest.approx(scores_of(table))
    assert regression.mean_absolute_error(table) == pytest.approx(scores["mae"])


@pytest.mark.parametrize(
    ("name", "forth", "effect"),
    [("mae", np.log, 2), ("r2", lambda r2: -np.log(1 - r2), 2.5), ("correlation", np.arctanh, 2.5)],
)
def test_an_interval_is_students_of_the_jackknifes_pseudo_values(name, forth, effect):
    table = visits(people=12)
    whole = forth(scores_of(table)[name])
    without = np.array([forth(scores_of(table[table["subject"] != i])[name]) for i in range(12)])
    error = np.sqrt(effect) * stats.sem(12 * whole - 11 * without)
    _, *limits = Numbers(table, 2).scores()[name]
    assert forth(np.array(limits)) == pytest.approx(stats.t.interval(0.95, 11, whole, error))


def test_the_gain_is_a_paired_t_test_over_people():
    table = visits()
    errors = table[["guess", "predicted"]].sub(table["target"], axis=0).abs()
    test = stats.ttest_rel(*errors.groupby(table["subject"]).mean().to_numpy().T)
    gain = Numbers(table, 1).gain_over()
    assert gain.p == pytest.approx(test.pvalue)
    assert gain.estimate[1:] == pytest.approx(test.confidence_interval())


def test_groups_and_repeats_add_no_people():
    table = visits()
    twins = pd.concat([table, table.assign(subject=table["subject"] + 100)])
    twins[GROUP] = twins["subject"] % 100
    for more in (twins, pd.concat([table, table.assign(repeat=1)])):
        for name, score in Numbers(more, 2).scores().items():
            assert score == pytest.approx(Numbers(table, 2).scores()[name])


def test_the_partial_correlation_is_that_of_a_weighted_regression():
    table = visits()
    given = np.column_stack([table["visit"], table["subject"] % 2])
    terms = sm.add_constant(np.column_stack([table["predicted"], given]))
    fit = sm.WLS(table["target"].to_numpy(), terms, weights_of(table)).fit()
    expected = fit.tvalues[1] / np.sqrt(fit.tvalues[1] ** 2 + fit.df_resid)
    assert Numbers(table, 2).correlation(given).value == pytest.approx(expected)


def test_change_is_each_persons_slope_and_the_correlation_with_an_intercept_for_each():
    table = visits()
    table = table[table["subject"].duplicated(keep=False)]
    slopes = Numbers(visits(), 2).slopes().table.set_index("subject")
    assert set(slopes.index) == set(table["subject"])
    for person, own in table.groupby("subject"):
        for column in ("target", "predicted"):
            expected = stats.linregress(own["visit"], own[column]).slope
            assert slopes.loc[person, column] == pytest.approx(expected)
        assert slopes.loc[person, "guess"] == pytest.approx(slopes["target"].drop(person).mean())
    terms = np.column_stack([table["predicted"], pd.get_dummies(table["subject"])]).astype(float)
    fit = sm.WLS(table["target"].to_numpy(), terms, weights_of(table)).fit()
    expected = fit.tvalues[0] / np.sqrt(fit.tvalues[0] ** 2 + fit.df_resid)
    assert Numbers(visits(), 2).within_people().correlation().value == pytest.approx(expected)


def test_what_is_undefined_is_nan_without_a_warning():
    table = visits()
    by_person = table.assign(predicted=table.groupby("subject")["target"].transform("mean"))
    assert Numbers(by_person, 2).correlation().estimate.low > 0.8
    assert np.isnan(Numbers(by_person, 2).within_people().correlation().estimate).all()
    assert np.isnan(Numbers(table.assign(predicted=0.3), 2).correlation().value)
    assert np.isnan(Numbers(visits(most=1), 2).within_people().correlation().value)
    assert np.isnan(Numbers(visits(people=3), 2).mae().estimate.low)


def test_a_visit_is_the_mean_of_its_recordings_however_long_they_are():
    windows = pd.DataFrame({"recording": list("aaab"), "predicted": [1.0, 1, 1, 3]})
    windows = windows.assign(subject="s", repeat=0, visit=0, target=2)
    assert by_level(windows, "recording")["predicted"].tolist() == [1, 3]
    assert by_level(windows, "subject")["predicted"].tolist() == [2]


def verdict_on(table, shared_subjects=0, **keys):
    """`table` has a row for each recording. Its further columns are the audit's to find."""
    run = Run(ROOT / "no-such-run")
    tested = table.filter(["subject", "recording", "label", "predicted", "visit"]).assign(
        target=table["score"], guess=table["score"].mean(), fold=table["subject"] % 5, repeat=0
    )
    vars(run).update(
        info=SimpleNamespace(protocol="subject", shared_subjects=shared_subjects),
        predictions=tested,
        recordings=table.drop(columns="predicted"),
        settings=Settings(dataset=DatasetSettings(target="score", **keys)),
    )
    return conclude_regression(RegressionResult([run]))


def following(cause, subject=None, **columns):
    noise = np.random.default_rng(1).normal(size=(2, len(cause)))
    number = np.arange(len(cause))
    columns = {"label": "all", "score": 4 * cause + noise[0]} | columns
    people = {"subject": number if subject is None else subject, "recording": number}
    return pd.DataFrame(people | columns).assign(predicted=4 * cause + noise[1])


AGE = np.random.default_rng(0).normal(size=100)
IS_PATIENT = np.arange(100) % 2
LABEL = np.where(IS_PATIENT, "als", "control")


def test_a_true_cause_is_above_chance_unless_people_are_shared():
    assert verdict_on(following(AGE)).conclusion == "above_chance"
    assert verdict_on(following(AGE), shared_subjects=9).conclusion == "leaky"


def test_the_class_alone_is_named():
    verdict = verdict_on(following(2.0 * IS_PATIENT, label=LABEL))
    assert verdict.conclusion == "confounded"
    assert verdict.follows_class_only


@pytest.mark.parametrize("cause", [AGE, AGE**2, 3.0 * (AGE > 0.3), IS_PATIENT * (AGE - 2)])
def test_a_confound_of_any_shape_is_allowed_for(cause):
    verdict = verdict_on(following(cause, age=AGE, label=LABEL))
    assert verdict.conclusion == "confounded"
    assert "age" in verdict.to_json()["adjusted_for"]


def test_the_time_of_a_visit_is_allowed_for_only_if_asked():
    time = np.arange(100) % 4 * 1.0
    table = following(time, np.arange(100) // 4, visit=time)
    assert verdict_on(table, visit="visit").conclusion == "above_chance"
    assert verdict_on(table, visit="visit", adjust_for=["visit"]).conclusion == "confounded"


def test_a_confound_of_peoples_level_is_named_although_they_all_decline():
    person, time = np.arange(100) // 4, np.arange(100) % 4 * 1.0
    table = following(AGE[person], person, visit=time, age=AGE[person])
    table["score"] -= 4 * time
    (age,) = [
        each for each in verdict_on(table, visit="visit").result.confounds if each.name == "age"
    ]
    assert age.is_associated


def test_people_with_the_same_target_are_not_taken_for_relatives():
    score = np.arange(100) // 4 * 1.0
    assert verdict_on(following(score / 4, score=score)).conclusion == "above_chance"


@pytest.mark.slow
def test_a_decline_that_is_planted_in_real_eeg_is_found_and_marked(
    real_data, monkeypatch, without_mlflow
):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    benchmark = importlib.import_module("regression_rates")
    metrics = benchmark.planted_metrics(real_data / "msu", seed=0)
    assert metrics["synthetic"]
    assert metrics["conclusion"] == "above_chance"
    assert metrics["change"]["intervals"]["within_correlation"][0] > 0
    assert metrics["change"]["intervals"]["correlation"][0] > 0
