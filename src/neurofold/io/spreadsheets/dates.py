"""Put a column of dates or times of day in order, however they are written."""

import re
from datetime import datetime

from neurofold.io.spreadsheets.text_and_numbers import plain_digits

# `01.02.1961`, `1 Feb 1961`, `Feb 1, 1961`, `19610201`, `1961-02`, `02/1961`
DATE = re.compile(
    r"\d{1,4}[./-] ?\d{1,2}[./-] ?\d{1,4}|\d{4}年"
    r"|\d{1,2}(st|nd|rd|th|\.)?[ /-]?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[ /-]?\d\d"
    r"|^\d{1,2}(st|nd|rd|th|\.)?[ -][^\W\d]{3,}\.?,?[ -]\d{2,4}"
    r"|[^\W\d]{3}\.? \d{1,2}(st|nd|rd|th)?,? \d{4}"
    r"|^((19|20)\d\d([01]\d[0-3]\d|[/-][01]\d)|[01]?\d/(19|20)\d\d)$"
)
TIME = re.compile(r"t?(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)?(?:z|[+-]\d\d:?\d\d)?$")
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)$")
_NUMBER_OR_MONTH = re.compile(r"(\d+)(?:st|nd|rd|th)?|([a-z]{3})[a-z]*")
_FORMATS = ("%Y %m %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%Y %b %d", "%Y %m", "%m %Y", "%b %Y")
_DAY_FIRST = ("%d %m %Y", "%d %m %y")
_MONTH_FIRST = ("%m %d %Y", "%m %d %y")


def date_ranks(cells: dict[int, str]) -> dict[int, float]:
    """Return the ranks of the cells that are dates, or none if their order is in doubt.

    Day and month are taken in the order that fits more cells. If both orders fit as many, they
    must give the same ranks.
    """
    readings = []
    for formats in (_DAY_FIRST, _MONTH_FIRST):
        moments = {index: _moment(cell, formats) for index, cell in cells.items()}
        known = {index: moment for index, moment in moments.items() if moment is not None}
        readings.append(ranks_of(known))
    worse, better = sorted(readings, key=len)
    return better if len(better) > len(worse) or better == worse else {}


def ranks_of(values: dict[int, float]) -> dict[int, float]:
    """Return 1 for the lowest value, 2 for the next, and so on."""
    ranks = {value: float(rank) for rank, value in enumerate(sorted(set(values.values())), 1)}
    return {index: ranks[value] for index, value in values.items()}


def _moment(cell: str, formats: tuple[str, ...]) -> float | None:
    """Return a date, a time of day or both in seconds, or None if the cell is something else."""
    text = plain_digits(cell).casefold()
    seconds = 0
    if time := TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        seconds = 3600 * hour + 60 * int(time[2]) + int(time[3] or 0)
        text = text[: time.start()].strip()
        if not text:
            return seconds
    if "." in text:  # nobody writes the month first with full stops
        formats = _DAY_FIRST
    parts = _NUMBER_OR_MONTH.findall(_COMPACT.sub(r"\1 \2 \3", text))
    text = " ".join(number or month for number, month in parts)
    for form in (*_FORMATS, *formats):
        try:
            day = datetime.strptime(text, form)
        except ValueError:
            continue
        if "%y" in form and day.year > datetime.now().year + 1:  # `61` is 1961
            day = day.replace(year=day.year - 100)
        return 86400 * day.toordinal() + seconds
    return None
