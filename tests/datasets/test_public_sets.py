import gzip
import hashlib
import json
import shutil
import threading
import zipfile
from collections import Counter
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from scipy.io import savemat
from support import settings_of

from neurofold.cli.main import main
from neurofold.datasets import demo, download
from neurofold.datasets.entries import read_entry
from neurofold.datasets.recording_check import Needs
from neurofold.datasets.survey import survey_cohort
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Event
from neurofold.prep.build import cohort_of, prepare


def cohort(line):
    return cohort_of(settings_of(line))


def people(found):
    return Counter(label for _, label in {(entry.subject, entry.label) for entry in found.entries})


@pytest.mark.slow
def test_real_emg_with_its_dead_saturated_and_overlapping_recordings(real_data):
    settings = settings_of(f"data_dir={real_data} dataset.classes=[control,als,myopathy]")
    found = cohort_of(settings)
    assert (len(found.entries), people(found)) == (250, {"control": 7, "als": 6, "myopathy": 5})
    survey = survey_cohort(found, settings.dataset, Needs())
    assert (survey.faults, list(survey.excluded), survey.rate) == ([], ["N2001A06BB08"], 23437.5)

    def named(kind):
        return {finding.recording[5:] for finding in survey.findings if finding.kind == kind}

    assert {"C05BB80", "A03BB55", "A06BB12", "A06BB07", "M02BB61"} <= named("clipped")
    assert len(named("clipped")) < 10
    assert {f"A08BB{number:02}" for number in range(1, 16)} <= named("shared_stretch")
    assert len(cohort(f"data_dir={real_data} dataset.level=low dataset.muscle=bb").entries) == 144


def test_real_eeg_sets_have_their_files_values(real_data):
    uci, msu = (cohort(f"data_dir={real_data} dataset={name}") for name in ("uci_erp", "msu"))
    assert (people(uci), people(msu)) == (
        {"control": 10, "alcoholism": 10},
        {"control": 28, "schizophrenia": 33},
    )
    recording = read_entry(uci.entries[0], ["Pz"])
    rows = [
        line.split()
        for line in gzip.decompress(uci.entries[0].files[1].read_bytes()).decode().splitlines()
    ]
    assert recording.data[0, 256:512].tolist() == [
        float(row[3]) for row in rows if row[0] != "#" and row[1] == "PZ"
    ]
    assert (len(recording.events), len(recording.breaks)) == (30, 29)
    np.testing.assert_array_equal(
        read_entry(msu.entries[0], ["Cz"]).data[0],
        np.loadtxt(msu.entries[0].path)[6 * 7680 : 7 * 7680],
    )


def test_a_flash_starts_where_y_stim_rises_and_channels_are_taken_by_name(tmp_path):
    y, y_stim = np.zeros((2, 2000))
    y[600:632], y_stim[600:632], y[664:696], y_stim[664:696] = 1, 3, 2, 9
    x = np.random.default_rng(0).normal(size=(2000, 2))
    session = {"X": x, "channels": np.array(["Pz", "Fz"], dtype=object), "y": y, "y_stim": y_stim}
    savemat(tmp_path / "A01.mat", {"data": session})
    savemat(tmp_path / "A01S.mat", {"data": np.array([session] * 3, dtype=object)})
    patient, control = cohort(f"dataset=bnci_p300 data_dir={tmp_path}").entries
    assert (patient.subject, patient.label, control.subject, control.label) == (
        "A01",
        "als",
        "A01S",
        "control",
    )
    recording = read_entry(control, ["Fz", "Pz"])
    assert recording.events[:3] == (
        Event(600, "nontarget"),
        Event(664, "target"),
        Event(2600, "nontarget"),
    )
    np.testing.assert_array_equal(recording.data[:, 2000:4000], x.T[::-1])
    rest, task = map(
        read_entry,
        cohort(f"dataset=bnci_p300 dataset.labelling=rest_task data_dir={tmp_path}").entries,
    )
    np.testing.assert_array_equal(task.data, x[600 : 696 + 256].T)
    assert (rest.events, rest.breaks) == ((), (600,))


@pytest.mark.slow
def test_thirteen_three_minute_recordings_in_one_zip_give_6032_images(tmp_path):
    (tmp_path / "loose").mkdir(), (tmp_path / "data").mkdir()
    demo.write_csu(tmp_path / "loose", seconds=46330 / 256)
    with zipfile.ZipFile(tmp_path / "data/eeg.zip", "w") as archive:
        for path in (tmp_path / "loose").iterdir():
            archive.write(path, f"eeg/{path.name}")
    line = f"experiment=spectrogram_lenet data_dir={tmp_path}/data work_dir={tmp_path}"
    line += " representation.size=16"
    store = prepare(settings_of(line), "image")
    assert store.table["label"].value_counts().to_dict() == {
        "control": 4176,
        "ms": 1392,
        "spinal": 464,
    }


def test_csu_takes_the_rest_record_and_the_files_own_diagnosis(tmp_path):
    about = {"sample rate": 256, "channels": ["F3", "F4"], "impairment": "Multiple Sclerosis"}
    records = [
        about | {"protocol": name, "eeg": {"trial 1": [[at, 2], [3, 4], [0, 0]]}}
        for at, name in enumerate(["grid-p", "3minutes"])
    ]
    (tmp_path / "s11-gammasys-home-impaired.json").write_text(json.dumps(records))
    (entry,) = cohort(f"dataset=csu data_dir={tmp_path}").entries
    assert (entry.label, read_entry(entry).data.tolist()) == ("ms", [[1, 2], [3, 4]])


def test_a_gzip_bomb_is_refused(tmp_path):
    (tmp_path / "norm").mkdir()
    (tmp_path / "norm/a.eea.gz").write_bytes(gzip.compress(bytes(1 << 20)) * 5000)
    with pytest.raises(NeurofoldError, match="limit of 64 MiB"):
        read_entry(cohort(f"dataset=msu data_dir={tmp_path}").entries[0])


def test_demo_files_are_synthetic_wherever_they_go_and_never_stand_in_for_real_ones(tmp_path):
    demo = cohort(f"work_dir={tmp_path}")
    with pytest.raises(NeurofoldError, match="holds no files of dataset=emglab"):
        cohort(f"data_dir={tmp_path}")
    shutil.copytree(demo.entries[0].path.parent, tmp_path / "moved")
    assert demo.synthetic
    assert cohort(f"data_dir={tmp_path}/moved").synthetic


@pytest.fixture
def mirror(tmp_path_factory, monkeypatch):
    """A server on loopback. `mishaps` holds what goes wrong with a file's next requests."""
    monkeypatch.setattr(download, "_PAUSES", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    files, mishaps, asked = tmp_path_factory.mktemp("published"), {}, []
    demo.write_bnci_p300(files)
    sums = {
        name: hashlib.sha256((files / name).read_bytes()).hexdigest() for name in download.SHA256
    }
    monkeypatch.setattr(download, "SHA256", sums)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.rpartition("/")[2]
            asked.append(name)
            mishap = mishaps[name].pop() if mishaps.get(name) else None
            content = b"<html>Moved</html>" if mishap == "page" else (files / name).read_bytes()
            self.send_response(503 if mishap == "busy" else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[: {"cut": 999, "busy": 0}.get(mishap)])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"mirror=http://127.0.0.1:{server.server_port}", files, mishaps, asked
        server.shutdown()


def test_download_retries_leaves_no_half_file_and_goes_on_where_it_stopped(
    mirror, tmp_path, capsys
):
    address, files, mishaps, asked = mirror
    mishaps |= {"A02.mat": ["busy", "cut"], "A03.mat": ["cut", "page", "cut"]}
    command = ["download", "dataset=bnci_p300", f"data_dir={tmp_path}", address]
    assert main(command) == 1
    output = capsys.readouterr()
    assert "CC BY-NC-ND" in output.out
    assert "A03.mat could not be fetched in 3 tries" in output.err
    assert sorted(path.name for path in (tmp_path / "bnci_p300").iterdir()) == [
        "A01.mat",
        "A02.mat",
    ]
    assert main(command) == 0
    assert asked.count("A01.mat") == 1
    assert all(
        (tmp_path / "bnci_p300" / path.name).read_bytes() == path.read_bytes()
        for path in files.iterdir()
    )


def test_download_refuses_a_readable_file_with_another_checksum(mirror, tmp_path, capsys):
    address, files, _, _ = mirror
    (files / "A02.mat").write_bytes((files / "A03.mat").read_bytes())
    assert main(["download", "dataset=bnci_p300", f"data_dir={tmp_path}", address]) == 1
    assert f"not the known {download.SHA256['A02.mat']}" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "bnci_p300").iterdir()] == ["A01.mat"]


def test_download_says_where_the_other_sets_are(tmp_path, capsys):
    assert main(["download", "dataset=emglab", f"data_dir={tmp_path}"]) == 0
    assert "emglab.net" in capsys.readouterr().out
