import csv
import io
import unicodedata

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.catalog import find_cohort
from neurofold.datasets.cohort_table import read_cohort_table
from neurofold.errors import NeurofoldError
from neurofold.io.formats.text.text_files import read_text
from neurofold.io.spreadsheets.sheet import read_sheet
from neurofold.io.spreadsheets.text_and_numbers import decode, to_rate

CLEAN = (
    "file,subject,label,age\n"
    "eeg/é.npy,007,als,61.5\n"
    "eeg/b.npy,NA,control,40\n"
    "eeg/c.npy,Zoë,als,55\n"
)
EXPECTED = [
    ("b.npy", "NA", "control", {"age": 40}),
    ("c.npy", "Zoë", "als", {"age": 55}),
    ("é.npy", "007", "als", {"age": 61.5}),
]


def workbook(text):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Cover sheet"])
    sheet = book.create_sheet()
    for row in [["Our study"], [], *csv.reader(text.splitlines())]:
        sheet.append(row)
    sheet["B4"], sheet["D4"], sheet["B4"].number_format = 7, 61.5, "000"
    book.save(stream)
    return stream.getvalue()


FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace("61.5", "61,5").encode(),
    "a sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "letter case": CLEAN.replace("file,subject,label", "FILE,Subject,Label")
    .replace("als,61", "ALS,61")
    .replace("c.npy", "C.NPY")
    .encode(),
    "a full stop": CLEAN.replace("als,61", "ＡＬＳ.,61").encode(),
    "stray spaces": CLEAN.replace(",", " ,\u00a0").encode(),
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,\n\n").encode(),
    "a title": ("Our study, 2024\n\n" + CLEAN).encode(),
    "backslashes": CLEAN.replace("eeg/", ".\\eeg\\").encode(),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN).encode(),
    "quotes": "\n".join(
        '"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()
    ).encode(),
    "xlsx": workbook(CLEAN),
}


@pytest.fixture
def read(tmp_path):
    (tmp_path / "eeg").mkdir()
    for name in "ébc":
        (tmp_path / f"eeg/{name}.npy").touch()

    def read(content, **options):
        (tmp_path / "table").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_cohort_table(tmp_path / "table", DatasetSettings("cohort", **options))

    return read


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_tables_cohort(read, form):
    cohort = read(FORMS[form])
    assert (
        sorted((e.path.name, e.subject, e.label, e.covariates) for e in cohort.entries) == EXPECTED
    )
    assert all(entry.path.exists() for entry in cohort.entries)
    assert (cohort.classes, cohort.faults) == (("control", "als"), ())
    assert any("Windows-1252" in note for note in cohort.notes) == (form == "Windows code page")


def test_other_column_names_and_code_pages_by_config(read):
    text = "путь;кто;диагноз\neeg/b.npy;Ж1;бас\neeg/c.npy;Ж2;норма\n".encode("cp1251")
    cohort = read(
        text,
        file_column="путь",
        subject_column="кто",
        label_column="Диагноз",
        encoding="cp1251",
        control="Норма",
    )
    assert ([entry.subject for entry in cohort.entries], cohort.classes) == (
        ["Ж1", "Ж2"],
        ("норма", "бас"),
    )


@pytest.mark.parametrize("label", ["als 20°", "µ-als", "als²", "ALS 37 ℃", "als™", "stage Ⅱ …"])
def test_a_label_with_a_symbol_is_a_class_that_can_be_named(tmp_path, label):
    (tmp_path / "t.csv").write_text(
        f"file,subject,label\na.npy,a,{label}\nb.npy,b,control\n", encoding="utf-8"
    )
    for classes in (None, ["control", label]):
        cohort = find_cohort(
            DatasetSettings("cohort", classes, table=str(tmp_path / "t.csv")), None, tmp_path
        )
        assert len(cohort.classes) == len(cohort.entries) == 2


def test_identifying_columns_are_not_read(read):
    header, *rows = CLEAN.splitlines()
    extra = [
        "Doe,1961-02-03,Ann Doe,03/02/1961,a",
        "Roe,1970-01-01,Bo Roe,03/02/1961,b",
        "Doe,1950-05-06,Cy Poe,03/02/1961,a",
    ]
    cohort = read(
        "\n".join(
            [f"{header},Surname,DOB,who,x,site", *map(",".join, zip(rows, extra, strict=True))]
        )
    )
    coded = {f"coded:{name}" for name in ("surname", "dob", "who", "x")}
    keys = {key for entry in cohort.entries for key in entry.covariates}
    assert keys == {"age", "site", "dob (rank)", "x (rank)", *coded}
    stored = repr([cohort.notes, [entry.covariates for entry in cohort.entries]]).lower()
    assert not any(secret in stored for secret in ("doe", "1961", "1970"))
    assert "surname, who" in cohort.notes[0] and "dob, x" in cohort.notes[1]


def test_a_few_odd_cells_or_a_name_in_its_header_do_not_cost_a_covariate(read):
    ages = ["61", ">89", "unknown", "Doe", "40", "90+", "55"]
    rows = [f"eeg/{at}.npy,s{at},als,{age},{'AB'[at % 2]}" for at, age in enumerate(ages)]
    cohort = read("\n".join(["file,subject,label,Patient age,Device name", *rows]))
    assert [entry.covariates.get("patient age") for entry in cohort.entries] == [
        61,
        89,
        None,
        None,
        40,
        90,
        55,
    ]
    assert {entry.covariates["device name"] for entry in cohort.entries} == {"a", "b"}
    assert "1 cell(s) that are not numbers" in cohort.notes[0]
    assert "doe" not in repr(cohort).lower()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("file,person,label\na,b,c", "no header row has the column subject"),
        ("file,subject,label,Label\na,b,c,d", "two columns called label"),
        ("file,subject,label\n", "no rows"),
        (CLEAN.replace("61.5", "61,5"), "line 2 has more cells"),
        (CLEAN.replace("007", '"007'), "quote that is not closed"),
        (b"\xd0\xcf\x11\xe0rest", "Save it as .xlsx"),
        (b"PK\3\4rest", "not a readable .xlsx"),
        (b"", "no header row"),
        (CLEAN.encode() + b"d.npy,Ren\xe9,als,50", "line 5 is not UTF-8"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(read, content, message):
    with pytest.raises(NeurofoldError, match=message):
        read(content)


def test_rates_as_people_write_them():
    assert [
        to_rate(text) for text in ("256", "23437,5", "23,437.5", "2 kHz", "500Hz", "1 000")
    ] == [
        256,
        23437.5,
        23437.5,
        2000,
        500,
        1000,
    ]
    for text in ("1,000", "1.024", "fast", "0", "-5"):
        with pytest.raises(NeurofoldError, match="the rate"):
            to_rate(text)


cells = (
    st.text("abÄé07 ,;\"'=-", min_size=1, max_size=6)
    .map(lambda text: " ".join(text.split()))
    .filter(bool)
)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.tuples(cells, cells), min_size=1, max_size=4),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-16", "utf-8-sig"]),
)
def test_whatever_a_csv_writer_saves_is_read_back(tmp_path_factory, rows, delimiter, encoding):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    with path.open("w", encoding=encoding, newline="") as stream:
        csv.writer(stream, delimiter=delimiter).writerows([("file", "subject"), *rows])
    assert [
        tuple(row.values()) for _, row in read_sheet(path, [["file"], ["subject"]]).rows
    ] == rows


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.integers(0, len(CLEAN)),
    st.binary(max_size=6) | st.text('",;\n\r\0', max_size=3).map(str.encode),
)
def test_a_damaged_table_is_refused_or_keeps_its_other_rows(tmp_path_factory, at, junk):
    path, clean = tmp_path_factory.getbasetemp() / "damaged.csv", CLEAN.encode()
    path.write_bytes(clean[:at] + junk + clean[at:])
    try:
        cohort = read_cohort_table(path, DatasetSettings("cohort"))
    except NeurofoldError:
        return
    assert len(cohort.entries) + len(cohort.faults) >= 3


def parse_signal(text):
    traces = read_text(text).blocks[0].traces
    names = [trace.name for trace in traces]
    return names if any(names) else None, np.array([trace.values for trace in traces]).T


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    shape=st.tuples(st.integers(3, 8), st.integers(1, 3)),
    seed=st.integers(0, 99),
    marks=st.sampled_from(
        [
            (",", "."),
            (";", ","),
            (";", "."),
            ("\t", ","),
            ("\t", "."),
            (" ", "."),
            (", ", "."),
            (" ", ","),
        ]
    ),
    style=st.sampled_from(["{:.2f}", "{:.3f}", "{:.0f}", "{:.4e}", "{:g}"]),
    above=st.sampled_from(["", "HEADER\n", "Recording of 2024\n\nHEADER\n", "# HEADER\n"]),
)
def test_a_signal_in_text_is_read_right_or_refused_as_ambiguous(shape, seed, marks, style, above):
    written = [
        [style.format(value) for value in row]
        for row in 50 * np.random.default_rng(seed).normal(size=shape)
    ]
    names = ["Fp1", "Cz", "O2"][: shape[1]]
    text = above.replace("HEADER", marks[0].join(names)) + "\n".join(
        marks[0].join(row).replace(".", marks[1]) for row in written
    )
    try:
        found, values = parse_signal(text + "\n")
    except NeurofoldError as error:
        assert not above
        assert "one column with decimal commas, or two" in str(error)
        return
    np.testing.assert_array_equal(values, np.array(written, dtype=float))
    assert found == (names if above else None)


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.text('0159.,;-e \t\n"#xµ', max_size=30).map(str.encode) | st.binary(max_size=20))
def test_no_text_crashes_the_signal_parser(content):
    try:
        names, values = parse_signal(decode(content)[0])
    except NeurofoldError:
        return
    assert values.size
    assert names is None or len(names) == values.shape[1]
