"""A pooled recording's features are stored, fitted and scored once, and nothing else changes."""

import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
from support import settings_of, write_npy_cohort

from neurofold.models.ensemble import PersonBalancedEnsemble
from neurofold.prep import build
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.profiles import profile
from neurofold.prep.store import Store
from neurofold.splits.folds import make_folds
from neurofold.training.ddp import Ranks
from neurofold.training.fold import FoldRunner

PEOPLE, WINDOWS = 8, 5
OWN = f"representation=custom representation.pools_windows=true representation._target_={__name__}."


def spread_of_recording(windows, sfreq):
    return np.tile(windows.std(axis=(0, 2)), (len(windows), 1))


def spread_against_recording(windows, sfreq):
    return windows.std(axis=2) / windows.std(axis=(0, 2))


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pooled")
    cohort = write_npy_cohort(folder / "data", PEOPLE, seconds=4 * WINDOWS)
    common = f"experiment=recommended_eeg protocol.folds=2 work_dir={folder}"
    return lambda line="": settings_of(f"{common} {line}", *cohort)


def as_format_2(store, path):
    """A copy with an example for each row, as earlier releases wrote it."""
    path.write_bytes(store.path.read_bytes())
    with h5py.File(path, "r+") as file:
        del file["examples"], file["table/example"]
        file["examples"] = store.read(store.table.index.to_numpy())
        file.attrs["format_version"] = 2
    return Store(path)


@pytest.mark.parametrize(
    ("line", "rows", "stored"),
    [
        ("", WINDOWS, 1),
        ("signal.split_channels=true", 2 * WINDOWS, 2),
        (f"{OWN}spread_of_recording", WINDOWS, 1),
        (f"{OWN}spread_against_recording", WINDOWS, WINDOWS),
    ],
)
def test_only_repeats_are_left_out_of_the_store(recipe, line, rows, stored):
    settings = recipe(line)
    store = build.prepare(settings, "features")
    assert len(store.table) == PEOPLE * rows
    assert store.nbytes == PEOPLE * stored * store.shape[0] * 4
    pipeline = Pipeline.stored_as(store.info.preparation)
    for entry in build.cohort_of(settings).entries:
        examples = pipeline.examples("r", pipeline.cut("r", pipeline.read(entry)).windows)
        its_rows = store.table.index[store.table["recording"] == entry.recording].to_numpy()
        np.testing.assert_array_equal(store.read(its_rows), examples.values)
        assert len(np.unique(examples.values, axis=0)) == stored


def test_a_function_gets_each_stored_example_once_and_every_row_its_result(recipe):
    store = build.prepare(recipe("signal.split_channels=true"), "features")
    rows, given = np.random.default_rng(0).integers(len(store.table), size=200), []
    results = store.apply(lambda batch: given.append(len(batch)) or 2 * batch, rows)
    np.testing.assert_array_equal(results, 2 * store.read(rows))
    assert sum(given) == len(store.table.iloc[rows].drop_duplicates(["recording", "channel"]))


@pytest.mark.parametrize("model", ["model.trees=10", "model=logistic", "model=knn"])
def test_predictions_are_those_of_a_store_with_every_repeat(recipe, tmp_path, model):
    settings = recipe(model)
    store = build.prepare(settings, "features")
    fold = make_folds(store.table, settings.protocol, 0, validate=False)[0]
    once, repeated = (
        FoldRunner(source, Ranks(settings.trainer, tmp_path)).run(settings, source.table, fold)[0]
        for source in (store, as_format_2(store, tmp_path / "old.h5"))
    )
    assert len(once) == PEOPLE // 2 * WINDOWS
    pd.testing.assert_frame_equal(once, repeated, atol=1e-12, rtol=0)


def test_the_ensemble_is_given_a_recording_once(recipe, tmp_path, monkeypatch):
    settings, given, fit = recipe("model.trees=2"), [], PersonBalancedEnsemble.fit
    monkeypatch.setattr(
        PersonBalancedEnsemble,
        "fit",
        lambda self, X, y, groups: given.append(len(X)) or fit(self, X, y, groups),
    )
    store = build.prepare(settings, "features")
    fold = make_folds(store.table, settings.protocol, 0, validate=False)[0]
    FoldRunner(store, Ranks(settings.trainer, tmp_path)).run(settings, store.table, fold)
    assert given == [PEOPLE // 2]


def test_a_dense_caps_features_take_no_memory_for_each_window(recipe):
    settings, channels = recipe(), tuple(f"E{number}" for number in range(64))
    pipeline = Pipeline(
        128.0, channels, 32, None, "features", settings.signal, settings.representation
    )
    windows = np.random.default_rng(0).normal(size=(300, 64, 32))
    pipeline.examples("r", windows[:2])  # imports and caches are not counted
    tracemalloc.start()
    examples = pipeline.examples("r", windows)
    vector = profile(windows, examples.values, pipeline.rate, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(vector, examples.values[-1])
    assert peak < examples.values.nbytes
