"""Rankings and verdicts, on run folders with made-up predictions."""

import dataclasses
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from support import ROOT

from neurofold.config.stages import STAGE_VERSIONS
from neurofold.crossval.results import write_results
from neurofold.evaluation.comparison import compare_runs
from neurofold.report import ranking
from neurofold.report.figures import scores
from neurofold.report.methods_text import methods_paragraph
from neurofold.report.terminal import print_summary
from neurofold.report.verdicts import leakage_verdict, verdict
from neurofold.report.writers import write_report
from neurofold.storage.runs import Run

FORMAT_1 = ROOT / "tests/compatibility/format1/runs"
TEMPLATE = Run(FORMAT_1 / "recipe_emg")


@pytest.fixture
def make_run(tmp_path):
    def make(
        title,
        wrong,
        *,
        people=60,
        tested=None,
        folds=5,
        shuffled=(),
        pooled=False,
        alike=None,
        readers=1,
        **changes,
    ):
        """Each person has three windows. For the first `wrong` people, all three are wrong.

        Each title has slightly other probabilities, unless they are to be `alike` those of another.
        """
        run = Run(tmp_path / f"run{len(list(tmp_path.iterdir()))}")
        run.folder.mkdir()
        person = np.arange(people)
        names = {
            "subject": person,
            "recording": person,
            "label": np.array(["control", "als"])[person % 2],
        }
        recordings = pd.DataFrame(names | {"fingerprint": ""})
        recordings.to_csv(run.folder / "recordings.csv", index=False)
        p = (
            np.where((person % 2 == 1) != (person < wrong), 0.8, 0.2)
            + sum((alike or title).encode()) * 1e-6
        )
        rows = recordings.assign(p_control=1 - p, p_als=p, fold=person % folds, repeat=0)[:tested]
        rows.loc[rows.index.repeat(3)].to_csv(run.folder / "predictions.csv", index=False)
        config = dataclasses.asdict(TEMPLATE.settings)
        config["protocol"]["folds"] = folds
        (run.folder / "config.yaml").write_text(yaml.safe_dump(config))
        preparation = dataclasses.replace(
            TEMPLATE.info.preparation, pools_windows=pooled, readers=readers
        )
        about = {
            "title": title,
            "experiment": title,
            "overrides": [],
            "recipe": title,
            "format_version": 3,
            "preparation": preparation,
            "seed": 0,
        }
        run.write_info(dataclasses.replace(TEMPLATE.info, **about | changes))
        (run.folder / "metrics.json").write_text("{}")
        if len(shuffled):
            scores = [
                dict.fromkeys(("subject", "recording", "window"), value) for value in shuffled
            ]
            (run.folder / "permutations.json").write_text(json.dumps(scores))
        return run

    return make


def only_group(runs):
    (group,) = compare_runs(runs).groups
    return group


def test_a_score_that_is_above_chance_alone_may_not_be_as_the_best_of_five(make_run):
    best, rivals = make_run("best", 18), [make_run(f"rival{number}", 30) for number in range(4)]
    assert verdict(only_group([best]))[0] == "The conclusion is above_chance: best is above chance."
    among_five = " ".join(verdict(only_group([best, *rivals])))
    assert "not shown to be above chance" in among_five
    assert "best of 5" in among_five
    assert only_group([make_run("clear", 8), *rivals]).chance.is_above


def test_a_run_with_the_same_predictions_is_no_further_method(make_run):
    group = only_group([make_run("best", 18), make_run("best budget=cpu", 18, alike="best")])
    assert (group.chance.methods, group.chance.is_above) == (1, True)
    assert "cannot tell" not in " ".join(verdict(group))


def test_shuffled_labels_decide_where_there_are_enough(make_run):
    weak = only_group([make_run("weak", 24, shuffled=[0.5] * 39)])
    assert (weak.chance.is_above, weak.chance.shuffle_p) == (True, 1 / 40)
    assert "seldom score as well (p = 0.025)" in verdict(weak)[2]
    assert not only_group([make_run("leaks", 6, shuffled=[0.95] * 5 + [0.5] * 34)]).chance.is_above


def test_a_few_shuffles_can_speak_against_a_score_but_not_for_it(make_run):
    assert not only_group([make_run("a", 6, shuffled=[0.95, 0.5])]).chance.is_above
    assert only_group([make_run("b", 6, shuffled=[0.5, 0.5])]).chance.is_above
    assert not only_group([make_run("c", 24, shuffled=[0.5, 0.5])]).chance.is_above


def test_the_shuffles_p_allows_for_picking_the_best(make_run):
    best = make_run("best", 18, shuffled=[0.5] * 59)
    lucky_when_shuffled = make_run("lucky", 30, shuffled=[0.8] * 5 + [0.5] * 54)
    assert only_group([best, lucky_when_shuffled]).chance.shuffle_p == pytest.approx(6 / 60)
    assert only_group([best, make_run("never shuffled", 30)]).chance.shuffle_p == pytest.approx(
        2 / 60
    )


def test_a_mean_of_seeds_is_set_against_means_of_the_same_seeds(make_run):
    def seeds(**changes):
        first, second = (
            make_run("a", 18, shuffled=[0.8, 0.4], **changes),
            {"shuffled": [0.4, 0.6, 0.9], "seed": 1},
        )
        return only_group(
            [first, make_run("a", 24, **second, **changes), make_run("a", 0, seed=2, **changes)]
        ).best

    shuffles = seeds().shuffles()
    assert [shuffles.observed, *shuffles.shuffled] == pytest.approx([0.65, 0.6, 0.5])
    shuffles = seeds(format_version=1).shuffles()  # each seed shuffled differently
    assert [shuffles.observed, *shuffles.shuffled] == pytest.approx([0.7, 0.8, 0.4])


def test_only_the_same_people_tested_alike_are_ranked_together(make_run):
    runs = [
        make_run("folds", 12),
        make_run("one out", 10, folds=60, protocol="loso", dataset="renamed"),
        make_run("held out", 0, folds=1, tested=13, protocol="paper"),
        make_run("others held out", 0, folds=1, tested=14, protocol="paper"),
        make_run("by site", 20, folds=3, protocol="site"),
    ]
    groups = compare_runs(runs).groups
    titles = sorted([result.info.title for result in group.results] for group in groups)
    assert titles == [["by site"], ["held out"], ["one out", "folds"], ["others held out"]]
    assert sum("hold-out, 13 people tested" in group.name for group in groups) == 1


def test_seeds_that_other_code_trained_stay_apart(make_run):
    runs = [
        make_run("a", 9),
        make_run("a", 9, seed=1),
        make_run("a", 9, seed=2, recipe="newer", key="k2"),
    ]
    group = only_group([*runs, make_run("a", 9, seed=3, format_version=1, key="k3")])
    assert sorted(len(result.runs) for result in group.results) == [1, 1, 2]
    assert len({result.name for result in group.results}) == 3


def test_a_run_of_earlier_readers_is_no_seed_no_duplicate_and_no_part_of_a_leakage_gap(make_run):
    todays = [make_run("a", 9), make_run("a", 9, seed=1)]
    earlier = [make_run("a", 12, readers=0), make_run("a", 12, readers=0, seed=2)]
    compared = compare_runs(todays + earlier)
    assert ([result.runs for result in compared.results], compared.skipped) == (
        [todays, earlier],
        [],
    )
    assert ["earlier release" in result.name for result in compared.results] == [False, True]
    leaky = make_run("a", 3, protocol="window", shared_subjects=60)
    assert compare_runs([*earlier, leaky]).leakage() == []


def test_a_pooled_figure_is_marked_everywhere_and_never_tested_against_a_true_one(
    make_run, tmp_path, capsys
):
    comparison = compare_runs([make_run("pooled", 6, pooled=True), make_run("plain", 12)])
    pooled, plain = comparison.results
    assert ranking.pairs_table(comparison)["level"].tolist() == ["subject", "recording"]
    assert ranking.runs_table(comparison)["pools_windows"].tolist() == [True, False]
    print_summary(comparison)
    write_report(comparison, tmp_path / "report")
    pages = [(tmp_path / "report" / name).read_text() for name in ("report.html", "comparison.tex")]
    assert all("* This figure is pooled" in page and page.count(")*") == 1 for page in pages)
    terminal = capsys.readouterr().out
    assert ("90.0*" in terminal, "80.0*" in terminal, "* This figure is pooled" in terminal) == (
        True,
        False,
        True,
    )
    assert (
        "by window, pooled" in scores.result_figure(pooled).axes[0].get_legend_handles_labels()[1]
    )
    assert ["Features were pooled" in methods_paragraph(result) for result in (pooled, plain)] == [
        True,
        False,
    ]


def test_the_methods_paragraph_says_how_the_intervals_were_made(make_run):
    in_folds, held_out = (
        methods_paragraph(only_group([make_run("a", 6, folds=folds)]).best) for folds in (5, 1)
    )
    assert "imagined person" in held_out
    assert ("design effect of 2" in in_folds, "design effect" in held_out) == (True, False)


def test_the_methods_paragraph_states_only_what_was_done():
    def paragraph(name, tune=(), crop=None):
        run = Run(FORMAT_1.parents[1] / "format2/runs" / name)
        run.settings.tune.update(tune)
        run.settings.training.crop = crop or run.settings.training.crop
        return methods_paragraph(only_group([run]).best)

    tuned = paragraph("recipe_eeg", tune={"C": [0.01, 1]})
    for words in (
        "covariance (version 2,",
        "referred to their average",
        "(C tuned,",
        "C (0.01 or 1)",
    ):
        assert words in tuned
    assert "random crops of 1024 samples" in paragraph("network")
    assert "crops" not in paragraph("network", crop=100_000)
    assert "rate 0.1 or 0.01," in paragraph("network", tune={"learning_rate": [0.1, 0.01]})


def test_the_leakage_gap_is_by_person(make_run):
    comparison = compare_runs(
        [make_run("a", 18), make_run("a", 3, protocol="window", shared_subjects=60)]
    )
    assert "+25 points by person" in leakage_verdict(comparison.leakage()[0])


def test_format_1_runs_know_whether_they_pool():
    pooled = [
        name
        for name in ("recipe_emg", "recipe_eeg", "network")
        if Run(FORMAT_1 / name).info.pools_windows
    ]
    assert pooled == ["recipe_emg", "recipe_eeg"]


def test_tables_never_show_stored_metrics(tmp_path):
    run = Run(shutil.copytree(TEMPLATE.folder, tmp_path / "run"))
    tampered = TEMPLATE.metrics | {"subject": TEMPLATE.metrics["subject"] | {"accuracy": 0.123}}
    (run.folder / "metrics.json").write_text(json.dumps(tampered))
    assert (
        ranking.runs_table(compare_runs([run]))["subject_accuracy"].item()
        == TEMPLATE.metrics["subject"]["accuracy"]
    )


def key_paths(stored):
    if not isinstance(stored, dict):
        return set()
    return {(key, *path) for key, value in stored.items() for path in key_paths(value) | {()}}


def test_metrics_json_keeps_every_key_of_format_1(tmp_path):
    folder = shutil.copytree(TEMPLATE.folder, tmp_path / "run")
    write_results(Run(folder), TEMPLATE.predictions)
    old, new = TEMPLATE.metrics, Run(folder).metrics
    assert new["scoring_version"] == STAGE_VERSIONS["scoring"]
    assert key_paths(old) <= key_paths(new)
    for name in ("n", "accuracy", "balanced_accuracy", "auroc", "brier", "majority"):
        assert new["window"][name] == pytest.approx(old["window"][name])
    assert new["subject"]["intervals"]["accuracy"][0] < old["subject"]["intervals"]["accuracy"][0]


def test_of_many_methods_each_is_tested_against_the_best_and_no_less_strictly(make_run):
    compared = compare_runs([make_run(f"method{wrong}", wrong) for wrong in range(21)])
    shown = ranking.pairs_table(compared).query("level == 'subject'")
    every = ranking.pairs_table(compared, in_full=True).query("level == 'subject'")
    assert (len(shown), len(every), set(shown["first"])) == (20, 210, {"method0"})
    same = every[every["first"] == "method0"]
    np.testing.assert_array_equal(shown["p"], same["p"])
    assert (shown["holm_p"].to_numpy() >= same["holm_p"].to_numpy()).all()
    assert shown["holm_p"].min() == pytest.approx(210 * shown["p"].min())
