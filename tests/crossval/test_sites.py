import numpy as np
import pandas as pd
import pytest
from support import settings_of, train, write_npy_cohort

from neurofold.cli.main import main
from neurofold.config.settings import ProtocolSettings, Settings
from neurofold.errors import NeurofoldError
from neurofold.prep.build import cohort_of
from neurofold.splits.folds import make_folds, permute_labels
from neurofold.splits.sites import with_design
from neurofold.storage.tables import read_table

BY_SITE = ProtocolSettings(name="site", folds=None)


def people_at(sites, labels=None):
    names = [f"p{number}" for number in range(len(sites))]
    labels = labels or [("control", "als")[number % 2] for number in range(len(sites))]
    return pd.DataFrame(
        {"recording": names, "subject": names, "label": labels, "site": list(sites)}
    )


def test_each_site_is_tested_once_by_a_model_that_saw_only_the_others():
    random = np.random.default_rng(0)
    for seed in range(20):
        people = people_at(
            np.repeat(random.permutation(list("abcd")), 2 * random.integers(2, 5, 4))
        )
        table = people.loc[random.permutation(np.repeat(people.index, 3))].reset_index(drop=True)
        folds = make_folds(table, BY_SITE, seed, validate=True)
        for site, fold in zip("abcd", folds, strict=True):
            assert fold.test.tolist() == np.flatnonzero(table["site"] == site).tolist()
            assert (
                sorted([*fold.train, *fold.val]) == np.flatnonzero(table["site"] != site).tolist()
            )
        shuffled = permute_labels(table, random)
        assert (
            shuffled.value_counts(["site", "label"]).to_dict()
            == table.value_counts(["site", "label"]).to_dict()
        )


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (people_at("aaaaaa"), "Every recording is from the site a"),
        (people_at("ababab"), "Only the site a has the class control"),
        (people_at("aabbcc").replace({"subject": {"p4": "p0"}}), "p0 is at the sites a and c"),
        (people_at(["a", "a", "b", None]), "site of p3 is empty"),
        (people_at("aabb").drop(columns="site"), "needs a column `site`"),
    ],
)
def test_sites_that_cannot_be_left_out_are_refused(table, cause):
    with pytest.raises(NeurofoldError, match=cause):
        make_folds(
            with_design(table, table, Settings(protocol=BY_SITE)), BY_SITE, 0, validate=False
        )


@pytest.mark.slow
def test_each_site_has_its_own_result(work, capsys):
    cohort = write_npy_cohort(work / "d", people=18)
    table = pd.read_csv(work / "d/people.csv").assign(
        site=np.repeat(["St Mary's", "Oslo 2", "<b>Lyon"], 6)
    )
    table.loc[16:, "label"] = [
        "als",
        "control",
    ]  # the last site labels two people the other way round
    table.to_csv(work / "d/people.csv", index=False)
    (run,) = train(work, "protocol=site model.C=0.01", *cohort)

    assert {site: scores["correct"] for site, scores in run.metrics["sites"].items()} == {
        "<b>lyon": 4,
        "oslo 2": 6,
        "st mary's": 6,
    }
    assert "oslo 2" in capsys.readouterr().out
    assert main(["evaluate", f"work_dir={work}"]) == 0
    page = (work / "report/report.html").read_text()
    assert "&lt;b&gt;lyon" in page and "<b>lyon" not in page and "leaving out one site" in page
    assert read_table(work / "report/sites.csv")["people"].tolist() == [6, 6, 6]


@pytest.mark.parametrize(
    "override", ["dataset.rename={0:control,1:ALS}", "+dataset.rename={0:control,1:als}"]
)
def test_renaming_can_make_the_control_class(tmp_path, override):
    cohort = cohort_of(settings_of(override, *write_npy_cohort(tmp_path, labels=("0", "1"))))
    assert (cohort.classes, cohort.has_control, cohort.entries[1].label) == (
        ("control", "als"),
        True,
        "als",
    )


def test_renaming_merges_classes_and_refuses_a_label_that_is_not_there(tmp_path):
    merged = "dataset.classes=[control,als,myopathy] dataset.rename={als:patient,myopathy:patient}"
    cohort = cohort_of(settings_of(f"{merged} work_dir={tmp_path}"))
    assert cohort.classes == ("control", "patient") and len(cohort.entries) == 120
    with pytest.raises(NeurofoldError, match="rename has sla"):
        cohort_of(settings_of(f"dataset.rename={{sla:als}} work_dir={tmp_path}"))
