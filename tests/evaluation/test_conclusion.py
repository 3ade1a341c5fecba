"""The conclusion and the adjusted score, on cohorts whose truth is known."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict
from support import ROOT, train, write_npy_cohort

from neurofold.evaluation import result as result_module
from neurofold.evaluation.comparison import compare_runs
from neurofold.report import ranking, terminal
from neurofold.report.methods_text import methods_paragraph
from neurofold.report.verdicts import verdict
from neurofold.storage.runs import Run, probability_columns

TEMPLATE = Run(ROOT / "tests/compatibility/format1/runs/recipe_emg")
CLASSES = ["control", "als", "myopathy"]


@pytest.fixture
def make_run(tmp_path):
    numbers = itertools.count()

    def make(truth, called, columns=(), *, title="m", dataset=(), left_out=(), **changes):
        """`called` has each person's class, or probabilities."""
        run, truth, called = (
            Run(tmp_path / f"run{next(numbers)}"),
            np.asarray(truth, int),
            np.asarray(called),
        )
        run.folder.mkdir()
        classes, names = (
            CLASSES[: truth.max() + 1],
            [f"p{number:03}" for number in range(len(truth))],
        )
        people = pd.DataFrame(
            {"subject": names, "recording": names, "label": np.array(classes)[truth]}
        )
        people.assign(fingerprint="", **dict(columns)).to_csv(
            run.folder / "recordings.csv", index=False
        )
        scores = called if called.ndim == 2 else np.eye(len(classes))[called.astype(int)]
        predictions = people.assign(fold=people.index % 5, repeat=0).join(
            pd.DataFrame(scores, columns=probability_columns(classes))
        )
        predictions.to_csv(run.folder / "predictions.csv", index=False)
        settings = dataclasses.asdict(TEMPLATE.settings)
        settings["dataset"].update(dataset)
        run.write_config(settings)
        about = {"title": title, "experiment": title, "overrides": []}
        about |= {"classes": classes, "synthetic": False, "excluded": {}, "seed": 0}
        run.write_info(dataclasses.replace(TEMPLATE.info, **about | changes))
        run.write_left_out(left_out)
        (run.folder / "metrics.json").write_text("{}")
        return run

    return make


@pytest.fixture
def group_of(make_run):
    return lambda *arguments, **options: compare_runs([make_run(*arguments, **options)]).groups[0]


def named(group):
    return {confound.name: confound for confound in group.confounds if confound.is_associated}


def fitted(truth, *features):
    return cross_val_predict(
        LogisticRegression(), np.column_stack(features), truth, cv=5, method="predict_proba"
    )


TRUTH = np.repeat([0, 1], 40)
DEVICE = TRUTH ^ (np.arange(80) % 4 == 0)  # goes with the class in three people of four


def test_without_a_confound_the_adjusted_score_is_the_plain_one(group_of):
    group = group_of(TRUTH, TRUTH ^ (np.arange(80) % 5 == 0), {"sex": np.arange(80) // 5 % 2})
    plain, adjusted = group.best.scores.subject.balanced_accuracy, group.verdict.adjusted
    assert (group.verdict.conclusion, group.verdict.adjusted_for) == ("above_chance", [])
    assert [*adjusted.estimate, adjusted.effective_people] == pytest.approx(
        [0.8, plain.low, plain.high, 80]
    )


def test_a_model_that_calls_the_device_is_at_chance_among_people_who_are_alike(group_of):
    group = group_of(TRUTH, DEVICE, {"device": np.where(DEVICE, "new", "old")})
    assert (group.best.balanced_accuracy(), group.chance.is_above) == (0.75, True)
    assert group.verdict.conclusion == "confounded"
    assert group.verdict.adjusted.estimate.value == pytest.approx(0.5, abs=1e-3)
    assert group.verdict.adjusted.effective_people == pytest.approx(
        60, abs=0.1
    )  # Kish's, for weights 1/4 and 3/4
    assert verdict(group)[0] == "The conclusion is confounded: device could explain the score of m."


def test_a_disease_that_shows_within_the_devices_is_not_hidden(group_of):
    called = TRUTH.copy()
    called[[0, 4, 1]] = (
        1  # two controls on the patients' device, who weigh three times as much, and one other
    )
    group = group_of(TRUTH, called, {"device": DEVICE})
    assert group.verdict.conclusion == "above_chance"
    assert group.verdict.adjusted.estimate.value == pytest.approx(
        1 - (2 * 0.75 + 0.25) / 15 / 2, abs=1e-3
    )


def test_classes_that_do_not_overlap_get_no_number(make_run):
    compared = compare_runs(
        [make_run(TRUTH, TRUTH, {"age": 20 + np.arange(80) / 2, "sex": np.arange(80) % 2})]
    )
    row = ranking.runs_table(compared).iloc[0]
    assert (row["conclusion"], row["adjusted_for"]) == ("confounded", "age")
    assert row.filter(like="adjusted_balanced").isna().all()
    assert "Adjusted: The classes do not overlap in age, so there is no adjusted score." in verdict(
        compared.groups[0]
    )


def test_ties_too_weak_to_name_are_adjusted_for_if_the_model_follows_them(group_of):
    random, truth = np.random.default_rng(3), np.repeat([0, 1], 60)
    noise = random.normal(size=(120, 8))
    for members in (truth == 0, truth == 1):
        noise[members] -= noise[members].mean(axis=0)
    columns = noise + 0.42 * truth[:, None]
    table = {f"x{number}": column for number, column in enumerate(columns.T)}
    group = group_of(truth, fitted(truth, columns.sum(axis=1)), table)
    assert (named(group), group.chance.is_above, group.verdict.conclusion) == (
        {},
        True,
        "confounded",
    )
    conclusion, *lines = verdict(group)
    assert "chance imbalances between the classes could explain" in conclusion
    assert "allowing for chance imbalances in x" in " ".join(lines)


def test_lost_precision_is_not_called_a_cause(group_of):
    person = np.arange(80)
    device = TRUTH ^ (person % 10 == 0)  # leaves four people of each class on the other device
    group = group_of(TRUTH, TRUTH ^ np.isin(person % 40, [*range(10), 11, 12]), {"device": device})
    assert group.verdict.conclusion == "confounded"
    assert group.verdict.adjusted.estimate.value == pytest.approx((3 / 4 + 25 / 36) / 2, abs=0.01)
    assert "precision is lost" in verdict(group)[0]
    assert "could explain" not in " ".join(verdict(group))


def test_a_verdict_is_one_sentence_and_short_lines(group_of):
    panss = np.where(TRUTH, np.arange(80), np.nan)
    conclusion, *lines = verdict(group_of(TRUTH, DEVICE, {"device": DEVICE, "panss": panss}))
    assert conclusion.count(". ") == 0
    topics = [line.partition(":")[0] for line in lines]
    assert topics == ["Score", "Adjusted", "Not checked", "To do"]
    assert lines[2].startswith("Not checked: panss")
    assert max(len(line.split()) for line in lines) <= 30


def test_a_site_with_both_classes_is_not_said_to_lack_people(group_of):
    columns = {"site": np.arange(80) % 2, "age": 20 + np.arange(80) / 2}
    lines = " ".join(verdict(group_of(TRUTH, TRUTH, columns, protocol="site")))
    assert "do not overlap in age" in lines
    assert "No site" not in lines


def test_columns_that_mean_nothing_seldom_cost_a_real_disease_its_conclusion(group_of):
    conclusions = []
    for seed in range(10):
        random = np.random.default_rng(seed)
        table = {f"x{number}": random.normal(size=80) for number in range(10)}
        conclusions.append(
            group_of(TRUTH, fitted(TRUTH, random.normal(2.2 * TRUTH)), table).verdict.conclusion
        )
    assert conclusions.count("above_chance") >= 9


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("ward", {"ward": np.where(DEVICE, [1, 4] * 40, [2, 3] * 40)}),
        ("shift", {"shift": np.where(DEVICE, [10.5, 40.5] * 40, [20.5, 30.5] * 40)}),
        (
            "age",
            {"age": 50 + (20 * DEVICE + np.arange(80) % 7) * np.resize([1, 1, 1, -1, -1, -1], 80)},
        ),
        (
            "site together with cap",
            {"site": np.arange(80) // 4 % 2, "cap": (np.arange(80) // 4 % 2) ^ DEVICE},
        ),
    ],
)
def test_a_tie_that_is_no_straight_line_is_named_and_adjusted_for(group_of, name, columns):
    group = group_of(TRUTH, DEVICE, columns)
    assert (list(named(group)), group.verdict.conclusion) == ([name], "confounded")
    assert group.verdict.adjusted.estimate.value == pytest.approx(0.5, abs=0.06)


def test_a_column_of_one_class_is_listed_as_not_checkable(group_of):
    group = group_of(TRUTH, TRUTH, {"panss": np.where(TRUTH, np.arange(80), np.nan)})
    assert [(confound.name, confound.summary) for confound in group.confounds] == [
        ("panss", "not checkable: only one class has it")
    ]
    assert group.verdict.conclusion == "above_chance"


def test_people_of_unknown_age_are_not_taken_as_alike(group_of):
    ages = np.where(np.arange(80) % 2, 30 + 30 * TRUTH, np.nan)
    group = group_of(TRUTH, np.where(np.isnan(ages), 0, TRUTH), {"age": ages})
    assert group.verdict.conclusion == "confounded"


def test_each_pair_of_classes_is_audited(group_of):
    truth = np.repeat([0, 1, 2], [7, 6, 5])
    ages = [21, 23, 26, 27, 29, 33, 37, 52, 56, 60, 61, 65, 67, 19, 28, 41, 44, 63]
    group = group_of(truth, truth, {"age": ages})
    age = named(group)["age"]
    assert (age.score, age.rivals_model, group.verdict.conclusion) == (1, True, "confounded")
    assert "tells control from als with a balanced accuracy of 100%" in age.message


def test_three_classes_are_weighted_to_the_same_devices(group_of):
    truth = np.repeat([0, 1, 2], 40)
    device = np.where(np.arange(120) % 10 < 6, truth, (truth + 1 + np.arange(120) % 2) % 3)
    group = group_of(truth, device, {"device": device})
    assert (group.best.balanced_accuracy(), group.verdict.conclusion) == (
        pytest.approx(0.6),
        "confounded",
    )
    assert group.verdict.adjusted.estimate.value == pytest.approx(1 / 3, abs=2e-3)


def test_sites_are_judged_within_themselves(group_of):
    site = np.repeat([1, 2, 3, 4], 20)
    is_loud = np.isin(site, [1, 4])
    group = group_of(is_loud ^ (np.arange(80) % 5 == 0), is_loud, {"site": site}, protocol="site")
    assert (group.best.balanced_accuracy(), group.verdict.conclusion) == (0.8, "confounded")
    assert group.verdict.adjusted.estimate.value == pytest.approx(0.5, abs=1e-3)
    pure = group_of(is_loud, is_loud, {"site": site}, protocol="site")
    assert (pure.verdict.conclusion, pure.verdict.adjusted) == ("confounded", None)
    assert "cannot be judged within sites" in " ".join(verdict(pure))


def test_severity_is_neither_named_nor_adjusted_for(group_of):
    alsfrs = {"alsfrs": 48 - TRUTH * (5 + np.arange(80) % 20)}
    assert "say so with dataset.severity" in verdict(group_of(TRUTH, TRUTH, alsfrs))[-1]
    group = group_of(TRUTH, TRUTH, alsfrs, dataset={"severity": "ALSFRS"})
    assert (group.confounds, group.verdict.conclusion) == ([], "above_chance")


def test_what_is_asked_for_is_adjusted_for_however_even_it_is(group_of):
    group = group_of(TRUTH, TRUTH, {"sex": np.arange(80) % 2}, dataset={"adjust_for": ["sex"]})
    assert [confound.name for confound in group.verdict.adjusted_for] == ["sex"]


def gone(count, label, exclusion, start=0):
    names = [f"{exclusion}{number}" for number in range(start, start + count)]
    return [
        {"recording": name, "subject": name, "label": label, "exclusion": exclusion}
        for name in names
    ]


def test_people_without_a_label_are_counted_by_class_and_taken_as_wrong(group_of):
    truth = np.repeat([0, 1], [12, 3])
    assert (
        group_of(truth, truth, left_out=gone(9, "als", "asked_out")).verdict.conclusion
        == "above_chance"
    )
    left_out = (
        gone(9, "als", "no_label")
        + gone(4, "control", "in_reference")
        + gone(2, "other", "not_selected")
    )
    group = group_of(truth, truth, left_out=left_out)
    assert (group.best.balanced_accuracy_of_everyone(), group.verdict.conclusion) == (
        0.625,
        "not_shown",
    )
    text = " ".join(verdict(group))
    assert (
        "Of the 28 people listed, 4 were in the reference of controls and 9 got no label (9 als)."
        in text
    )
    assert "taken as wrong" in text and "62%" in text
    assert "als: 75% yes" in named(group)["getting no label"].message


def test_the_methods_paragraph_keeps_recordings_and_people_apart(group_of):
    second = [{"recording": "again", "subject": "p000", "label": "control", "exclusion": "dead"}]
    assert "(40 control, 40 als). A further 1 recording was left out. " in methods_paragraph(
        group_of(TRUTH, TRUTH, left_out=second).best
    )
    paragraph = methods_paragraph(
        group_of(TRUTH, TRUTH, left_out=second + gone(1, "als", "faulty")).best
    )
    assert "2 recordings were left out, among them all those of 1 person (1 als)." in paragraph


def test_every_table_and_text_shows_the_one_conclusion(make_run):
    def wrong_in(count):
        return TRUTH ^ (np.arange(80) % 40 < count)

    seeds = [make_run(TRUTH, wrong_in(13), seed=seed, recipe="best") for seed in (0, 1)]
    assert compare_runs(seeds).groups[0].verdict.conclusion == "above_chance"
    rivals = [
        make_run(TRUTH, wrong_in(count), title=f"r{count}", recipe=str(count))
        for count in range(15, 23)
    ]
    compared = compare_runs(
        [*seeds, *rivals, make_run(TRUTH, TRUTH, shared_subjects=80, protocol="window")]
    )
    assert ranking.runs_table(compared)["conclusion"].tolist() == ["not_shown"] * 10 + ["leaky"]
    assert terminal.frame(compared)["conclusion"].tolist() == ["not_shown"] * 9 + ["leaky"]
    for group, value in zip(compared.groups, ("not_shown", "leaky"), strict=True):
        assert verdict(group)[0].startswith(f"The conclusion is {value}:")
        assert verdict(group)[0] in methods_paragraph(group.best, group.verdict)


def test_a_learning_curves_points_are_no_rivals(make_run):
    runs = [make_run(TRUTH, TRUTH ^ (np.arange(80) % every == 0)) for every in (9, 4)]
    runs[1].settings.protocol.train_fraction = 0.5
    runs[1].write_config(dataclasses.asdict(runs[1].settings))
    compared = compare_runs(runs)
    (result,) = compared.results
    assert [point.name for point in result.smaller] == ["m train_fraction=0.5"]
    assert ranking.runs_table(compared)["rank"].isna().tolist() == [False, True]


@pytest.fixture
def audited(monkeypatch):
    """The folder of each run that is audited, as often as it is."""
    folders, audit_run = [], result_module.audit_run

    def counting(run, *arguments):
        folders.append(run.folder)
        return audit_run(run, *arguments)

    monkeypatch.setattr(result_module, "audit_run", counting)
    return folders


def test_a_command_audits_a_cohort_once(tmp_path, audited, without_mlflow):
    cohort = write_npy_cohort(tmp_path / "data")
    runs = train(tmp_path, "-m seed=0,1 protocol.folds=2", *cohort)
    assert (len(runs), len(audited)) == (2, 1)


def test_a_changed_table_or_setting_is_audited_anew(make_run):
    run = make_run(TRUTH, DEVICE)

    def conclusion():
        return compare_runs([Run(run.folder)]).groups[0].verdict.conclusion

    assert conclusion() == "above_chance"
    run.recordings.assign(grade=DEVICE).to_csv(run.folder / "recordings.csv", index=False)
    assert conclusion() == "confounded"
    run.settings.dataset.severity = "grade"
    run.write_config(dataclasses.asdict(run.settings))
    assert conclusion() == "above_chance"
    run.predictions.assign(p_als=1, p_control=0).to_csv(run.folder / "predictions.csv", index=False)
    assert conclusion() == "not_shown"


def test_a_remembered_audit_stands_beside_the_score_of_all_seeds(make_run):
    seeds = [
        make_run(TRUTH, called, {"device": DEVICE}, seed=seed)
        for seed, called in enumerate([TRUTH, DEVICE])
    ]
    groups = [compare_runs(runs).groups[0] for runs in (seeds[:1], seeds)]
    assert [named(group)["device"].model_score for group in groups] == [1, 0.875]
