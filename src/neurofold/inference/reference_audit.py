"""Whether a reference looks like healthy people, and like the people whom it is to judge."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from neurofold.evaluation.aggregate import aggregate
from neurofold.evaluation.significance import ALPHA
from neurofold.inference.input_checks import Screened
from neurofold.inference.normal_values import FEWEST_PEOPLE
from neurofold.inference.novelty import is_shifted
from neurofold.inference.predictor import Predictor
from neurofold.inference.reference import MUSCLE, Reference, muscle_of
from neurofold.io.spreadsheets.covariate_columns import category_name
from neurofold.notes import Note

_LEAST_FALSE_ALARMS = 0.1  # a dozen training controls cannot show a lower rate
_LARGE_DIFFERENCE = 1.0  # in SDs
_LARGE_SHARE = 0.25
_MOST_CODES = 5  # a column with no more values than this is taken as categories


def unlike_controls(predictor: Predictor, reference: Reference) -> list[Note]:
    """Adapting centres any reference on the training controls. Patients then show by their spread. Before
    adapting they show by their labels, but only if the recordings are like those of the training clinic."""
    expected = _false_alarm_rate(predictor)

    def is_too_many(is_patient: pd.Series) -> bool:
        return bool(stats.binom.sf(is_patient.sum() - 1, len(is_patient), expected) < ALPHA)

    if is_too_many(called := _called_patients(predictor, reference, adapted=True)):
        finding = "They are spread as no controls are: even against their own normal values"
    elif _is_familiar(predictor, reference) and is_too_many(
        called := _called_patients(predictor, reference)
    ):
        finding = "Their recordings are like those of the training clinic, and before adapting"
    else:
        return []
    return [
        Note.warning(
            f"the reference does not look like controls. {finding}, the model calls {called.sum()} of its "
            f"{len(called)} people patients. Patients in a reference make other patients look normal, so check "
            "that all are healthy and were recorded alike."
        )
    ]


def unlike_inputs(
    reference: Reference, inputs: Sequence[Screened], ignored: Sequence[str]
) -> list[Note]:
    """A warning for each covariate in which the reference differs from the recordings that it adapts."""
    controls, others = (
        _covariates([control.screened for control in reference.controls]),
        _covariates(inputs),
    )
    differences = []
    for column in controls.columns.intersection(others.columns).difference(
        ["subject", MUSCLE, *ignored]
    ):
        here, there = (
            table[["subject", column]].dropna().drop_duplicates()[column]
            for table in (controls, others)
        )
        if len(here) and len(there) and (difference := _difference(here, there)):
            differences.append(f"{column} ({difference})")
    notes = _muscle_warnings(reference, inputs)
    if differences:
        notes.append(
            Note.warning(
                f"the reference differs from the input in {' and in '.join(differences)}. The model may take that "
                "difference for disease. Choose controls who are like the people that they are to judge."
            )
        )
    return notes


def _false_alarm_rate(predictor: Predictor) -> float:
    """The share of the training clinic's controls that were called patients when they were tested."""
    info = predictor.run.info
    people = aggregate(predictor.run.predictions, info.classes, "subject", info.aggregation)
    is_wrong = people.loc[people["label"] == info.classes[0], "prediction"] != info.classes[0]
    return max(_LEAST_FALSE_ALARMS, is_wrong.mean())


def _called_patients(
    predictor: Predictor, reference: Reference, *, adapted: bool = False
) -> pd.Series:
    tables = []
    for control in reference.controls:
        scores = predictor.score_examples(
            [control.examples], reference.adaptation_for(control.entry) if adapted else None
        )
        tables.append(
            scores.assign(subject=control.entry.subject, recording=control.entry.recording)
        )
    info = predictor.run.info
    return (
        aggregate(pd.concat(tables), info.classes, "subject", info.aggregation)["prediction"]
        != info.classes[0]
    )


def _is_familiar(predictor: Predictor, reference: Reference) -> bool:
    if (novelty := predictor.novelty_detector(slice(None))) is None:
        return False
    is_unfamiliar = [
        novelty.distance(np.asarray(control.screened.profile)) > 1 for control in reference.controls
    ]
    return not is_shifted([control.entry.subject for control in reference.controls], is_unfamiliar)


def _muscle_warnings(reference: Reference, inputs: Sequence[Screened]) -> list[Note]:
    entries = [screened.entry for screened in inputs]
    if lacking := [muscle_of(entry) for entry in entries if reference.lacks_muscle_of(entry)]:
        return [
            Note.warning(
                f"the reference differs from the input in muscle: it has no normal values for "
                f"{', '.join(sorted(set(lacking)))}. {len(lacking)} recording(s) were judged against other muscles, "
                f"which makes healthy people look ill. Add {FEWEST_PEOPLE} or more controls for each muscle, and "
                "spell each alike in both tables."
            )
        ]
    sides = {
        "reference": {muscle_of(control.entry) for control in reference.controls},
        "input": set(map(muscle_of, entries)),
    }
    silent = [side for side, muscles in sides.items() if "" in muscles]
    if silent and len(set.union(*sides.values()) - {""}) > 1:
        return [
            Note.warning(
                f"there are several muscles, and the {silent[0]} does not name each recording's. Those recordings "
                f"were pooled over all muscles. Give its table a column `{MUSCLE}`."
            )
        ]
    return []


def _covariates(recordings: Sequence[Screened]) -> pd.DataFrame:
    rows = []
    for screened in recordings:
        if check := screened.check:
            of_file = {
                "sampling rate": f"{check.rate:.4g} Hz",
                "the channel's name": check.lone_name or None,
            }
            rows.append({**screened.entry.covariates, **of_file, "subject": screened.entry.subject})
    return pd.DataFrame(rows)


def _difference(controls: pd.Series, others: pd.Series) -> str:
    """In words, if it is both large and more than chance. Each series has a person's value once."""
    values = pd.concat([controls, others])
    if pd.api.types.is_numeric_dtype(values) and values.nunique() > _MOST_CODES:
        spread = np.sqrt(
            (controls.var(ddof=0) * len(controls) + others.var(ddof=0) * len(others))
            / (len(values) - 2)
        )
        standardised = abs(controls.mean() - others.mean()) / spread
        t = standardised / np.sqrt(1 / len(controls) + 1 / len(others))
        is_different = (
            standardised >= _LARGE_DIFFERENCE and 2 * stats.t.sf(t, len(values) - 2) < ALPHA
        )
        return (
            f"a mean of {controls.mean():.3g} against {others.mean():.3g}" if is_different else ""
        )
    for level, count in others.value_counts().items():
        own = int((controls == level).sum())
        table = [[own, len(controls) - own], [count, len(others) - count]]
        is_large = count / len(others) - own / len(controls) >= _LARGE_SHARE
        if is_large and (not own or stats.fisher_exact(table).pvalue < ALPHA):
            return f"{own / len(controls):.0%} {category_name(level)} against {count / len(others):.0%}"
    return ""
