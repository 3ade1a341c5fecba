import pytest
from recording_files import noise, survey, write_edf, write_table

from neurofold.datasets.findings import summarise
from neurofold.errors import NeurofoldError
from neurofold.notes import Finding, Note
from neurofold.report.announce import announce_notes


def test_many_findings_of_a_kind_are_said_once_whatever_their_words():
    words = ["it is odd.", "Nothing alike.", "7 more.", "so on."]
    findings = [Finding("one", text).about(f"r{index}") for index, text in enumerate(words)]
    findings.append(Finding("another", words[0]).about("r9"))
    assert [str(finding) for finding in summarise(findings)] == [
        "r0: it is odd. Likewise r1, r2, r3.",
        "r9: it is odd.",
    ]
    assert summarise(findings[:3]) == findings[:3]


def test_the_errors_of_one_line_of_a_reader_are_of_one_kind(tmp_path):
    files = [write_edf(tmp_path / f"{seed}.edf", ["C3"], noise(1, seed=seed)) for seed in range(7)]
    for empty in files[:2]:
        empty.write_bytes(b"")
    files[2].unlink()
    result = survey(table=write_table(tmp_path, files))
    first, second, missing = result.faults
    assert first.kind == second.kind != missing.kind
    assert (first.place, first.message) == (str(files[0]), "it is empty. Copy it again.")
    with pytest.raises(NeurofoldError, match=r"0\.edf: it is empty\. Copy it again\. Likewise 1\."):
        result.require_sound()


def test_only_notes_of_one_kind_are_folded(capsys):
    announce_notes([Note.warning(f"{count} lost.", kind="lost") for count in range(5)])
    announce_notes([Note(f"{count} kept.") for count in range(5)])
    output = "".join(capsys.readouterr())
    assert "Warning: 0 lost. There are 4 more like this." in output
    assert (output.count("lost"), output.count("kept")) == (1, 5)
