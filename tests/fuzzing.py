"""Read damaged copies of small files, under a cap on memory and time, and print what goes wrong.

Usage: python tests/fuzzing.py FOLDER ROUNDS [FIRST_SEED]
"""

import faulthandler
import io
import random
import re
import resource
import signal
import sys
import warnings
from pathlib import Path

import edfio
import lab_exports as lab
import openpyxl
from recording_files import noise, read, write_brainvision, write_edf
from scipy.io import savemat
from text_dialects import draw

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.cohort_table import read_cohort_table
from neurofold.errors import NeurofoldError
from neurofold.io.formats.text.text_files import holds_a_signal

MOST_BYTES, MOST_CPU_SECONDS = 1 << 30, 10  # for one file, beyond what the imports take
NUMBERS = [
    b"0",
    b"-1",
    b"1e308",
    b"1e-308",
    b"99999999",
    b"9" * 30,
    b"nan",
    b"inf",
    b"",
    b"0.0000001",
    b"1,5",
]
JUNK = [
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b",",
    b";",
    b"\t",
    b" ",
    b"#",
    b"=",
    b"(",
    b"\xff",
    b"\xc3",
    b"\xff\xff\xff\x7f",
]
TEXTS = (
    lab.labchart_text,
    lab.biopac_text,
    lab.vicon_text,
    lab.spike2_text,
    lab.noraxon_text,
    lab.synergy_text,
)
MATS = (lab.labchart_mat, lab.labchart_simple_mat, lab.biopac_mat, lab.spike2_mat, lab.noraxon_mat)
MATS += (
    lab.noraxon_record_mat,
    lab.eeglab_mat,
    lambda: {"x": noise(2, 1), "fs": 128, "labels": lab.cells("C3", "C4")},
)


class TooSlow(BaseException):
    """No reader catches this."""


def write_originals(folder):
    """Each file to damage, with what reads it."""

    def recording(name, events=None):
        return lambda: read(
            folder / name, events=events, unit="uV", rate=2000 if name.endswith(".mat") else None
        )

    def text(name):
        return lambda: holds_a_signal(folder / name) and recording(name)()

    def table(name):
        return lambda: read_cohort_table(folder / name, DatasetSettings("cohort"))

    readers = {}
    for number, content in enumerate(
        [*(write().encode() for write in TEXTS), *(draw(n).content for n in range(6))]
    ):
        (folder / f"{number}.txt").write_bytes(content)
        readers[f"{number}.txt"] = text(f"{number}.txt")
    for number, write in enumerate(MATS):
        savemat(folder / f"{number}.mat", write(), do_compression=number == 2)
        readers[f"{number}.mat"] = recording(f"{number}.mat")

    plain = write_edf(
        folder / "a.edf",
        ["C3", "C4"],
        noise(2, 3),
        annotations=[edfio.EdfAnnotation(1, None, "go")],
    )
    (folder / "paused.edf").write_bytes(
        plain.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+2\x14", b"+7\x14")
    )
    write_brainvision(folder / "b.vhdr", noise(2, 2), markers=[("Stimulus", "S  1", 20, 1)])
    noise(2, 2).T.astype("<i2").tofile(folder / "w.dat")
    (folder / "w.hea").write_text(
        "w 2 128 256\nw.dat 16 200(0)/mV 16 0 0 0 0 C3\nw.dat 16 200/mV 16 0 0 0 0 C4\n"
    )
    (folder / "events.tsv").write_text(
        "onset\tduration\ttrial_type\tvalue\n0.5\t0\tgo\t1\n1.0\t0.2\tbad\t2\n"
    )
    write_edf(folder / "whole.edf", ["C3"], noise(1, 3))
    readers |= {name: recording(name) for name in ("a.edf", "paused.edf", "b.vhdr", "w.hea")}
    readers |= {
        "b.vmrk": recording("b.vhdr"),
        "events.tsv": recording("whole.edf", folder / "events.tsv"),
    }

    rows = [
        ["file", "subject", "label", "age", "rate"],
        ["a.edf", "p1", "als", 61.5, 128],
        ["b.vhdr", "p2", "control", 40, 128],
    ]
    (folder / "table.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(stream)
    (folder / "table.xlsx").write_bytes(stream.getvalue())
    return readers | {name: table(name) for name in ("table.csv", "table.xlsx")}


def damaged(content, pick):
    """Mostly near the start, where the headers are."""
    for _ in range(pick.choice([1, 1, 2, 4])):
        at = pick.randrange(min(len(content), pick.choice([300, 900, len(content)])) or 1)
        numbers = list(re.finditer(rb"\d[\d.]*", content[: at + 200]))
        lines = content.split(b"\n")
        line = pick.randrange(min(len(lines), 25))
        match pick.randrange(8):
            case 0:
                content = content[:at]
            case 1:
                content = content[:at] + pick.randbytes(1) + content[at + 1 :]
            case 2:
                junk = pick.choice(JUNK)
                content = content[:at] + junk + content[at + len(junk) :]
            case 3:
                content = (
                    content[:at]
                    + pick.choice([*JUNK, b"1", b"a"]) * pick.choice([1, 2, 30_000])
                    + content[at:]
                )
            case 4:
                content = b"\n".join(
                    lines[:line] + lines[line : line + 1] * pick.choice([0, 2]) + lines[line + 1 :]
                )
            case _ if numbers:
                old, new = pick.choice(numbers), pick.choice(NUMBERS)
                end = (
                    old.start() + len(new) if pick.random() < 0.5 else old.end()
                )  # fields may have a fixed width
                content = content[: old.start()] + new + content[max(end, old.end()) :]
    return content


def fault_of(reader):
    signal.setitimer(signal.ITIMER_PROF, MOST_CPU_SECONDS)
    try:
        reader()
    except NeurofoldError as error:
        return "it ran out of memory" if "fit in memory" in str(error) else ""
    except (Exception, TooSlow) as error:
        return repr(error)[:200]
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return ""


def stop(*_):
    raise TooSlow


def main(folder, rounds, first=0):
    readers = write_originals(folder)
    for reader in readers.values():  # so that the libraries are loaded before the cap is set
        fault_of(reader)
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(
        resource.RLIMIT_AS, (in_use + MOST_BYTES, resource.getrlimit(resource.RLIMIT_AS)[1])
    )
    signal.signal(signal.SIGPROF, stop)
    for name, reader in readers.items():
        original = (folder / name).read_bytes()
        for seed in range(first, first + rounds):
            (folder / name).write_bytes(damaged(original, random.Random(f"{name} {seed}")))
            with warnings.catch_warnings(record=True, action="always") as caught:
                fault = fault_of(reader)
            if fault or caught:
                print(f"{name}, seed {seed}: {fault or caught[0]}", flush=True)
        (folder / name).write_bytes(original)
    print(f"{len(readers) * rounds} files were read or refused.")


if __name__ == "__main__":
    faulthandler.enable()
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
