"""Which runs are seeds of one method, and which results may be ranked together."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Self

from pandas.api.types import is_numeric_dtype

from neurofold.errors import NeurofoldError
from neurofold.evaluation.result import MethodResult
from neurofold.storage.files import digest
from neurofold.storage.runs import PREDICTIONS, Run, probability_columns

_OTHER_CLINICS = (
    "external",
    "site",
)  # protocols that ask a harder question than new people of the same clinic


class MethodKey(NamedTuple):
    """Equal for runs that differ only in seed."""

    recipe: str  # the settings, the data and the versions of the code that trained
    format_version: int
    protocol: str  # a digest of its settings
    is_leaky: bool

    @classmethod
    def of(cls, run: Run) -> Self:
        info = run.info
        return cls(
            info.recipe,
            info.format_version,
            digest(run.config["protocol"]),
            info.shared_subjects > 0,
        )


class GroupKey(NamedTuple):
    """Equal for results that may be ranked together: the same people, tested in a comparable way."""

    synthetic: bool
    classes: tuple[str, ...]
    data_digest: str
    is_leaky: bool
    protocol: str  # empty for those that keep people apart within one cohort, which are comparable
    is_hold_out: bool
    tested_people: tuple[str, ...]

    @classmethod
    def of(cls, result: MethodResult) -> Self:
        info = result.info
        # Leaky protocols leak by different amounts, so each stands alone.
        stands_alone = result.is_leaky or info.protocol in _OTHER_CLINICS
        return cls(
            synthetic=info.synthetic,
            classes=tuple(info.classes),
            data_digest=info.data_digest,
            is_leaky=result.is_leaky,
            protocol=info.protocol if stands_alone else "",
            is_hold_out=result.is_hold_out,
            tested_people=tuple(result.decisions("subject").people),
        )


def readable_runs(runs: Sequence[Run]) -> tuple[list[Run], list[str]]:
    """The runs that can be scored, and a sentence on each that cannot."""
    readable, skipped = [], []
    for run in runs:
        try:
            _require_whole(run)
            readable.append(run)
        except NeurofoldError as error:
            skipped.append(f"{run.folder.name} is left out: {error}")
    if not readable:
        raise NeurofoldError("\n".join(["No run can be read.", *skipped]))
    return readable, skipped


def merge_seeds(runs: Sequence[Run]) -> tuple[list[MethodResult], list[str]]:
    """A result for each method, and a sentence on each run that a newer one of the same seed replaces."""
    by_method: dict[MethodKey, dict[int, Run]] = defaultdict(dict)
    skipped = []
    newest_first = sorted(runs, key=lambda run: -(run.folder / PREDICTIONS).stat().st_mtime)
    for run in newest_first:
        kept = by_method[MethodKey.of(run)].setdefault(run.info.seed, run)
        if kept != run:
            skipped.append(
                f"{run.folder.name} is left out: {kept.folder.name} is a newer run of the same settings."
            )
    results = [
        MethodResult([by_seed[seed] for seed in sorted(by_seed)]) for by_seed in by_method.values()
    ]
    return results, skipped


def gather_curves(results: Sequence[MethodResult]) -> list[MethodResult]:
    """Of results that differ only in `protocol.train_fraction`, the largest, with the others as its `smaller`."""
    curves: dict[MethodKey, list[MethodResult]] = defaultdict(list)
    for result in sorted(results, key=lambda result: result.train_fraction):
        run = result.runs[0]
        protocol = run.config["protocol"] | (
            {} if run.info.protocol == "external" else {"train_fraction": None}
        )
        curves[MethodKey.of(run)._replace(protocol=digest(protocol))].append(result)
    for curve in curves.values():
        curve[-1].smaller = curve[:-1]
    return [curve[-1] for curve in curves.values()]


def comparable_sets(results: Sequence[MethodResult]) -> list[list[MethodResult]]:
    """The results that share a key: real before synthetic, then cohort by cohort, and clean before leaky."""
    by_key: dict[GroupKey, list[MethodResult]] = defaultdict(list)
    cohort_names: dict[str, str] = {}
    for result in sorted(results, key=lambda result: result.info.dataset):
        by_key[GroupKey.of(result)].append(result)
        cohort_names.setdefault(result.info.data_digest, result.info.dataset)
    order = sorted(by_key, key=lambda key: (key.synthetic, cohort_names[key.data_digest], key))
    return [by_key[key] for key in order]


def _require_whole(run: Run) -> None:
    if not run.finished:
        raise NeurofoldError("it is not finished.")
    info, predictions = run.info, run.predictions
    numbers = ["fold", "repeat", *probability_columns(info.classes)]
    is_whole = (
        {"subject", "recording", "label", *numbers} <= set(predictions)
        and not predictions.empty
        and all(is_numeric_dtype(predictions[column]) for column in numbers)
        and predictions["label"].isin(info.classes).all()
        and "protocol" in run.config
        and not run.recordings.empty
    )
    if not is_whole:
        raise NeurofoldError("its files have been changed. Restore them, or train again.")
