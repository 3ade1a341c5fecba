"""The interval around a number that is predicted for a new person, from a run's own errors.

It is the prediction ± the k-th smallest of n absolute out-of-fold errors, with k = ⌈0.9 (n + 1)⌉.
A new person's error is as likely to take any rank among those of n earlier people, so it exceeds
the k-th with a chance of at most 10 %, on average over cohorts. This is conformal prediction. It is
nearly exact here, since the errors are those of each fold's model and not of the final one.

A person's visits and recordings are not independent, so n counts people, or their groups.
"""

import math

import numpy as np
import pandas as pd

from neurofold.evaluation.conclusion import Conclusion
from neurofold.evaluation.regression import absolute_errors, by_level
from neurofold.evaluation.result import RunsOfMethod
from neurofold.notes import Note
from neurofold.splits.groups import independent_unit
from neurofold.splits.targets import targets_by_person, with_target
from neurofold.storage.exports import Export, TargetSummary
from neurofold.storage.runs import Run

PERCENT = 90
_FEWEST_PEOPLE = math.ceil(PERCENT / (100 - PERCENT))
_ROUNDING = 1e-9


def summarise_target(run: Run) -> TargetSummary:
    """Return the run's mean target, its conclusion, and the margins that its errors give."""
    if isinstance(run, Export) and run.description.target:
        return run.description.target
    predictions = RunsOfMethod([run]).predictions
    cohort = with_target(run.recordings, run.recordings, run.settings.dataset)
    conclusion = run.metrics["conclusion"]
    is_leaky = conclusion == Conclusion.LEAKY
    return TargetSummary(
        guess=float(targets_by_person(cohort).mean()),
        conclusion=conclusion,
        tested=predictions[independent_unit(predictions)].nunique(),
        recording_margin=None if is_leaky else margin(by_level(predictions, "recording")),
        subject_margin=None if is_leaky else margin(by_level(predictions, "subject")),
    )


def margin(table: pd.DataFrame) -> float | None:
    """Return the k-th smallest absolute error, or None if there are fewer than k people or groups.

    Each group has a weight of 1, shared evenly by its people, and each person's by their rows. The
    k-th error is the one at which the weights add up to k.
    """
    units = table.groupby(independent_unit(table))["subject"]
    rank = math.ceil(PERCENT * (units.ngroups + 1) / 100)
    if rank > units.ngroups:
        return None
    rows = table.groupby("subject")["subject"].transform("size")
    weights = 1 / (rows * units.transform("nunique")).to_numpy(float)
    errors = absolute_errors(table)
    order = np.argsort(errors)
    return float(errors[order][np.searchsorted(weights[order].cumsum(), rank - _ROUNDING)])


def with_interval(table: pd.DataFrame, half_width: float | None) -> pd.DataFrame:
    """Return the table with the interval's limits after its column `predicted`."""
    half_width = math.nan if half_width is None else half_width
    table = table.copy()
    position = list(table).index("predicted") + 1
    table.insert(position, f"low_{PERCENT}", table["predicted"] - half_width)
    table.insert(position + 1, f"high_{PERCENT}", table["predicted"] + half_width)
    return table


def interval_notes(summary: TargetSummary, target: str, *, is_shifted: bool) -> list[Note]:
    """Return any doubt in the run's conclusion, and for whom the intervals hold, if any do."""
    if summary.conclusion == Conclusion.LEAKY:
        text = (
            "no interval is available: the run is leaky, so its errors are smaller than those of "
            "new people. Train with protocol=subject, and name any relatives in dataset.group."
        )
        return [Note.warning(text)]
    notes = []
    if summary.conclusion != Conclusion.ABOVE_CHANCE:
        doubt = f"follow {target} better than a guess of its mean does"
        if summary.conclusion == Conclusion.CONFOUNDED:
            doubt = f"follow {target} once the class and the confounds are allowed for"
        text = f"the run's conclusion is {summary.conclusion}: it is not shown to {doubt}."
        notes.append(Note.warning(text))
    if summary.subject_margin is None:
        text = (
            f"no interval is available: one of {PERCENT} % needs {_FEWEST_PEOPLE} tested people or "
            f"groups, and the run has {summary.tested}. Add people, and test them all."
        )
        return [*notes, Note.warning(text)]
    text = (
        f"The intervals come from the errors of {summary.tested} tested people or groups. On "
        f"average they hold the true {target} for {PERCENT} % of new people who are like those, "
        "and have as many recordings. They are not intervals of a change between visits."
    )
    notes.append(Note(text))
    if is_shifted:
        text = (
            "the intervals need not hold for a shifted batch. Measure the error on people of "
            f"this clinic whose {target} is known, with `neurofold evaluate model=`."
        )
        notes.append(Note.warning(text))
    return notes
