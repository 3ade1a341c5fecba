"""Run the studies of docs/evidence/results.md, and rewrite the scores that were run.

usage: python benchmarks/results.py DATA_DIR [--work-dir DIR] [--only REGEX] [--slow]

Finished runs are not repeated. `--only` trains just the commands that match. A score on the page
stays as it is unless the work folder has a finished run for it. `--slow` also trains ALSNet
with its paper's budget, which takes hours, and only prints that score.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from page_tables import RESULTS_PAGE, Cells, read_cells, rewrite_tables, table_lines

from neurofold.evaluation.comparison import compare_runs
from neurofold.evaluation.conclusion import conclude
from neurofold.evaluation.result import MethodResult
from neurofold.report import formatting
from neurofold.report.formatting import mean_and_sd
from neurofold.report.papers.catalog import PAPERS
from neurofold.report.papers.paper import setting
from neurofold.storage.runs import find_runs

ROOT = Path(__file__).parents[1]
ERP = "vmd_cnn,emd_cnn,vmd_erp_cnn,emd_erp_cnn"
IMAGES = "scalogram_lenet,spectrogram_alexnet,spectrogram_lenet"
MEMD = "experiment=memd_imf selection=power,correlation,psd model=knn,mlp,random_forest"
SIMPLE_EMG = "experiment=baseline,recommended_emg"
DEMENTIA = "dataset=cohort dataset.table=dementia/cohort.csv dataset.classes=[control,alzheimer]"
NEEDLE = (
    "dataset=cohort dataset.table=needle_emg/cohort.csv "
    "dataset.classes=[myopathy,neuropathy] dataset.control=myopathy"
)
PAPERS_METHODS = ("alsnet", "vmd_cnn", "scalogram_alexnet", "dtcwt_ffnn", "memd_imf", "baseline")
PAPERS_COHORTS = {
    "needle_emg": ("`needle_emg`: neuropathy, myopathy", NEEDLE),
    "emglab": ("`emglab`: ALS, control", "dataset=emglab"),
    "msu": ("`msu`: schizophrenia, control", "dataset=msu"),
    "dementia": ("`dementia`: Alzheimer's, control", DEMENTIA),
}
COMMANDS = [
    *(f"experiment={','.join(PAPERS_METHODS)} {keys}" for _, keys in PAPERS_COHORTS.values()),
    f"{SIMPLE_EMG} seed=0,1,2 dataset.level=low",
    f"{SIMPLE_EMG} seed=0,1,2 dataset.classes=[control,als,myopathy]",
    "experiment=baseline seed=0,1,2 dataset=uci_erp",
    "experiment=baseline protocol=paper dataset=uci_erp",
    "experiment=baseline model=extra_trees dataset=msu protocol=subject,window permutations=10",
    f"experiment={ERP} dataset=uci_erp protocol=subject,paper",
    f"{MEMD} protocol=subject,paper",
    f"experiment={IMAGES},dwt_ffnn dataset=msu protocol=subject,paper",
    "experiment=scalogram_lenet dataset=msu signal.band=[0.5,30]",
]
SLOW_COMMANDS = ["experiment=alsnet protocol=paper budget=paper trainer.threads=2"]

METHOD_COLUMNS = (
    "Method",
    "By person",
    "People right",
    "By window",
    "`paper`: by person",
    "`paper`: by window",
)
SHUFFLE_COLUMNS = ("Protocol", "Real labels, by person", "Shuffled labels: mean (range)")


def cohort_name(result: MethodResult) -> str:
    """Return the name of the result's table.

    A cohort that has a table of people is named after that table's folder.
    """
    dataset = result.runs[0].settings.dataset
    words = [Path(dataset.table).parent.name if dataset.table else dataset.name]
    if dataset.level:
        words.append(dataset.level)
    if len(result.info.classes) == 3:
        words.append("three")
    return "-".join(words)


def method_cells(results: list[MethodResult]) -> Cells:
    cells: Cells = {}
    for result in results:
        is_memd = result.info.experiment == "memd_imf"
        if cohort_name(result) == "msu" and (is_memd or result.info.title in PAPERS_METHODS):
            continue  # these have tables of their own
        row = cells.setdefault(f"`{result.info.title}`", {})
        by_person = formatting.balanced_accuracy(result, "subject")
        by_window = formatting.balanced_accuracy(result, "window")
        if result.info.protocol == "subject":
            seeds = f", {len(result.runs)} seeds" if len(result.runs) > 1 else ""
            row["Method"] = f"`{result.info.title}`{seeds}"
            row |= {
                "By person": by_person,
                "People right": formatting.people_right(result),
                "By window": by_window,
            }
        elif result.info.protocol == "paper":
            mark = " †" if result.is_leaky else ""
            row |= {"`paper`: by person": by_person + mark, "`paper`: by window": by_window + mark}
    return {method: row for method, row in cells.items() if row}


def papers_table(lines: list[str], results: list[MethodResult]) -> list[str]:
    """Return the lines of the table of the papers' methods, each judged by itself."""
    cells = read_cells(lines)
    for result in results:
        info = result.info
        is_plain = info.title in PAPERS_METHODS and (info.protocol, info.budget) == (
            "subject",
            "cpu",
        )
        if is_plain and cohort_name(result) in PAPERS_COHORTS:
            heading, _ = PAPERS_COHORTS[cohort_name(result)]
            text = f"{formatting.balanced_accuracy(result)}, {conclude(result).conclusion.words}"
            cells.setdefault(f"`{info.title}`", {})[heading] = text
    rows = [cells.get(f"`{name}`", {}) | {"Method": f"`{name}`"} for name in PAPERS_METHODS]
    return table_lines(["Method", *(heading for heading, _ in PAPERS_COHORTS.values())], rows)


def memd_cells(results: list[MethodResult]) -> Cells:
    columns = {"power": "Power", "correlation": "Correlation", "psd": "PSD"}
    found = {(result.info.title, result.info.protocol): result for result in results}
    cells: Cells = {}
    for (title, protocol), repeated in found.items():
        theirs, once = PAPERS["kotan"].figures_for(repeated), found.get((title, "subject"))
        if protocol == "paper" and theirs and once:
            accuracy = repeated.scores.subject.accuracy
            figures = [
                mean_and_sd(accuracy.value, accuracy.repeat_sd),
                formatting.percent(once.scores.subject.accuracy.value),
                f"*{theirs.values['accuracy']}*",
            ]
            row = cells.setdefault(f"`{setting(repeated, 'model.name')}`", {})
            row[columns[setting(repeated, "selection")]] = " / ".join(figures)
    return cells


def shuffle_cells(results: list[MethodResult]) -> Cells:
    cells: Cells = {}
    for result in results:
        if shuffles := result.shuffles():
            mean = formatting.percent(shuffles.mean)
            low = formatting.percent(min(shuffles.shuffled))
            high = formatting.percent(max(shuffles.shuffled))
            cells[f"`{result.info.protocol}`"] = {
                "Real labels, by person": formatting.percent(result.balanced_accuracy()),
                "Shuffled labels: mean (range)": f"{mean} ({low}–{high})",
            }
    return cells


# A table that is not named here is a table of methods on the cohort of its name, at budget=cpu.
OTHER_TABLES: dict[str, tuple[str, tuple[str, ...], Callable[[list[MethodResult]], Cells]]] = {
    "memd": ("msu", ("Classifier", "Power", "Correlation", "PSD"), memd_cells),
    "shuffles": ("msu", SHUFFLE_COLUMNS, shuffle_cells),
}


def updated_table(name: str, lines: list[str], results: list[MethodResult]) -> list[str]:
    """The table's lines, with the cells that `results` give in place of those that it had."""
    if name == "papers":
        return papers_table(lines, results)
    of_methods = (name, METHOD_COLUMNS, method_cells)
    cohort, columns, make_cells = OTHER_TABLES.get(name, of_methods)
    on_cohort = [result for result in results if cohort_name(result) == cohort]
    new = make_cells([result for result in on_cohort if result.info.budget == "cpu"])
    if not new:
        return lines
    old = read_cells(lines)
    rows = [{columns[0]: key} | old.get(key, {}) | new.get(key, {}) for key in old | new]
    if columns == METHOD_COLUMNS:
        rows.sort(key=lambda row: -float(row.get("By person", "0").split()[0].replace("–", "0")))
    return table_lines(columns, rows)


def run_studies(commands: list[str], data_dir: str, work_dir: Path, page: Path) -> None:
    shared = ["budget=cpu", "trainer.threads=1", f"data_dir={data_dir}", f"work_dir={work_dir}"]
    for line in commands:
        # Of two values for one key, the later counts.
        command = [sys.executable, "-m", "neurofold", "train", "-m", *shared, *line.split()]
        subprocess.run(command, check=True)
    results = compare_runs(find_runs(work_dir / "runs")).results
    rewrite_tables(page, lambda name, lines: updated_table(name, lines, results))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data_dir")
    parser.add_argument("--work-dir", type=Path, default=ROOT / "cache/results")
    parser.add_argument("--only", default="")
    parser.add_argument("--slow", action="store_true")
    parser.add_argument(
        "--smallest", action="store_true", help="one quick command, written to a copy of the page"
    )
    options = parser.parse_args()
    if options.smallest:
        with tempfile.TemporaryDirectory() as scratch:
            page = Path(shutil.copy(RESULTS_PAGE, scratch))
            run_studies(["experiment=baseline dataset=msu"], options.data_dir, Path(scratch), page)
        return
    commands = [*COMMANDS, *SLOW_COMMANDS] if options.slow else COMMANDS
    chosen = [line for line in commands if re.search(options.only, line)]
    run_studies(chosen, options.data_dir, options.work_dir, RESULTS_PAGE)


if __name__ == "__main__":
    main()
