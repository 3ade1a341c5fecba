"""Where the report answers each item of TRIPOD+AI and STARD 2015. checklist.csv has the items in our own words."""

from collections.abc import Sequence
from importlib.resources import files

import pandas as pd

from neurofold.evaluation.comparison import ComparedRuns
from neurofold.report.clinical.section import TITLES, Section, TextTable

_ALWAYS_THERE = {
    "verdict": "Verdict",
    "ranking": "Ranking",
    "confounds": "Confounds",
    "methods": "Methods",
}
_DESIGNS = {"external": "external validation", "development": "model was trained"}
_CAPTION = (
    "The items are paraphrased. Submit the journal's own form: TRIPOD+AI is Collins and colleagues, "
    "doi:10.1136/bmj-2023-078378, and STARD 2015 is Bossuyt and colleagues, doi:10.1136/bmj.h5527."
)


def checklist_section(comparison: ComparedRuns, sections: Sequence[Section]) -> Section:
    """An item points only to what this report really has: `sections` are all of its clinical ones."""
    present = [section for section in sections if not section.why_left_out]
    places = _ALWAYS_THERE | {section.name: TITLES[section.name] for section in present}
    protocols = {result.info.protocol for result in comparison.results}
    designs = {
        "",
        *("external" if protocol == "external" else "development" for protocol in protocols),
    }
    if "development" in designs:
        places["run_folder"] = "The run folder, which predict loads"
    if "site" in protocols:
        places["sites"] = "Each site"
    elif any(
        "site" in set(section.numbers["subgroups"]["covariate"])
        for section in present
        if section.name == "subgroups"
    ):
        places["sites"] = TITLES["subgroups"]

    with (files(__package__) / "checklist.csv").open(encoding="utf-8") as stream:
        items = pd.read_csv(stream, dtype=str, keep_default_na=False)
    rows = []
    for item in items.itertuples():
        wanted = item.where.split()
        found = [places[name] for name in wanted if name in places]
        to_add = [item.left_to_authors] if item.left_to_authors else []
        to_add += [TITLES[name].lower() for name in wanted if name not in places and name in TITLES]
        if item.only_for not in designs:
            status, found, to_add = f"does not apply: no {_DESIGNS[item.only_for]}", [], []
        elif not found:
            status, to_add = "authors", []
        else:
            status = "report and authors" if to_add else "report"
        rows.append(
            (item.guideline, item.item, item.asks_for, status, "; ".join(found), "; ".join(to_add))
        )
    table = pd.DataFrame(
        rows, columns=["guideline", "item", "asks_for", "answered_by", "where", "authors_add"]
    )
    tables = [
        _printed(str(name), listed) for name, listed in table.groupby("guideline", sort=False)
    ]
    return Section("checklist", tables=tables, caption=_CAPTION, numbers={"checklist": table})


def _printed(guideline: str, items: pd.DataFrame) -> TextTable:
    rows = []
    for item in items.itertuples():
        answer = {"authors": "The authors' to answer"}.get(
            item.answered_by, item.answered_by.capitalize()
        )
        if item.where:
            answer = item.where + (
                f". The authors add: {item.authors_add}" if item.authors_add else ""
            )
        rows.append([item.item, item.asks_for, answer])
    return TextTable(
        ["Item", "What it asks for", "Where it is answered"], rows, (0, 1, 2), guideline
    )
