"""`neurofold export`: what the copy holds, what it predicts, and what it refuses."""

import io
import json
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from support import train, write_npy_cohort

import neurofold
from neurofold.cli.main import main
from neurofold.tracking.tracker import Tracker

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_mlflow")]

PEOPLE = 12
READING = {"rate": 128, "unit": "uV"}
# In the ids, the file names, the covariates, the folders and the run's own words.
SECRETS = ("Quixote", "zanzibar", "timbuktu", "61.73", "xanadu", "Rosebud")
NETWORK = (
    "experiment=dwt_ffnn protocol.folds=2 training.epochs=1 training.learning_rate=0.0123 "
    "+training.callbacks.stop._target_=pytorch_lightning.callbacks.EarlyStopping "
    "+training.callbacks.stop.monitor=val_loss"
)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with a cohort, and the overrides that read it."""
    folder = tmp_path_factory.mktemp("xanadu")
    names = [f"Quixote{person:02}" for person in range(PEOPLE + 1)]
    words = write_npy_cohort(folder / "data", PEOPLE + 1, names=names)
    table = pd.read_csv(folder / "data/people.csv")
    for name in table["file"]:
        (folder / "data" / name).rename(folder / "data" / f"zanzibar_{name}")
    table = table.assign(file="zanzibar_" + table["file"], device="timbuktu", age=61.73)
    table.to_csv(folder / "data/people.csv", index=False)
    write_npy_cohort(folder / "new", seed=1)
    words += [f"dataset.exclude=[{names[-1]}]", f"data_dir={folder}", "dataset.title=Rosebud"]
    return folder, [*words, "description=Rosebud", "name=Rosebud", "tags=[Rosebud]"]


def trained(home, line, *more):
    folder, words = home
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Tracker, "failure", property(lambda _: "Off.", lambda *_: None), False)
        return train(folder, line, *words, *more)[0].folder


def export(run, out):
    return main(["export", f"model={run}", f"out={out}"])


@pytest.fixture(scope="module")
def new(home):
    return home[0] / "new/people.csv"


@pytest.fixture(scope="module")
def run(home):
    return trained(home, "experiment=recommended_eeg model.trees=3 protocol.folds=2")


@pytest.fixture(scope="module")
def copy(run, tmp_path_factory):
    out = tmp_path_factory.mktemp("shared") / "model"
    assert export(run, out) == 0
    return out


def contents(name, content):
    """Yield a file's name and bytes, and those of everything in it if it is an archive."""
    yield name.encode() + content
    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.namelist():
                yield from contents(member, archive.read(member))


def all_bytes(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    parts = [contents(str(path.relative_to(folder)), path.read_bytes()) for path in files]
    return b"".join(content for part in parts for content in part)


def secrets_in(folder):
    everything = all_bytes(folder)
    codecs = ("utf-8", "utf-16-le", "utf-32-le")
    return {word for word in SECRETS for codec in codecs if word.encode(codec) in everything}


def assert_refused(capsys, status, *words):
    error = capsys.readouterr().err.strip().splitlines()[-1]
    assert status == 1
    assert error.startswith("Error: ")
    assert [word for word in words if word not in error] == []


def test_no_byte_of_the_copy_names_a_person_a_file_a_covariate_or_a_path(run, copy):
    assert secrets_in(run) == set(SECRETS)
    assert secrets_in(copy) == set()
    assert {path.name for path in copy.rglob("*.*")} == {
        *("export.json", "probe.npz", "model-00.json", "model-00.skops")
    }


def test_the_copy_holds_no_recordings_features_fingerprint_or_amplitude(run, copy):
    everything = all_bytes(copy)
    for vector in np.load(run / "profiles.npz")["vectors"]:
        assert vector[:3].tobytes() not in everything
        assert vector[:3].astype(float).tobytes() not in everything
    recordings = pd.read_csv(run / "recordings.csv", dtype=str)
    for value in [*recordings["fingerprint"], *recordings["amplitude"].str[:7]]:
        assert value.encode() not in everything


@pytest.mark.parametrize(
    "options",
    [{}, {"fold": 1}, {"sensitivity": 0.8}, {"sensitivity": 0.85, "specificity": 0.6}],
    ids=str,
)
def test_the_copy_gives_the_runs_probabilities_and_limits(run, copy, new, options):
    ours, theirs = (neurofold.predict(model, new, **READING, **options) for model in (run, copy))
    pd.testing.assert_frame_equal(theirs.windows, ours.windows, check_exact=True)
    assert theirs.people["prediction"].tolist() == ours.people["prediction"].tolist()
    limits = [[note for note in one.notes if "The score is" in note] for one in (ours, theirs)]
    assert limits[0] == limits[1]
    assert len(limits[0]) == ("sensitivity" in options)


def test_a_network_is_exported_with_its_refit_alone(home, new, tmp_path, capsys):
    run = trained(home, NETWORK)
    shutil.copytree(run / "folds/0", run / "refit")
    copy = tmp_path / "copy"
    assert export(run, copy) == 0
    assert secrets_in(copy) == set()
    assert not (copy / "folds").exists()
    expected = neurofold.predict(run, new, fold=0, **READING).windows
    pd.testing.assert_frame_equal(neurofold.predict(copy, new, **READING).windows, expected)
    assert list(neurofold.load_model(copy).classes_) == ["control", "als"]
    status = main(["predict", f"model={copy}", f"input={new}", "fold=0"])
    assert_refused(capsys, status, "refit", "Leave fold= out")


def test_export_and_predict_say_what_is_no_longer_checked(run, new, tmp_path, capsys):
    assert export(run, tmp_path / "copy") == 0
    said = " ".join("".join(capsys.readouterr()).split())
    notes = " ".join(neurofold.predict(tmp_path / "copy", new, **READING).notes)
    for words in ("was trained on", "unfamiliar", "reference="):
        assert words in said
        assert words in notes
    assert "Its trees" in said


def test_the_copy_still_gives_no_label_in_a_wrong_unit(copy, new):
    result = neurofold.predict(copy, new, rate=128, unit="mV")
    assert result.recordings["flag"].str.startswith("out of scale").all()


def test_a_copy_is_validated_on_another_cohort(run, copy, new, work, capsys):
    cohort = ["dataset=cohort", f"dataset.table={new}", "dataset.rate=128", "dataset.unit=uV"]
    command = ["evaluate", f"model={copy}", f"work_dir={work}", *cohort]
    assert main(command) == 0
    (scored,) = work.glob("runs/*/predictions.csv")
    expected = neurofold.predict(run, new, **READING).windows["p_als"]
    np.testing.assert_allclose(np.sort(pd.read_csv(scored)["p_als"]), np.sort(expected))
    assert "exported copy knows none" in (work / "report/report.html").read_text()
    assert_refused(capsys, main([*command, "sensitivity=0.8"]), "neurofold predict")


def test_what_a_copy_cannot_do_is_refused(copy, new, tmp_path, capsys):
    predict = ["predict", f"model={copy}", f"input={new}", "rate=128", "unit=uV"]
    assert_refused(capsys, main([*predict, f"reference={new}"]), "Use the run itself")
    assert_refused(capsys, main([*predict, f"out={copy}/scores.csv"]), "exported copy")
    assert_refused(capsys, export(copy, tmp_path / "again"), "already")
    for command in ("evaluate", "upload"):
        status = main([command, f"runs={copy.parent}", f"work_dir={tmp_path}"])
        assert_refused(capsys, status, "no finished run")
    assert main(["runs", f"runs={copy.parent}"]) == 0
    assert "There is no run" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("model=knn", "keeps the features"),
        ("model=svm", "keeps the features"),
        ("model=custom model._target_=sklearn.neighbors.NearestCentroid", "cannot be checked"),
        ("model=logistic +dataset.channel_rename={Quixote03_left:Cz}", "an id or a file name"),
    ],
)
def test_a_model_that_would_carry_a_person_is_refused(home, tmp_path, capsys, model, cause):
    run = trained(home, f"experiment=baseline protocol.folds=1 {model}")
    assert_refused(capsys, export(run, tmp_path / "copy"), "cannot be exported", cause)
    assert list(tmp_path.iterdir()) == []


def test_the_mean_features_of_a_single_person_are_refused(tmp_path, capsys):
    cohort = write_npy_cohort(tmp_path / "data", people=4)
    (run,) = train(tmp_path, "experiment=baseline model=naive_bayes protocol.folds=2", *cohort)
    assert_refused(capsys, export(run.folder, tmp_path / "copy"), "one person")


@pytest.mark.parametrize("path", ["/home/ann/start.pt", "~/start", "C:\\start", "weights/start.pt"])
def test_an_option_that_is_a_path_is_refused(run, tmp_path, capsys, path):
    changed = shutil.copytree(run, tmp_path / "run")
    card = json.loads((changed / "folds/1/model-00.json").read_text())
    card["model"]["weights"] = path
    (changed / "folds/1/model-00.json").write_text(json.dumps(card))
    assert_refused(capsys, export(changed, tmp_path / "copy"), "model.weights", "a path")


def test_a_folder_is_never_overwritten_or_left_half_written(run, tmp_path, capsys):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/thesis.txt").write_text("Mine.")
    assert_refused(capsys, export(run, tmp_path / "mine"), "exists")
    damaged = shutil.copytree(run, tmp_path / "run")
    (damaged / "probe.npz").write_bytes(b"")
    assert_refused(capsys, export(damaged, tmp_path / "copy"), "probe.npz")
    assert {path.name for path in tmp_path.iterdir()} == {"mine", "run"}
    assert [path.name for path in (tmp_path / "mine").iterdir()] == ["thesis.txt"]


@pytest.mark.parametrize(
    ("text", "cause"), [('{"format_version": 2}', "Upgrade"), ("{", "damaged"), ("[]", "damaged")]
)
def test_a_newer_or_damaged_copy_is_refused(copy, new, tmp_path, capsys, text, cause):
    changed = shutil.copytree(copy, tmp_path / "copy")
    (changed / "export.json").write_text(text)
    assert_refused(capsys, main(["predict", f"model={changed}", f"input={new}"]), cause)
