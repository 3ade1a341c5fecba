import os
import pickle

import h5py
import numpy as np
import pytest
import torch
from support import settings_of, write_npy_cohort

from neurofold.config.stages import STAGE_VERSIONS
from neurofold.errors import NeurofoldError
from neurofold.prep import build
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.store import Store


@pytest.fixture
def prepare(tmp_path):
    cohort = write_npy_cohort(tmp_path / "data")
    return lambda line="": build.prepare(
        settings_of(f"representation=raw work_dir={tmp_path} {line}", *cohort), "series"
    )


def test_the_store_holds_the_recordings_samples_beside_their_owners(prepare, tmp_path):
    store = prepare()
    rows = store.table.index[store.table["subject"] == "s0_3"].to_numpy()
    assert store.table.loc[rows, ["label", "window"]].to_numpy().tolist() == [
        ["als", 0],
        ["als", 1],
    ]
    np.testing.assert_allclose(
        np.hstack(store.read(rows)), np.load(tmp_path / "data/r3.npy"), rtol=1e-6
    )


def test_a_store_is_reused_only_while_settings_sources_and_versions_are_unchanged(
    prepare, tmp_path, monkeypatch
):
    first = prepare().path
    written = first.stat().st_mtime_ns
    assert prepare("seed=3 protocol=loso").path == first
    assert first.stat().st_mtime_ns == written
    paths = {first, prepare("signal.band=[1,30]").path}
    source = tmp_path / "data/r0.npy"
    before = source.stat()
    np.save(source, np.load(source)[:, ::-1])
    os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    paths.add(prepare().path)
    monkeypatch.setitem(STAGE_VERSIONS, "preparation", 99)
    assert len(paths | {prepare().path}) == 4


def test_the_previews_show_a_recording_of_each_class_in_the_order_of_the_classes(prepare):
    store = prepare()
    previews = store.previews()
    assert previews["labels"].tolist() == store.info.classes == ["control", "als"]
    for index, recording in enumerate(previews["recordings"]):
        rows = store.table[store.table["recording"] == recording]
        assert set(rows["label"]) == {previews["labels"][index]}
        channel = store.info.preparation.channels.index(previews["channel"])
        first_window = store.read(rows.index.to_numpy())[0]
        np.testing.assert_array_equal(previews["signals"][index], first_window[channel])


def test_a_failure_half_way_leaves_no_store(prepare, tmp_path, monkeypatch):
    original = Pipeline.cut
    monkeypatch.setattr(
        Pipeline, "cut", lambda s, name, r: 1 / 0 if "r5" in name else original(s, name, r)
    )
    with pytest.raises(ZeroDivisionError):
        prepare()
    assert not list(tmp_path.rglob("*.h5"))


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore:This DataLoader will create", "ignore:.*multi-threaded, use of fork"
)
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_workers_read_the_right_data_after_the_parent_has_opened_the_file(prepare, start):
    store = prepare()
    rows = np.arange(len(store.table))
    expected = store.read(rows)
    pickle.dumps(store)
    loader = torch.utils.data.DataLoader(
        rows.tolist(),
        batch_size=2,
        num_workers=2,
        collate_fn=store.read,
        multiprocessing_context=start,
    )
    np.testing.assert_array_equal(np.concatenate(list(loader)), expected)


def test_only_a_small_store_is_kept_in_memory(prepare):
    small, large = prepare(), prepare()
    small.keep_in_memory_if_under(1)
    large.keep_in_memory_if_under(0)
    small.path.unlink()
    assert small.read(np.array([0])).shape == (1, 2, 512)
    with pytest.raises(NeurofoldError, match="cannot be read"):
        large.read(np.array([0]))


def test_a_newer_format_is_refused(prepare):
    path = prepare().path
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(NeurofoldError, match="Upgrade neurofold"):
        Store(path)
