"""What runs are called: by default, and with `name=` and `tags=`."""

import re

import pytest
from support import mlflow_runs, train, write_npy_cohort

import neurofold
from neurofold.cli.arguments import parse
from neurofold.cli.main import main
from neurofold.config.titles import checked_tags
from neurofold.evaluation.comparison import compare_runs
from neurofold.launch.compose import compose_jobs
from neurofold.storage.runs import Run, find_runs

LONG = (
    "experiment=alsnet training.epochs=30 training.batch_size=16 training.patience=5 "
    "training.gradient_clip=1 training.crop=512"
)


def jobs(line, *more):
    return [job for job, _ in compose_jobs(parse([*line.split(), *more]))]


def titles(line, *more):
    return [job.title for job in jobs(line, *more)]


def test_a_long_sweep_is_called_by_what_it_varies():
    first, second = jobs(f"-m training.learning_rate=0.1,0.2 {LONG}")
    assert re.fullmatch(r"alsnet learning_rate=0\.1 #\w{6}", first.title)
    assert re.fullmatch(r"alsnet learning_rate=0\.2 #\w{6}", second.title)
    assert first.overrides == ("training.learning_rate=0.1", *LONG.split()[1:])


def test_long_commands_get_short_titles_that_differ_in_a_key_that_neither_shows():
    (first,), (second,) = (titles(f"training.learning_rate={rate} {LONG}") for rate in (1, 2))
    assert first != second
    assert len(first) <= 60
    assert "crop=512" in first


def test_keys_that_are_not_of_the_method_stay_out_of_a_title():
    line = "experiment=alsnet refit=true tags=[a] hydra/launcher=joblib"
    assert titles(line) == titles("experiment=alsnet debug=fast") == ["alsnet"]


def test_a_path_enters_a_title_by_its_last_part(tmp_path):
    (job,) = jobs("experiment=alsnet", f"training.init_from={tmp_path}/smith/pretrained/")
    assert job.title == "alsnet training.init_from=pretrained"
    assert "smith" in job.settings.training.init_from


def test_a_users_network_is_not_called_after_the_one_that_it_replaces():
    line = "experiment=alsnet model=custom model._target_=torch.nn.Linear training.epochs=2"
    assert titles(line) == ["Linear (alsnet setting) training.epochs=2"]


@pytest.mark.parametrize("text", ["007", "1e-3", "true", "???", "${seed}", "Jiří's [a,b], x=1"])
def test_any_name_stays_text(text):
    assert titles("-m", f"name={text}") == [text]


@pytest.mark.parametrize(
    ("words", "tags"),
    [
        (["tags=pilot"], {"pilot": "true"}),
        (["tags=[007, 'first try']"], {"007": "true", "first try": "true"}),
        (["tags={v:1.10,at:9:30,why:'a, b'}"], {"v": "1.10", "at": "9:30", "why": "a, b"}),
        (["tags=a,b", "+tags.site=01"], {"a": "true", "b": "true", "site": "01"}),
    ],
)
def test_tags_are_names_or_a_mapping_of_text(words, tags):
    assert [job.settings.tags for job in jobs("-m", *words)] == [tags]


@pytest.mark.parametrize("text", ["[a", "a=b", "site:x", "../a", "{a:[1,2]}", "mlflow.runName"])
def test_a_tag_that_mlflow_would_refuse_is_refused_at_once(text):
    with pytest.raises(neurofold.NeurofoldError, match="tags cannot have the name"):
        jobs("", f"tags={text}")


@pytest.mark.slow
def test_a_finished_run_takes_a_name_and_tags_and_keeps_them(work, capsys):
    command = ["protocol.folds=2", *write_npy_cohort(work / "data")]
    (run,) = train(work, *command)
    trained = (run.folder / "folds/0/fold.json").read_bytes()
    client, (parent,), children = mlflow_runs(work)
    for ours in {*parent.data.tags, *children[0].data.tags}:
        with pytest.raises(neurofold.NeurofoldError, match="sets itself"):
            checked_tags([ours])
    client.set_tag(parent.info.run_id, "by_hand", "stays")

    def after(*words):
        assert train(work, *command, *words) == [run]
        _, (parent,), children = mlflow_runs(work)
        title = Run(run.folder).info.title
        assert parent.info.status == "FINISHED"
        assert parent.info.run_name == f"{title} · people · subject"
        assert {child.info.run_name for child in children} == {f"{title} · fold {n}" for n in "01"}
        names = parent.data.tags.keys() & {"a", "b", "by_hand"}
        return title, {name: parent.data.tags[name] for name in names}

    tags = {"a": "01", "b": "x", "by_hand": "stays"}
    assert after("name=007", "tags={a:01,b:x}") == after() == ("007", tags)
    assert after("name=<b>[red] 5%", "tags=b") == ("<b>[red] 5%", {"b": "true", "by_hand": "stays"})
    capsys.readouterr()
    assert main(["runs", f"work_dir={work}"]) == 0
    assert "<b>[red] 5%" in capsys.readouterr().out
    assert main(["evaluate", f"work_dir={work}"]) == 0
    assert "<b>[red] 5%" in capsys.readouterr().out
    assert "&lt;b&gt;[red] 5%" in next(work.glob("report/*.html")).read_text(encoding="utf-8")
    assert after("name=", "tags=[]") == ("baseline", {"by_hand": "stays"})
    assert (run.folder / "folds/0/fold.json").read_bytes() == trained


@pytest.mark.slow
def test_methods_of_one_name_are_told_apart_and_never_pooled(tmp_path, without_mlflow):
    cohort = ["protocol.folds=2", *write_npy_cohort(tmp_path / "data")]
    train(tmp_path, "-m name=pilot model=lda,knn", *cohort)
    train(tmp_path, "name=pilot model=lda", *cohort)
    (first,) = train(tmp_path, "name=pilot model=svm", *cohort)
    (second,) = train(tmp_path, "name=pilot model=cart", *cohort)
    train(tmp_path, "model=svm seed=1", *cohort)
    runs = find_runs(tmp_path / "runs")
    assert {run.info.title for run in runs} == {
        "pilot model=lda",
        "pilot model=knn",
        "pilot",
        f"pilot #{second.info.recipe[:6]}",
        "baseline model=svm",
    }
    assert first.info.title == "pilot"
    assert {result.name for result in compare_runs(runs).results} == {
        "pilot model=lda",
        "pilot model=knn",
        "pilot model=svm (2 seeds)",
        "pilot model=cart",
    }
    assert "name" not in neurofold.compare(tmp_path / "runs").table
