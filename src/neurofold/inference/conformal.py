"""The interval around a number that is predicted for a new person, from a run's own errors.

It is the prediction ± the k-th smallest of n absolute out-of-fold errors, with k = ⌈0.9 (n + 1)⌉.
A new person's error is as likely to take any rank among those of n earlier people, so it exceeds
the k-th with a chance of at most 10 %, on average over cohorts. This is conformal prediction. It is
nearly exact here, since the errors are those of each fold's model and not of the final one.

A person's visits and recordings are not independent, so n counts people, or their groups.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from neurofold.evaluation.conclusion import Conclusion
from neurofold.evaluation.regression import by_level
from neurofold.evaluation.result import RunsOfMethod
from neurofold.notes import Note
from neurofold.splits.groups import independent_unit
from neurofold.storage.exports import Export
from neurofold.storage.runs import Run

PERCENT = 90
_FEWEST_PEOPLE = math.ceil(PERCENT / (100 - PERCENT))
_ROUNDING = 1e-9


def errors_of_run(run: Run) -> dict[str, list[float]]:
    """Return the `sorted_errors` by recording and by subject. A leaky run has none."""
    if isinstance(run, Export):
        return run.description.errors
    if run.info.shared_subjects or run.metrics.get("conclusion") == Conclusion.LEAKY.value:
        return {}
    predictions = RunsOfMethod([run]).predictions
    levels = ("recording", "subject")
    return {level: sorted_errors(by_level(predictions, level)) for level in levels}


def sorted_errors(table: pd.DataFrame) -> list[float]:
    """Return n absolute errors that stand for the table's n people or groups, the smallest first.

    Each group has a weight of 1, shared evenly by its people, and each person's by their rows. The
    i-th error is the one at which the weights add up to i.
    """
    rows = table.groupby("subject")["subject"].transform("size")
    units = table.groupby(independent_unit(table))["subject"]
    weights = 1 / (rows * units.transform("nunique")).to_numpy(float)
    errors = (table["predicted"] - table["target"]).abs().to_numpy(float)
    order = np.argsort(errors)
    ranks = np.arange(1, units.ngroups + 1)
    return errors[order][np.searchsorted(weights[order].cumsum(), ranks - _ROUNDING)].tolist()


def margin(errors: Sequence[float]) -> float:
    """Return half the interval's width, or NaN if the sorted errors are too few."""
    rank = math.ceil(PERCENT * (len(errors) + 1) / 100)
    return errors[rank - 1] if rank <= len(errors) else math.nan


def with_interval(table: pd.DataFrame, errors: Sequence[float]) -> pd.DataFrame:
    """Return the table with the interval's limits after its column `predicted`."""
    table = table.copy()
    position = list(table).index("predicted") + 1
    table.insert(position, f"low_{PERCENT}", table["predicted"] - margin(errors))
    table.insert(position + 1, f"high_{PERCENT}", table["predicted"] + margin(errors))
    return table


def interval_notes(run: Run, errors: Sequence[float], *, is_shifted: bool) -> list[Note]:
    """Return for whom the intervals hold, or why there are none."""
    target = run.settings.dataset.target
    if not errors:
        text = (
            "no interval is available: the run is leaky, so its errors are smaller than those of "
            "new people. Train with protocol=subject, and name any relatives in dataset.group."
        )
        return [Note.warning(text)]
    if len(errors) < _FEWEST_PEOPLE:
        text = (
            f"no interval is available: one of {PERCENT} % needs {_FEWEST_PEOPLE} tested people or "
            f"groups, and the run has {len(errors)}. Add people, and test them all."
        )
        return [Note.warning(text)]
    text = (
        f"The intervals come from the errors of {len(errors)} tested people or groups. On average "
        f"they hold the true {target} for {PERCENT} % of new people who are like those, and have "
        "as many recordings. They are not intervals of a change between visits."
    )
    notes = [Note(text)]
    if is_shifted:
        text = (
            "the intervals need not hold for a shifted batch. Measure the error on people of "
            f"this clinic whose {target} is known, with `neurofold evaluate model=`."
        )
        notes.append(Note.warning(text))
    return notes
