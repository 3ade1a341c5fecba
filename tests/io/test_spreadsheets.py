"""Tables and numbers as people save them."""

import pytest

from neurofold.io.spreadsheets.covariate_columns import covariates_of
from neurofold.io.spreadsheets.sheet import MissingColumnError, read_sheet
from neurofold.io.spreadsheets.text_and_numbers import to_rate


@pytest.mark.parametrize(
    ("typed", "age"), [("６２", 62), ("６２．５", 62.5), ("٦٢", 62), ("＞８９", 89)]
)
def test_digits_of_any_keyboard_are_numbers(typed, age):
    rows = [{"age": cell} for cell in (typed, "40", "51", "70")]
    covariates, notes = covariates_of(rows, ["age"], people=4)
    assert (covariates[0], notes) == ({"age": age}, ())


def test_a_full_width_rate_is_read_and_a_full_width_date_is_kept_out():
    assert to_rate("２５６ Ｈｚ") == 256
    assert covariates_of([{"seen": "１９６１０３０４"}], ["seen"], 1)[0] == [
        {"coded:seen": "#1", "seen (rank)": 1}
    ]


def test_a_table_without_the_header_shows_what_it_holds_instead(tmp_path):
    (tmp_path / "a.csv").write_text("Our study\nSubject;Label;Alpha\np1;als;1,5\n")
    message = r"a\.csv: no header row has the column file\."
    with pytest.raises(MissingColumnError, match=message) as refusal:
        read_sheet(tmp_path / "a.csv", [["file"], ["subject"]])
    assert refusal.value.sheet.rows == [(3, {"subject": "p1", "label": "als", "alpha": "1,5"})]
