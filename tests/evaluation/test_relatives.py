"""People who belong together, on cohorts whose families are known."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from support import ROOT, write_npy_cohort

from neurofold.cli.main import main
from neurofold.evaluation.conclusion import conclude
from neurofold.evaluation.relatives import relatives_sentence
from neurofold.evaluation.result import MethodResult
from neurofold.prep.profiles import Profiles
from neurofold.storage.runs import PROFILES, Run

TEMPLATE = Run(ROOT / "tests/compatibility/format1/runs/recipe_emg")
PERSON = np.arange(60)
FAMILY = PERSON // 2
SHARED_LABELS = FAMILY % 2
MATCHED_LABELS = PERSON % 2


def signals(groups=PERSON, labels=SHARED_LABELS):
    """Return the profiles of people who are alike within `groups`, and have a strong disease."""
    own, shared = np.random.default_rng(0).normal(size=(2, len(PERSON), 40))
    return 0.4 * own + shared[groups] + 3 * labels[:, None]


@pytest.fixture
def judge(tmp_path):
    def verdict_on(
        columns=(), ids=None, profiles=None, labels=SHARED_LABELS, folds=PERSON % 5, **info
    ):
        ids = ids or [f"P{person:02}" for person in PERSON]
        classes = ["control", "als"]
        people = pd.DataFrame({"subject": ids, "recording": ids, "label": np.take(classes, labels)})
        called = info.pop("called", labels)
        predictions = people.assign(
            fold=folds, repeat=0, p_control=1.0 - called, p_als=1.0 * called
        )
        run = Run(tmp_path)
        vars(run).update(
            info=dataclasses.replace(TEMPLATE.info, classes=classes, excluded={}, **info),
            settings=TEMPLATE.settings,
            recordings=people.assign(**dict(columns)),
            predictions=predictions[predictions["fold"] >= 0],
        )
        if profiles is not None:
            Profiles(profiles, np.empty((0, 0)), np.empty(0)).write(tmp_path / PROFILES)
        return conclude(MethodResult([run]))

    return verdict_on


@pytest.mark.parametrize(
    ("column", "values", "key"),
    [
        ("family", FAMILY, "dataset.group=family."),
        ("coded:patient_id", [f"#{family}" for family in FAMILY], "dataset.group=patient_id."),
        (
            "coded:birth date",
            [f"#{family}" for family in FAMILY],
            """'dataset.group="birth date"'.""",
        ),
        ("kull", FAMILY + 100.0, "dataset.group=kull."),
    ],
)
def test_a_column_of_relatives_is_named_without_any_profiles(judge, column, values, key):
    verdict = judge({column: values})
    assert verdict.conclusion == "leaky"
    assert verdict.result.relatives.people == 60
    assert relatives_sentence(verdict.result.relatives).endswith(key)


def test_a_column_of_uneven_groups_is_found_by_its_signals(judge):
    groups = 2 * np.random.default_rng(0).integers(12, size=60) + SHARED_LABELS
    assert judge({"x": groups}, profiles=signals(groups)).result.relatives.column == "x"


@pytest.mark.parametrize("form", ["P{}_visit{}", "sub-{}_ses-{}", "P{}-{side}", "S1-P{}{side}"])
def test_one_person_under_two_ids_is_found(judge, form):
    ids = [form.format(person // 2, person % 2, side="LR"[person % 2]) for person in PERSON]
    verdict = judge(ids=ids)
    assert verdict.conclusion == "leaky"
    assert verdict.result.relatives.example == (ids[0], ids[1])
    assert "add a column" in relatives_sentence(verdict.result.relatives)


@pytest.mark.parametrize("groups", [FAMILY, np.where(PERSON < 10, FAMILY, PERSON)])
def test_twins_are_found_by_their_signals_alone(judge, groups):
    verdict = judge(profiles=signals(groups))
    assert verdict.conclusion == "leaky"
    first, second = (int(name[1:]) for name in verdict.result.relatives.example)
    assert groups[first] == groups[second]


@pytest.mark.parametrize(
    ("how", "conclusion"),
    [
        ({"folds": FAMILY % 5}, "above_chance"),
        ({"folds": np.where(FAMILY < 14, 0, -1)}, "above_chance"),
        ({"folds": np.where(PERSON % 3, -1, 0)}, "leaky"),
        ({"protocol": "external"}, "above_chance"),
        ({"called": MATCHED_LABELS}, "not_shown"),
    ],
)
def test_only_parted_relatives_spoil_a_score(judge, how, conclusion):
    assert judge({"family": FAMILY}, profiles=signals(FAMILY), **how).conclusion == conclusion


def test_matched_pairs_pass_even_if_they_are_alike(judge):
    ids = [f"{('CTL', 'ALS')[person % 2]}{person // 2:02}" for person in PERSON]
    profiles = signals(FAMILY, MATCHED_LABELS)
    verdict = judge({"pair": FAMILY, "family": FAMILY}, ids, profiles, MATCHED_LABELS)
    assert verdict.conclusion == "above_chance"


def test_scales_days_batches_and_sites_join_nobody(judge):
    random = np.random.default_rng(0)
    batch = PERSON // 6
    columns = {
        "age": random.integers(50, 75, 60),
        "score": random.integers(15, size=60) + 15 * SHARED_LABELS,
        "coded:date": [f"#{day}" for day in 2 * random.permutation(30)[FAMILY] + SHARED_LABELS],
        "batch": batch,
    }
    ids = [f"S{person // 6}_{person % 6}" for person in PERSON]
    assert judge(columns, profiles=signals()).result.relatives is None
    assert judge({"batch": batch}, ids, signals(batch)).result.relatives is None


@pytest.mark.parametrize("visits", [1, 2])
def test_inspect_warns_before_training(tmp_path, capsys, visits):
    names = [f"P{person % (12 // visits)}_visit{person // 6}" for person in range(12)]
    cohort = write_npy_cohort(tmp_path, people=12, names=names)
    assert main(["inspect", f"work_dir={tmp_path}", *cohort]) == 0
    assert ("dataset.group=family" in "".join(capsys.readouterr())) == (visits == 2)


def test_inspect_does_not_take_people_with_the_same_target_for_relatives(tmp_path, capsys):
    cohort = write_npy_cohort(tmp_path, people=40, seconds=4)
    people = pd.read_csv(tmp_path / "people.csv").drop(columns="label")
    people.assign(score=np.arange(40) // 4).to_csv(tmp_path / "people.csv", index=False)
    assert main(["inspect", f"work_dir={tmp_path}", *cohort, "dataset.target=score"]) == 0
    printed = "".join(capsys.readouterr())
    assert "would stop" not in printed
    assert "dataset.group" not in printed
