import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile
from support import write_npy_cohort

from neurofold.cli.main import main
from neurofold.datasets import duplicates
from neurofold.datasets.recording_check import examine
from neurofold.io.recordings import Entry, Event, RecordingData
from neurofold.storage.runs import find_runs


def edit(folder, old, new):
    (folder / "people.csv").write_text((folder / "people.csv").read_text().replace(old, new))


def noise(*shape, seed=0):
    return 20 * np.random.default_rng(seed).normal(size=shape)


OF_ONE_FILE = {
    "r0.npy: it is missing": lambda d: (d / "r0.npy").unlink(),
    "r1.npy: it is empty": lambda d: (d / "r1.npy").write_bytes(b""),
    "r2.npy: it is truncated": lambda d: (d / "r2.npy").write_bytes(
        (d / "r2.npy").read_bytes()[:999]
    ),
    "r3.edf: its header is not": lambda d: (
        (d / "r3.edf").write_text("words " * 99),
        edit(d, "r3.npy", "r3.edf"),
    ),
    "r4.npy: it is shorter than a window": lambda d: np.save(d / "r4.npy", noise(2, 100)),
    "r5.npy: 50% of its samples are NaN": lambda d: np.save(
        d / "r5.npy", np.insert(noise(2, 999), [5] * 999, np.nan, 1)
    ),
    "r6.npy: it lacks the channel CH2": lambda d: np.save(d / "r6.npy", noise(1, 999, seed=6)),
    "Subject s0_7 has two labels": lambda d: edit(d, "s0_8,", "s0_7,"),
    "line 11: the subject is empty": lambda d: edit(d, "s0_9,", ","),
}
OF_THE_COHORT = {
    "r0.npy is in two rows": lambda d: edit(d, "r1.npy", "./r0.npy"),
    "a single class, als": lambda d: edit(d, "control", "ALS "),
    "differ only in letter case": lambda d: edit(d, "s0_2,", "S0_0,"),
    "Which of als, bulbar is the control class": lambda d: edit(d, "control", "bulbar"),
    "a copy across people": lambda d: np.save(
        d / "r1.npy", np.round(1e3 * np.load(d / "r0.npy")[::-1, 100:])
    ),
}


@pytest.fixture
def attempt(work, capsys):
    cohort = write_npy_cohort(work / "data", people=16)

    def attempt(faults, *more, command="train"):
        for spoil in faults:
            spoil(work / "data")
        status = main([command, f"work_dir={work}", *cohort, *more])
        output = "".join(capsys.readouterr())
        assert "Traceback" not in output, output
        return status, output

    return attempt


@pytest.mark.slow
@pytest.mark.parametrize(("message", "spoil"), (OF_ONE_FILE | OF_THE_COHORT).items())
def test_each_fault_stops_the_run_with_its_message(attempt, work, message, spoil):
    status, output = attempt([spoil])
    assert status == 1
    assert message in output
    assert not list(work.rglob("*.h5"))


def test_faults_are_reported_together_and_can_be_left_out_on_request(attempt, work):
    status, output = attempt(OF_ONE_FILE.values())
    assert status == 1
    assert [message for message in OF_ONE_FILE if message not in output] == []
    assert attempt([], "dataset.on_fault=exclude", "protocol.folds=2")[0] == 0
    (run,) = find_runs(work)
    assert sorted(name[:2] for name in run.info.excluded) == [f"r{n}" for n in range(10)]
    assert run.metrics["subject"]["n"] == 6


@pytest.mark.slow
def test_a_copy_across_people_is_passed_by_naming_it_or_by_leaving_both_out(attempt, work):
    status, output = attempt([OF_THE_COHORT["a copy across people"]], "dataset.on_fault=exclude")
    assert (status, sorted(find_runs(work)[0].info.excluded)) == (0, ["r0.npy", "r1.npy"])
    assert "r0.npy is left out" in output and "Likewise r1.npy" in output
    assert attempt([], "dataset.exclude=[s0_1]")[0] == 0
    assert "no recording or subject" in attempt([], "dataset.exclude=[s0_1,typo]")[1]


def test_inspect_warns_of_a_class_of_one_and_too_few_people_and_checks_a_named_event(attempt):
    status, output = attempt(
        [lambda d: edit(d, "s0_1,als", "s0_1,asl")], "protocol.folds=9", command="inspect"
    )
    assert status == 0
    assert "the class asl has one person" in output
    assert "too few for 9 folds" in output
    status, output = attempt([], "dataset.event=target", command="inspect")
    assert status == 1
    assert "it has no events" in output
    assert "on_fault" not in output  # it would leave nothing


def test_inspect_shows_the_cohort_its_findings_and_its_faults(attempt, work):
    def twin(folder):
        shutil.copy(folder / "r2.npy", folder / "r4.npy")
        edit(folder, "s0_4,", "s0_2,")

    status, output = attempt([twin, OF_ONE_FILE["r0.npy: it is missing"]], command="inspect")
    assert status == 1
    for expected in ("r4.npy [duplicate]", "r0.npy: it is missing", "Common rate: 128 Hz"):
        assert expected in output
    assert (work / "inspection/cohort.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("data", "kinds"),
    [
        (noise(2, 2560), []),
        (np.sin(2 * np.pi * np.arange(2560) / 32)[None], []),
        (noise(2, 2560) * [[1], [0]], ["flat_channel"]),
        (noise(2, 2560) * (np.arange(2560) < 50), ["dead"]),
        (noise(2, 2560).clip(-25, 25), ["clipped"]),
        (noise(2, 2560) + 40 * np.sin(2 * np.pi * 60 * np.arange(2560) / 256), ["mains"]),
        (noise(2, 2560) * 1e-6, ["amplitude"]),
    ],
)
def test_quality_findings(data, kinds):
    assert kinds_found(data) == kinds


def test_brief_clipping_is_seen_wherever_it_lies_in_a_long_recording():
    hour = noise(1, 3600 * 256)
    hour[:, 30 * 256 : 35 * 256] = 500
    assert kinds_found(hour) == ["clipped"]


def test_a_checked_recording_keeps_its_length_and_breaks_and_no_samples():
    events = (Event(0, "flash"), Event(768, "flash"))
    recording = RecordingData(noise(2, 1024), 256.0, ("a", "b"), events, (512,), reference="Cz")
    checked = examine(Entry("r", "r", "als", Path("r"), (), "npy"), recording, "flash")
    assert (checked.data.size, checked.events) == (0, ())
    assert checked.segments() == recording.segments()
    assert (checked.seconds, checked.longest_trial, checked.reference) == (4, 2, "Cz")
    assert checked.event_counts == {"flash": 2}


def kinds_found(data):
    entry = Entry("r", "r", "als", Path("r"), (), "npy")
    check = examine(entry, RecordingData(data, 256.0, ("a", "b")[: len(data)]), None)
    return [finding.kind for finding in check.findings]


def test_a_shared_stretch_is_found_and_shared_hum_is_not():
    signals = [noise(1, 50_000, seed=seed) for seed in range(5)]
    signals[1][:, 777:5777] = -3 * signals[0][:, -5000:]
    for at in (2, 3):
        signals[at] = 1e-2 * signals[at] + 50 * np.sin(2 * np.pi * np.arange(50_000) / 40)
    ((one, other, share),) = duplicates.shared_pairs(
        [duplicates.sketch(RecordingData(x, 2000.0, ("a",))) for x in signals]
    )
    assert (one, other, share) == (0, 1, pytest.approx(0.1, abs=0.03))


def test_a_recording_that_is_left_out_does_not_set_the_common_rate(attempt, work):
    def slow_and_short(folder):
        wavfile.write(folder / "r0.wav", 64, noise(100, 2))
        edit(folder, "r0.npy", "r0.wav")

    assert attempt([slow_and_short], "dataset.on_fault=exclude")[0] == 0
    assert find_runs(work)[0].info.preparation.rate == 128
