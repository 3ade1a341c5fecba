import csv

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neurofold.storage.files import atomic
from neurofold.storage.tables import read_table, write_table
from neurofold.system.cores import parallel_map

names = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1)
tricky = st.sampled_from(["=1+1", "'=1", "007", "NA", "-1", " @x", "1e5", "True", "a\rb"])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(names | tricky, min_size=1, max_size=5))
def test_any_name_comes_back_unchanged_and_never_starts_a_formula(tmp_path_factory, subjects):
    path = tmp_path_factory.mktemp("table") / "t.csv"
    write_table(path, pd.DataFrame({"subject": subjects, "p": -0.1}))
    table = read_table(path)
    assert table["subject"].tolist() == subjects
    assert (table["p"] == -0.1).all()
    with path.open(newline="", encoding="utf-8") as stream:
        assert not any(row[0].lstrip().startswith(tuple("=+-@")) for row in csv.reader(stream))


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), atomic(path) as scratch:
        scratch.write_text("half")
        _ = 1 / 0
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_parallel_map_keeps_order_and_does_not_run_ahead(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    taken = []
    results = parallel_map(lambda n: n * n, (taken.append(n) or n for n in range(50)))
    assert next(results) == 0
    assert len(taken) <= 3
    assert list(results) == [n * n for n in range(1, 50)]
