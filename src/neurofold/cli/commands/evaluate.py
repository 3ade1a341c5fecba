"""usage: neurofold evaluate [runs=DIR] [out=DIR] [work_dir=DIR]
       neurofold evaluate model=RUN_DIR dataset=NAME [data_dir=DIR | dataset.table=FILE] [out=DIR]

Compare the finished runs below `runs` (default: runs/ below work_dir). Writes report.html, comparison.csv,
comparison.tex and figures/ to `out` (default: report/ below work_dir).

With model=, score that run on another cohort (external validation). The result is a run of its own, and
the report shows it beside the original. reference=TABLE lists that clinic's own controls, which adapt the
model and are not scored. 'dataset.rename={old:new}' gives its labels the names that the run knows.
trust=true allows the run to import the code that it names.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from neurofold.cli.arguments import is_true, parse, take_keys
from neurofold.errors import NeurofoldError
from neurofold.sweeps.overrides import key_of

if TYPE_CHECKING:
    from neurofold.evaluation.comparison import Comparison
    from neurofold.storage.runs import Run


def run(arguments: Sequence[str]) -> int:
    is_external = "model" in map(key_of, arguments)
    keys = ["model", "trust", "reference"] if is_external else ["runs"]
    own, rest = take_keys(arguments, [*keys, "out", "work_dir"], others=is_external)
    work_dir = own.get("work_dir", ".")
    if is_external:
        found = _external(own["model"], rest, work_dir, is_true(own, "trust"), own.get("reference"))
    else:
        found = _finished(own.get("runs"), work_dir)

    from neurofold.evaluation.comparison import compare
    from neurofold.evaluation.summary import print_summary

    comparison = compare(found)
    print_summary(comparison)
    report(comparison, own.get("out"), work_dir)
    return 0


def report(comparison: "Comparison", out: str | None, work_dir: str) -> None:
    from neurofold.evaluation.report import write_report
    from neurofold.system.terminal import say

    folder = Path(out or Path(work_dir) / "report").expanduser()
    write_report(comparison, folder)
    say(f"Report: {folder / 'report.html'}")


def _finished(runs: str | None, work_dir: str) -> list["Run"]:
    from neurofold.storage.runs import find_runs

    folder = Path(runs or Path(work_dir) / "runs").expanduser()
    found = find_runs(folder)
    if not any(run.finished for run in found):
        raise NeurofoldError(f"{folder} holds no finished run. Train first, or name the folder with runs=DIR.")
    return found


def _external(model: str, overrides: list[str], work_dir: str, trust: bool, reference: str | None) -> list["Run"]:
    from neurofold.sweeps.compose import compose_settings

    keys = [key_of(text) for text in overrides]
    if "dataset" not in keys or any(key.partition(".")[0] not in ("dataset", "data_dir") for key in keys):
        raise NeurofoldError(
            "With model=, name the other cohort with dataset= and data_dir= or dataset.table=. "
            "All other settings come from the run."
        )
    settings = compose_settings(parse([*overrides, f"work_dir={work_dir}"]))

    from neurofold.workflows.external import validate_externally
    from neurofold.workflows.saved_run import SavedRun

    saved = SavedRun(Path(model).expanduser(), trust=trust)
    return [validate_externally(saved, settings, Path(reference).expanduser() if reference else None), saved.run]
