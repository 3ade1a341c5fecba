"""usage: neurofold runs [runs=DIR] [work_dir=DIR]

List the runs below `runs` (default: runs/ below work_dir), finished or not, the newest last.
`runs` may also be a list or a pattern, as for `evaluate`.

Nothing is scored. The score is the balanced accuracy by person that the run stored when it
finished, or for a predicted number the mean absolute error (MAE). `evaluate` gives the intervals
and the conclusions.
"""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from neurofold.cli.arguments import run_folders, take_keys
from neurofold.errors import NeurofoldError

if TYPE_CHECKING:
    from neurofold.storage.runs import Run

_HEADER = ("trained", "state", "score", "folder", "run")


def run(arguments: Sequence[str]) -> int:
    """Print a line for each run."""
    keys, _ = take_keys(arguments, ["runs", "work_dir"])
    folders = run_folders(keys)

    from neurofold.evaluation.fold_records import trained_at
    from neurofold.storage.runs import find_runs
    from neurofold.system.terminal import say

    times: dict[Run, float] = {}
    for folder in folders:
        if keys.get("runs") and not folder.is_dir():
            raise NeurofoldError(f"runs={folder} is not a folder. Give the one with the runs.")
        times |= {listed: trained_at(listed) for listed in find_runs(folder)}
    if not times:
        say(f"There is no run below {', '.join(map(str, folders))}. `neurofold train` makes one.")
        return 0

    rows = [_row(listed, times[listed]) for listed in sorted(times, key=times.__getitem__)]
    widths = [max(map(len, column)) for column in zip(_HEADER, *rows, strict=True)]
    for row in [_HEADER, *rows]:
        say("  ".join(map(str.ljust, row, widths)).rstrip())
    return 0


def _row(listed: "Run", seconds: float) -> tuple[str, ...]:
    """Return a run's cells under `_HEADER`. One that cannot be read has the cause as its title."""
    from neurofold.evaluation.fold_records import fold_records

    date = time.strftime("%Y-%m-%d %H:%M", time.localtime(seconds)) if seconds else "-"
    try:
        info = listed.info
        if listed.finished:
            state = "finished"
            score = _score(listed.metrics)
        else:
            state = f"unfinished ({len(fold_records(listed))}/{listed.splits['fold'].nunique()})"
            score = "-"
    except NeurofoldError as error:
        return date, "unreadable", "-", str(listed.folder), str(error)
    title = " ".join([info.title, f"seed={info.seed}", *info.marks])
    return date, state, score, str(listed.folder), title


def _score(metrics: dict[str, Any]) -> str:
    """Return the stored balanced accuracy in per cent, or the error with its target."""
    by_person = metrics.get("subject", {})
    if (error := by_person.get("mae")) is not None:
        return f"MAE {error:.3g} ({metrics.get('target')})"
    score = by_person.get("balanced_accuracy")
    return "-" if score is None else f"{100 * score:.1f}"
