"""Damage to what we store is noticed, and absurd sizes are refused before they cost anything."""

import gzip
import json
import resource
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from recording_files import write_edf, write_table
from support import ROOT, settings_of, train, write_npy_cohort

from neurofold.errors import NeurofoldError
from neurofold.prep.build import prepare
from neurofold.storage.runs import Run
from neurofold.system import memory
from neurofold.training.persistence import load_fitted

OLD_NETWORK = ROOT / "tests/compatibility/format2/runs/network"


def zeroed(content, start):
    return content[:start] + bytes(len(content[start : start + 4096])) + content[start + 4096 :]


def test_zeros_anywhere_in_a_store_are_noticed_and_it_is_prepared_again(tmp_path, capsys):
    settings = settings_of(f"representation=raw work_dir={tmp_path}", *write_npy_cohort(tmp_path))
    store = prepare(settings, "series")
    rows = np.arange(len(store.table))
    with_examples = store.path.read_bytes()
    store.keep_in_memory_if_under(100)
    for start in (0, len(with_examples) // 3, len(with_examples) - 4096):
        store.path.write_bytes(zeroed(with_examples, start))
        again = prepare(settings, "series")
        again.keep_in_memory_if_under(100)
        assert f"{store.path} is damaged" in capsys.readouterr().out
        np.testing.assert_array_equal(again.read(rows), store.read(rows))


@pytest.mark.parametrize("name", ["predictions.csv", "splits.csv", "recordings.csv"])
@pytest.mark.parametrize("damage", ["at a line's end", "within a line", "zeros"])
def test_a_damaged_table_of_a_run_is_not_scored(tmp_path, name, damage):
    folder = shutil.copytree(ROOT / "tests/compatibility/format4/runs/recipe_emg", tmp_path / "run")
    content = (folder / name).read_bytes()
    lines = content.splitlines(keepends=True)
    damaged = {
        "at a line's end": b"".join(lines[: 2 * len(lines) // 3]),
        "within a line": content[:-5],
        "zeros": zeroed(content, len(content) // 3),
    }
    (folder / name).write_bytes(damaged[damage])
    with pytest.raises(NeurofoldError, match=f"{name}.* damaged"):
        _ = Run(folder).predictions


def test_zeros_in_a_networks_weights_are_noticed(tmp_path):
    folder = shutil.copytree(OLD_NETWORK / "folds/0", tmp_path / "0")
    path = folder / "model-00.pt"
    with zipfile.ZipFile(path) as archive:
        largest = max(archive.infolist(), key=lambda member: member.file_size)
    path.write_bytes(zeroed(path.read_bytes(), largest.header_offset + 512))
    with pytest.raises(NeurofoldError, match="damaged"):
        load_fitted(folder / "model-00.json")


@pytest.mark.slow
def test_a_users_model_that_another_version_cannot_load_names_both(work, without_mlflow):
    import sklearn

    model = "model=custom model._target_=sklearn.tree.DecisionTreeClassifier protocol.folds=2"
    (run,) = train(work, model, *write_npy_cohort(work))
    path = run.folder / "folds/0/model-00.skops"
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    schema = json.loads(members["schema.json"].replace(sklearn.__version__.encode(), b"0.99"))
    schema["content"]["content"]["tree_"]["__reduce__"]["args"]["content"].pop()
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"schema.json": json.dumps(schema)}).items():
            archive.writestr(name, content)
    versions = f"saved with scikit-learn 0.99, and this is scikit-learn {sklearn.__version__}"
    with pytest.raises(NeurofoldError, match=f"{versions}.*scikit-learn==0.99"):
        load_fitted(path.with_suffix(".json"), trust=True)


@pytest.mark.parametrize(
    "override",
    [
        "permutations=1000000000",
        "protocol.repeats=100000000",
        "dataset.resample=1e9",
        "training.batch_size=1000000000",
        "model=ensemble model.trees=1000000000",
        "experiment=scalogram_lenet representation.size=100000",
        "-m seed=range(1000000000)",
    ],
)
def test_a_key_past_its_limit_is_named(override):
    key = override.split()[-1].partition("=")[0]
    with pytest.raises(NeurofoldError, match=f"{key}.* limit"):
        settings_of(override)


def test_one_rate_far_below_the_others_is_not_imposed_on_them(tmp_path):
    cohort = write_npy_cohort(tmp_path, seconds=20)
    header, *rows = (tmp_path / "people.csv").read_text().splitlines()
    rows = [f"{row},{12.8 if number == 3 else 128}" for number, row in enumerate(rows)]
    (tmp_path / "people.csv").write_text("\n".join([f"{header},rate", *rows]))
    with pytest.raises(NeurofoldError, match=r"r3\.npy: its rate is 12\.8 Hz, and most have 128"):
        prepare(settings_of(f"work_dir={tmp_path}", *cohort), "features")
    settings = settings_of(f"work_dir={tmp_path} dataset.on_fault=exclude", *cohort)
    assert prepare(settings, "features").info.preparation.rate == 128


@pytest.mark.slow
def test_absurd_files_are_refused_by_name_under_a_cap_of_2_gb(tmp_path):
    edf = write_edf(tmp_path / "fast.edf", ["Cz"])
    content = edf.read_bytes()
    edf.write_bytes(content[:244] + b"1e-9    " + content[252:])
    with (tmp_path / "huge.txt").open("wb") as sparse:
        sparse.truncate(5 << 30)
    (tmp_path / "bomb.txt.gz").write_bytes(gzip.compress(b"1\n" * (1 << 23)) * 20)
    names = ["fast.edf", "huge.txt", "bomb.txt.gz"]
    table = write_table(tmp_path, [tmp_path / name for name in names])
    result = subprocess.run(
        [sys.executable, "-m", "neurofold", "prepare", "dataset=cohort", f"dataset.table={table}"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30)),
    )
    assert "fast.edf: its sampling rate is given as 1.28e+11 Hz, and the limits" in result.stderr
    assert "huge.txt: it holds or expands to more than the limit" in result.stderr
    assert "bomb.txt.gz: reading it needs about 4.0 GB" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_machine_that_cannot_tell_its_swap_space_still_has_a_limit(monkeypatch):
    def without_counters():
        raise RuntimeError("PdhAddEnglishCounterW failed")

    monkeypatch.setattr(memory.psutil, "swap_memory", without_counters)
    monkeypatch.setattr(memory.sys, "platform", "win32")
    assert memory.memory_limit().free > 0
