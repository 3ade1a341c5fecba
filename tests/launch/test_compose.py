import subprocess
import sys

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, settings_of

from neurofold.cli.arguments import parse
from neurofold.cli.main import COMMANDS, main
from neurofold.config.conf_folder import GROUPS, choices
from neurofold.config.settings import Settings, dotted_values
from neurofold.launch.compose import compose_jobs
from neurofold.training.building import example_kind


@pytest.mark.slow
@pytest.mark.parametrize("group", GROUPS)
def test_every_choice_composes(group):
    names = [name for name in choices(group) if name != "custom"]
    jobs = compose_jobs(parse(["-m", f"{group}={','.join(names)}"]))
    assert len({repr(job.settings) for job, _ in jobs}) >= len(jobs) - (group == "budget")


@pytest.mark.slow
@pytest.mark.parametrize("experiment", choices("experiment"))
def test_every_experiment_pairs_its_model_and_representation(experiment):
    composed = settings_of(f"experiment={experiment} protocol=paper budget=paper")
    assert composed.experiment == experiment
    assert example_kind(composed) in ("series", "image", "features")


def test_an_image_experiments_budget_yields_to_keys_that_need_validation_or_single_channels():
    line = "experiment=scalogram_lenet budget=cpu"
    assert settings_of(line).protocol.val_fraction == 0
    assert not settings_of(line).signal.split_channels
    for key in ("training.patience=3", "training.schedule=plateau"):
        assert settings_of(line, key).protocol.val_fraction == 0.2
    for key in ("training.per_channel=true", "training.per_channel=false"):
        assert settings_of(line, key).signal.split_channels
    assert not settings_of(
        "experiment=scalogram_lenet signal.split_channels=false"
    ).training.per_channel


def test_the_budget_follows_the_data_and_yields_to_the_user():
    assert settings_of("experiment=alsnet").budget.name == "quick"
    paper = settings_of("experiment=alsnet data_dir=x").training
    assert (paper.epochs, paper.batch_size, paper.patience) == (100, 48, 25)
    assert (paper.crop, paper.scaling) == (None, "asinh")
    ((job, _),) = compose_jobs(parse(["experiment=alsnet", "budget=cpu", "training.epochs=7"]))
    assert job.settings.training.epochs == 7
    assert job.title == "alsnet training.epochs=7"
    assert "training.crop=1024 (not null)" in job.notes[0]
    assert "epochs=7" not in job.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("trainng.epochs=3", "Did you mean training.epochs?"),
        ("+training.epoch=3", "epoch"),
        ("model.c=3", "options of model=logistic: C"),
        ("experiment=alsnt", "Did you mean alsnet?"),
        ("training.epochs=many", "training.epochs"),
        ("training.epochs=0", "at least 1"),
        ("signal.band=[30,1]", "[low,high]"),
        ("experiment=alsnet,vmd_cnn", "Add -m"),
        ("alsnet", "key=value"),
        ("data_dir=", "is empty"),
        ("protocol.unit=window", "keeps people apart"),
        ("tune.C=[1,2]", "+tune.C"),
        ("+tune.depth=[1,2]", "What can be tuned: C"),
        ("selection=psd", "representation=memd"),
        ("+representation.colour=red", "no option colour"),
        ("experiment=alsnet model=lenet", "these representations work: scalogram, spectrogram"),
        ("experiment=scalogram_lenet model=alsnet", "these models work"),
        ("model=custom", "model._target_=my_module.MyClass"),
        ("model=custom model._target_=no_such.Net", "there is no module no_such"),
        ("model=custom model._target_=json.Net", "has no attribute 'Net'"),
        (
            "model=custom model._target_=json.JSONDecoder",
            "neither a torch.nn.Module nor an estimator",
        ),
        ("model=custom model._target_=sklearn.svm.SVC model.C=2", "put a plus before it"),
        ("model._target_=sklearn.svm.SVC", "Add model=custom"),
        ("model.takes=windows", "one of features, series, image"),
        ("representation=vmd representation.modes=three", "must be a whole number"),
        ("model=band_ffnn", "dtcwt, dwt"),
        ("data_dir=no/such/folder", "no/such/folder"),
    ],
)
def test_a_mistake_is_explained_before_any_work(line, message, tmp_path, capsys):
    assert main(["train", f"work_dir={tmp_path}", *line.split()]) == 1
    error = capsys.readouterr().err
    assert message in error
    assert "Traceback" not in error
    assert not list(tmp_path.rglob("*.h5"))


def test_a_folder_without_the_files_never_falls_back_on_the_demo(tmp_path, capsys):
    assert main(["train", f"work_dir={tmp_path}", f"data_dir={tmp_path}"]) == 1
    assert "SYNTHETIC" not in capsys.readouterr().out


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.text("a é(),[]'\"\\${}=:*", min_size=1, max_size=8))
def test_paths_stay_as_typed(name):
    assert settings_of("", f"data_dir=/x/{name}").data_dir == f"/x/{name}"


def test_users_can_add_an_experiment_without_touching_the_package(tmp_path):
    (tmp_path / "experiment").mkdir()
    recipe = "# @package _global_\ndefaults:\n  - override /model: svm\nexperiment: mine\n"
    (tmp_path / "experiment/mine.yaml").write_text(recipe)
    assert settings_of(f"--config-dir {tmp_path} experiment=mine").model["name"] == "svm"


def test_a_part_can_be_chosen_by_its_name_alone(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/soft.yaml").write_text("name: svm\nC: 0.5\n")
    expected = settings_of("model=svm model.C=0.5").model
    assert settings_of(f"--config-dir {tmp_path} model=soft").model == expected
    assert settings_of("model.name=svm model.C=0.5").model == expected


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(command, capsys):
    assert main([command, "--help"]) == 0
    assert f"usage: neurofold {command}" in capsys.readouterr().out


def test_the_version_is_the_projects(capsys):
    assert main(["--version"]) == 0
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"]
    assert capsys.readouterr().out == f"neurofold {cited}\n"
    assert f"## {cited}\n" in (ROOT / "CHANGELOG.md").read_text()


@pytest.mark.parametrize("argument", ["--help", "--version", "sed=1"])
def test_help_and_a_misspelt_key_import_nothing_heavy(argument):
    command = [sys.executable, "-X", "importtime", ROOT / "train.py", argument]
    imported = {
        line.rpartition("|")[2].strip()
        for line in subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    }
    assert "neurofold.cli.main" in imported
    assert not imported & {"torch", "numpy", "mlflow", "pandas"}
    assert ("hydra" in imported) == (argument == "sed=1")


def test_every_key_is_documented():
    manual = (ROOT / "docs/reference/keys.md").read_text()
    keys = dotted_values(Settings())
    assert [
        key
        for key in keys
        if key not in manual and f"`{key.removeprefix('dataset.')}`" not in manual
    ] == []


@pytest.mark.parametrize(
    ("key", "remedy"),
    [
        ("dataset.event=target", "signal.epochs=erp"),
        ("protocol.test_fraction=0.3", "protocol.folds=1"),
        ("aggregation=channel_vote", "signal.split_channels=true"),
    ],
)
def test_a_key_that_does_nothing_says_what_it_needs(key, remedy):
    ((idle, _),), ((used, _),) = (compose_jobs(parse(line)) for line in ([key], [key, remedy]))
    assert [note for note in idle.notes if note.endswith(f"it needs {remedy}.")]
    assert not used.notes


def test_an_experiment_file_without_a_name_is_called_after_itself(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text("# @package _global_\nseed: 3\n")
    ((job, _),) = compose_jobs(parse(["--config-dir", str(tmp_path), "experiment=mine"]))
    assert (job.title, job.settings.seed) == ("mine", 3)
