"""How many were listed, left out and analysed. In each class, listed = left out + analysed."""

from collections.abc import Iterator, Sequence

import pandas as pd

from neurofold.storage.exclusions import Exclusion, people_wholly_in
from neurofold.storage.runs import Run

LISTED, LEFT_OUT, ANALYSED, NOT_TESTED, TESTED = (
    "listed",
    "left out",
    "analysed",
    "not tested",
    "tested",
)
ALL, UNKNOWN = "all classes", "class not known"


def flow_table(run: Run, predictions: pd.DataFrame) -> pd.DataFrame:
    """step, reason, class, people, recordings. A person is left out where their last recording was.

    The steps "not tested" and "tested" divide the analysed, and appear only if some of them were never tested.
    """
    kept, left_out = run.recordings, run.left_out
    kept = kept[["subject", "label"]].assign(
        is_tested=kept["recording"].isin(predictions["recording"])
    )
    left_out = left_out[["subject", "label", "exclusion"]].replace({"label": {"": UNKNOWN}})
    kinds = [kind for kind in Exclusion if (left_out["exclusion"] == kind.value).any()]
    has_untested = not kept["is_tested"].all()

    present = {*kept["label"], *left_out["label"]}
    others = sorted(present - {*run.info.classes}, key=lambda name: (name == UNKNOWN, name))
    scopes = [(ALL, kept, left_out)]
    for name in [*run.info.classes, *others]:
        lost = left_out[left_out["label"] == name]
        if (
            name == UNKNOWN
        ):  # a recording without a label does not make a second person of its owner
            is_counted_elsewhere = lost["subject"].isin(
                [*kept["subject"], *left_out.drop(lost.index)["subject"]]
            )
            lost = lost.assign(subject=lost["subject"].mask(is_counted_elsewhere, ""))
        scopes.append((name, kept[kept["label"] == name], lost))
    rows = []
    for name, kept_here, lost_here in scopes:
        for step, reason, people, recordings in _steps(kept_here, lost_here, kinds, has_untested):
            rows.append((step, reason, name, people, recordings))
    return pd.DataFrame(rows, columns=["step", "reason", "class", "people", "recordings"])


def _steps(
    kept: pd.DataFrame, left_out: pd.DataFrame, kinds: Sequence[Exclusion], has_untested: bool
) -> Iterator[tuple[str, str, int, int]]:
    people = kept["subject"].nunique()
    people_lost = (
        people_wholly_in(left_out, kept["subject"].tolist())["exclusion"].tolist()
        if len(left_out)
        else []
    )
    yield LISTED, "", people + len(people_lost), len(kept) + len(left_out)
    for kind in kinds:
        yield (
            LEFT_OUT,
            kind.words,
            people_lost.count(kind.value),
            int((left_out["exclusion"] == kind.value).sum()),
        )
    yield ANALYSED, "", people, len(kept)
    if has_untested:
        tested = kept[kept["is_tested"]]
        yield (
            NOT_TESTED,
            "in no test part",
            people - tested["subject"].nunique(),
            len(kept) - len(tested),
        )
        yield TESTED, "", tested["subject"].nunique(), len(tested)
