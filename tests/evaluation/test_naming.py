import dataclasses
import shutil

import pytest
from support import ROOT

from neurofold.evaluation.comparison import compare_runs
from neurofold.storage.runs import Run


@pytest.fixture
def names(tmp_path):
    """Gives the names of runs that are each an experiment and its overrides."""

    def compared(*commands, **changes):
        runs = []
        for experiment, *overrides in commands:
            folder = tmp_path / str(len(runs))
            run = Run(shutil.copytree(ROOT / "tests/compatibility/format2/runs/recipe_emg", folder))
            title = " ".join([experiment, *overrides])
            about = {"title": title, "recipe": title, "experiment": experiment}
            run.write_info(dataclasses.replace(run.info, overrides=overrides, **about, **changes))
            runs.append(run)
        return [result.name for result in compare_runs(runs).results]

    return compared


def test_a_run_is_named_by_its_experiment_if_nothing_else_differs(names):
    shared = ["model=lda", "signal.split_channels=true"]
    experiments = ["scalogram_lenet", "spectrogram_lenet"]
    assert names(*([experiment, *shared] for experiment in experiments)) == experiments


def test_a_run_is_named_by_the_keys_that_differ_within_the_comparison(names):
    shared = "signal.reference='A 1'"
    assert names(["baseline", "model=lda", shared], ["baseline", "model=svm", shared]) == [
        "baseline model=lda",
        "baseline model=svm",
    ]


def test_a_value_that_looks_like_an_override_stays_whole(names):
    values = ["model.note='a b=1'", "model.note='c b=1'"]
    assert names(*(["m", value] for value in values)) == [f"m {value}" for value in values]


def test_a_lone_run_still_names_its_model(names):
    assert names(["baseline", "model=MyNet", "training.epochs=3"]) == ["baseline model=MyNet"]


def test_a_validation_with_a_reference_says_so(names):
    assert names(["baseline", "model.C=2"], reference_people=5) == ["baseline with a reference"]


def test_long_names_are_cut_down_to_the_rarest_keys(names):
    keys = [f"model.a_long_option_{letter}=1" for letter in "abcdef"]
    short, *long = sorted(names(["a"], ["m", "model.C=1", *keys], ["m", "model.C=2", *keys]))
    assert short == "a"
    assert [name.split()[:2] for name in long] == [["m", "C=1"], ["m", "C=2"]]
    assert max(map(len, long)) <= 60
