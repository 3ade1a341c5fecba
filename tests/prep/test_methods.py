"""The papers' representations and settings, without training."""

import numpy as np
import pytest
import torch
from support import settings_of
from torch import nn

from neurofold.datasets import demo
from neurofold.datasets.entries import read_entry
from neurofold.dsp import emd
from neurofold.prep.build import cohort_of, prepare
from neurofold.prep.representations.series import emd_modes
from neurofold.prep.types import Windows
from neurofold.training.building import build_network

TIME = np.linspace(0, 1, 256)


def sub_bands(signals, **options):
    windows = Windows(np.array(signals)[:, None], 256.0, ("Cz",))
    return emd_modes(windows, with_signal=False, backend="numba", **options).values[:, :, 0]


@pytest.mark.parametrize("imfs", [1, 2, 3, 5])
def test_emd_sub_bands_sum_to_the_signal_and_none_is_empty(imfs):
    random = np.random.default_rng(imfs)
    walks = random.normal(size=(20, 256)).cumsum(axis=1)
    short_of_imfs = [np.exp(3 * TIME), np.sin(20 * TIME) + np.exp(3 * TIME)]
    signals = np.array([*walks, *short_of_imfs])
    bands = sub_bands(signals, imfs=imfs, with_residue=True)
    assert bands.shape == (22, imfs, 256)
    np.testing.assert_allclose(bands.sum(axis=1), signals, atol=1e-9)
    assert np.ptp(bands, axis=-1).min() > 1e-3
    np.testing.assert_array_equal(
        bands[:20, : min(2, imfs - 1)], emd(walks, 2)[:, : min(2, imfs - 1)]
    )


@pytest.mark.slow
def test_real_erps_have_three_emd_sub_bands_that_sum_to_them(real_data, tmp_path):
    line = f"experiment=emd_erp_cnn dataset=uci_erp data_dir={real_data} work_dir={tmp_path}"
    store = prepare(settings_of(line), "series")
    examples = store.read(np.arange(len(store.table))).reshape(160, 4, 256)
    np.testing.assert_allclose(examples[:, :3].sum(axis=1), examples[:, 3], atol=1e-4)
    assert examples.std(axis=-1).min() > 1e-3


@pytest.fixture(scope="module")
def bnci(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bnci")
    demo.write_bnci_p300(folder)
    work = tmp_path_factory.mktemp("work")
    return f"experiment=vmd_erp_cnn data_dir={folder} work_dir={work} dataset.channels=[Cz]"


def test_the_control_scale_multiplies_only_the_controls(bnci):
    plain, scaled = (
        cohort_of(settings_of(bnci, *more)).entries for more in ([], ["dataset.control_scale=0.1"])
    )
    factors = {
        before.label: read_entry(after, ["Cz"]).data.std() / read_entry(before, ["Cz"]).data.std()
        for before, after in zip(plain[:2], scaled[:2], strict=True)
    }
    assert factors == pytest.approx({"als": 1, "control": 0.1})


def test_an_erp_averages_only_the_first_events_and_says_who_has_fewer(bnci):
    assert settings_of("experiment=vmd_cnn").signal.max_events == 500
    settings = settings_of(bnci, "signal.band=null", "signal.max_events=5")
    store = prepare(settings, "series")
    recording = read_entry(cohort_of(settings).entries[0], ["Cz"])
    starts = [event.sample for event in recording.events if event.name == "target"][:5]
    expected = np.mean([recording.data[0, at : at + 256] for at in starts], axis=0)
    np.testing.assert_allclose(store.read(np.array([3]))[0, 0], expected, atol=1e-4)
    assert not [note for note in store.info.notes if "fewer events" in note]
    notes = prepare(settings_of(bnci), "series").info.notes
    assert "Some recordings have fewer events to average than signal.max_events=500." in notes


def test_the_image_networks_follow_their_authors_code_in_batch_norm_and_the_best_epoch():
    settings = settings_of("experiment=scalogram_alexnet budget=paper")
    with torch.device("meta"):
        network = build_network(settings.model, (1, 227, 227), 3)
    assert sum(isinstance(layer, nn.BatchNorm2d) for layer in network.modules()) == 5
    assert settings.training.patience == settings.training.epochs == 50


@pytest.mark.parametrize("experiment", ["scalogram_lenet", "spectrogram_alexnet"])
def test_the_cpu_budget_gives_the_image_networks_every_channel_and_every_training_person(
    experiment,
):
    settings = settings_of(f"experiment={experiment} budget=cpu")
    assert (settings.signal.max_channels, settings.protocol.val_fraction) == (None, 0)
