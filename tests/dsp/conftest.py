import numpy as np
import pytest

from neurofold.datasets.entries import read_entry
from neurofold.datasets.public import emglab, msu, uci_erp
from neurofold.dsp.filters import bandpass


@pytest.fixture(scope="session")
def real_signals(real_data):
    """ERPs, resting EEG and needle EMG."""
    trials = uci_erp.read(uci_erp.find(sorted(real_data.rglob("co2c0000337.rd.*")))[0]).data
    erps = bandpass(trials.reshape(64, -1, 256).mean(axis=1), 256, 0.1, 20)[[6, 15, 24, 58]]
    rest = msu.read(msu.find(sorted(real_data.rglob("S10W1.eea*")))[0]).data[[2, 6, 14], :1024]
    needle = (
        read_entry(emglab.find(sorted(real_data.rglob("N2001A01BB01.hea")))[0])
        .data[0, :4096]
        .reshape(2, -1)
    )
    return [np.array(row) for row in (*erps, *rest, *needle)]
