"""Find what may describe the columns in the lines above a table. descriptions.py judges it."""

import re
from collections import defaultdict
from collections.abc import Iterator

from neurofold.io.channels import is_sensor, is_time, says_signal
from neurofold.io.formats.exports.descriptions import NAME, Listing, role_of
from neurofold.io.formats.text.column_header import bare_cells
from neurofold.io.formats.text.sample_rows import CLOCK, Row, filled, is_number, trimmed
from neurofold.io.formats.text.title_lines import redacted
from neurofold.io.units import is_unit

_COLUMN = r"ch|chn|chan|channel|col|column|input|sensor|signal|analog|ai|kanal|canal|spalte"
# `Channel 3`, `ch3_`, `Unit[3]`
_NUMBERED = re.compile(
    rf"(?<![^\W_])(?P<key>{_COLUMN}|name|label|unit|type)[ _.#\[(-]{{0,2}}(?P<number>\d{{1,3}})"
    r"(?!\d|\.\d)[\])]?",
    re.I,
)
_BARE_NUMBER = re.compile(r"(?P<key>)(?P<number>\d{1,3})(?=[:=,;.)\t ]+[\"']?[^\W\d])")  # `3, Knee`
# `Units:` at the start of a line, or `labels:` after another fact
_KEY = re.compile(r"(?:^|[,;\t{] *)[\"']?(?P<key>[^\W\d][\w ()\[\]/.-]{0,40}?)[\"']? ?[:=]")
_LIST_SEPARATOR = re.compile(r"[,;\t|]")
_PLAIN_LIST = re.compile(r"(channels?|columns?|labels|electrodes)[ _]?(names|labels|order)?", re.I)
_AROUND = " \t,;:=_|{}"
_LONGEST_LINE = 20_000


def numbered_lines(rows: list[Row], lines: list[str]) -> set[int]:
    """Return the lines that each describe one numbered column, and so are no header."""
    numbers = {}
    for row in rows:
        entries = _numbered_entries(_text_of(row, lines))
        if len(entries) == 1 and entries[0][1]:
            numbers[row.line] = entries[0][0]
    return set(numbers) if len(set(numbers.values())) > 1 else set()


def title_listings(
    title: list[Row], lines: list[str], names: list[str], *, starts_with_time: bool
) -> Iterator[Listing]:
    """Yield the listings of a title. `names` are the columns', which are empty without a header."""
    by_number = defaultdict(list)
    by_key = defaultdict(list)
    are_called_columns = False
    for row in title:
        text = _text_of(row, lines)
        if entries := [entry for entry in _numbered_entries(text) if entry[1]]:
            are_called_columns |= bool(_NUMBERED.search(text))
            for number, entry in entries:
                by_number[number].append((row.line, entry))
        elif _KEY.match(text):
            keys = list(_KEY.finditer(text))
            by_key[keys[0]["key"]].append((row.line, text[keys[0].end() :].strip(_AROUND)))
            yield from _lists_in(text, keys, row.line)
        elif len(filled(bare_cells(row.cells))) > 1 and not CLOCK.fullmatch(row.first):
            yield _listing_of_row(row, text, names, starts_with_time)

    if are_called_columns or len(by_number) > 1:
        groups = [by_number[number] for number in sorted(by_number)]
        texts = ["; ".join(entry for _, entry in group) for group in groups]
        key = "channels" if are_called_columns else ""
        yield Listing(key, texts, _place_of(groups[-1][-1][0], lines))
    own = []
    for key, values in by_key.items():
        if key in names:
            own.append((values[0][0], f"name={key}; {values[0][1]}"))
        elif len(values) > 1:
            yield Listing(key, [value for _, value in values], _place_of(values[-1][0], lines))
    if own:
        yield Listing("channels", [entry for _, entry in own], _place_of(own[-1][0], lines))


def _text_of(row: Row, lines: list[str]) -> str:
    return lines[row.line - 1][:_LONGEST_LINE].lstrip('#%/;*[" \t')


def _place_of(line: int, lines: list[str]) -> str:
    return f"line {line} ({redacted(lines[line - 1])})"


def _numbered_entries(text: str) -> list[tuple[int, str]]:
    """Return each column's number and text in a line such as `CH1: RF (mV), CH2: Knee (deg)`."""
    matches = list(_NUMBERED.finditer(text))
    if bare := _BARE_NUMBER.match(text):
        matches = [bare]
    if not matches or matches[0].start():
        return []
    # In `Channel 1: CH4`, the second is a name.
    matches = [
        match
        for match in matches
        if match["key"] == matches[0]["key"]
        and not text[: match.start()].rstrip(" '\"").endswith((":", "="))
    ]
    entries = []
    ends = [match.start() for match in matches[1:]] + [len(text)]
    for match, end in zip(matches, ends, strict=True):
        entry = text[match.end() : end].strip(_AROUND).lstrip(".- ")
        if entry and match["key"].casefold() in ("unit", "type"):
            entry = f"{match['key']}={entry}"
        entries.append((int(match["number"]), entry.strip('"')))
    return entries


def _lists_in(text: str, keys: list[re.Match[str]], line: int) -> Iterator[Listing]:
    """Yield the list after each key, as in `sampling:128, labels:COUNTER AF3 F7`."""
    ends = [key.start() for key in keys[1:]] + [len(text)]
    for match, end in zip(keys, ends, strict=True):
        key = match["key"].strip()
        listed = text[match.end() : end].strip(_AROUND)
        if listed.startswith("[") and listed.count("[") == 1:
            listed = listed.strip("[]")
        if is_number(listed.casefold().rstrip("khz ")):  # `2,000 Hz`
            continue
        is_plain = bool(_PLAIN_LIST.fullmatch(key))
        entries = _LIST_SEPARATOR.split(listed)
        if len(entries) == 1:
            entries = re.findall(r"""(?:"[^"]*"|'[^']*'|\S+)(?: [(\[][^ ]+| k?Hz)?""", listed)
            known = [entry for entry in entries if _is_known_word(entry)]
            may_be_list = key.endswith("s") or role_of(key) not in ("", NAME)
            if not is_plain and not (may_be_list and 2 * len(known) > max(len(entries), 2)):
                continue  # a phrase, such as `Muscle: biceps brachii`
        entries = trimmed([entry.strip(" \"'") for entry in entries])
        if is_plain and len(entries) == 1 and not says_signal(entries[0]):
            continue
        has_numbers = not (is_plain and match.start() == 0 and any(map(says_signal, entries)))
        yield Listing(key, entries, f"line {line} ({redacted(text)})", keeps_numbers=has_numbers)


def _is_known_word(entry: str) -> bool:
    word = entry.split()[0].strip("\"'")
    return is_unit(word) or is_number(word) or says_signal(word) or is_sensor(word)


def _listing_of_row(row: Row, text: str, names: list[str], starts_with_time: bool) -> Listing:
    """Return a row's cells as entries. The first may be a key, which stands above any times."""
    cells = bare_cells(row.cells)
    width = len(names)
    key = ""
    is_above_time = starts_with_time and len(cells) == width and not is_time(cells[0])
    is_sparse = not all(cells[1:])
    if role_of(cells[0]) or len(cells) == width + 1 or (is_above_time and not is_sparse):
        key = cells.pop(0)
        width -= starts_with_time
    if is_sparse:
        cells += [""] * (width - len(cells))
    if is_sparse and len(set(filled(names))) < len(filled(names)):
        # A sensor's name stands above the first of its columns.
        for column in range(1, len(cells)):
            cells[column] = cells[column] or cells[column - 1]
    return Listing(key, cells, f"line {row.line} ({redacted(text)})")
