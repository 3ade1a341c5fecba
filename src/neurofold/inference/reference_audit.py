"""Whether a reference looks like healthy people, and like the people whom it is to judge."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from neurofold.evaluation.confounds.covariates import severity_names
from neurofold.evaluation.metrics import aggregate
from neurofold.evaluation.significance import ALPHA
from neurofold.inference.novelty import is_shifted
from neurofold.inference.predictor import Predictor
from neurofold.inference.reference import FEWEST_PEOPLE, MUSCLE, Reference, muscle_of
from neurofold.inference.screening import Screened
from neurofold.io.spreadsheets.covariate_columns import category_name, plain_name, stored_name
from neurofold.notes import Note

_LEAST_FALSE_ALARMS = 0.1  # a dozen training controls cannot show a lower rate
_LARGE_DIFFERENCE = 1.0  # in SDs
_LARGE_SHARE = 0.25
_MOST_CODES = 5  # a column with no more values than this is taken as categories


def audit_reference(
    predictor: Predictor, reference: Reference, inputs: Sequence[Screened], severity: object
) -> list[Note]:
    """Return a warning for each way in which the reference is unfit to adapt these `inputs`.

    `severity` names the covariates in which controls are meant to differ from the rest.
    """
    labelled = [screened for screened in inputs if screened.is_labelled]
    warnings = [
        _unlike_controls(predictor, reference),
        _other_muscles(reference, labelled),
        _other_covariates(reference, labelled, severity),
    ]
    return [Note.warning(text) for text in warnings if text]


def _unlike_controls(predictor: Predictor, reference: Reference) -> str:
    """Return a warning if the model calls too many of the reference's people patients.

    k of n people are too many if P(Binomial(n, f) >= k) < ALPHA. f is the share of the run's own
    controls who were called patients when they were tested, and at least 0.1.

    Adapting centres any reference on the training controls, so patients then show only by their
    spread. Before adapting they show by their labels, if the recordings are like those in training.
    """
    info = predictor.run.info
    control = info.classes[0]
    tested = aggregate(predictor.run.predictions, info.classes, "subject", info.aggregation)
    is_false_alarm = tested.loc[tested["label"] == control, "prediction"] != control
    false_alarm_rate = max(_LEAST_FALSE_ALARMS, is_false_alarm.mean())

    for is_adapted in (True, False):
        if not is_adapted and not _is_familiar(predictor, reference):
            break
        windows = _score_controls(predictor, reference, is_adapted=is_adapted)
        people = aggregate(windows, info.classes, "subject", info.aggregation)
        patients = (people["prediction"] != control).sum()
        if stats.binom.sf(patients - 1, len(people), false_alarm_rate) < ALPHA:
            evidence = "Their recordings are like those of the training clinic, and before adapting"
            if is_adapted:
                evidence = (
                    "They are spread as no controls are: even against their own normal values"
                )
            return (
                f"the reference does not look like controls. {evidence}, the model calls "
                f"{patients} of its {len(people)} people patients. Patients in a reference make "
                "other patients look normal, so check that all are healthy and were recorded alike."
            )
    return ""


def _score_controls(
    predictor: Predictor, reference: Reference, *, is_adapted: bool
) -> pd.DataFrame:
    """Return the probabilities of the controls' examples, with their subjects and recordings."""
    tables = []
    for control, examples in zip(reference.controls, reference.examples, strict=True):
        entry = control.entry
        adaptation = reference.adaptation_for(entry) if is_adapted else None
        windows = predictor.score_examples([examples], adaptation)
        tables.append(windows.assign(subject=entry.subject, recording=entry.recording))
    return pd.concat(tables)


def _is_familiar(predictor: Predictor, reference: Reference) -> bool:
    """Return whether the controls are known to be like the training recordings, unadapted."""
    novelty = predictor.novelty_detector(slice(None))
    if novelty is None:
        return False
    subjects, is_unfamiliar = [], []
    for control in reference.controls:
        subjects.append(control.entry.subject)
        is_unfamiliar.append(novelty.distance(np.asarray(control.profile)) > 1)
    return not is_shifted(subjects, is_unfamiliar)


def _other_muscles(reference: Reference, inputs: Sequence[Screened]) -> str:
    """Return a warning if some inputs are judged against the normal values of other muscles."""
    muscles = [muscle_of(screened.entry) for screened in inputs]
    lacking = [muscle for muscle in muscles if reference.lacks(muscle)]
    if lacking:
        return (
            "the reference differs from the input in muscle: it has no normal values for "
            f"{', '.join(sorted(set(lacking)))}. {len(lacking)} recording(s) were judged against "
            f"other muscles, which makes healthy people look ill. Add {FEWEST_PEOPLE} or more "
            "controls for each muscle, and spell each alike in both tables."
        )
    in_either = reference.muscles.union(muscles)
    if "" in in_either and len(in_either - {""}) > 1:
        side = "reference" if "" in reference.muscles else "input"
        return (
            f"there are several muscles, and the {side} does not name each recording's. "
            f"Those recordings were pooled over all muscles. Give its table a column `{MUSCLE}`."
        )
    return ""


def _other_covariates(reference: Reference, inputs: Sequence[Screened], severity: object) -> str:
    """Return a warning that names each covariate in which the controls differ from the inputs."""
    controls = _covariates(reference.controls)
    others = _covariates(inputs)
    ignored = ["subject", MUSCLE]
    ignored += [stored_name(name.casefold()) for name in severity_names(severity)]
    # Codes and ranks are counted within one table, and mean nothing in another.
    ignored += [column for column in controls if column != plain_name(column)]
    differences = []
    for column in controls.columns.intersection(others.columns).difference(ignored):
        difference = _difference(_by_person(controls, column), _by_person(others, column))
        if difference:
            differences.append(f"{column} ({difference})")
    if not differences:
        return ""
    return (
        f"the reference differs from the input in {' and in '.join(differences)}. "
        "The model may take that difference for disease. "
        "Choose controls who are like the people that they are to judge."
    )


def _covariates(recordings: Sequence[Screened]) -> pd.DataFrame:
    """Return a row for each recording, with what its table and its file say of it."""
    rows = []
    for screened in recordings:
        if check := screened.check:
            facts = {
                "sampling rate": f"{check.rate:.4g} Hz",
                "the channel's name": check.lone_name or None,
                "subject": check.entry.subject,
            }
            rows.append({**check.entry.covariates, **facts})
    return pd.DataFrame(rows)


def _by_person(covariates: pd.DataFrame, column: str) -> pd.Series:
    """Return the known values of a column, with each of a person's values once."""
    return covariates[["subject", column]].dropna().drop_duplicates()[column]


def _difference(controls: pd.Series, others: pd.Series) -> str:
    """Describe the difference between two samples, if it is both large and more than chance."""
    if controls.empty or others.empty:
        return ""
    values = pd.concat([controls, others])
    if pd.api.types.is_numeric_dtype(values) and values.nunique() > _MOST_CODES:
        return _difference_of_means(controls, others)
    return _difference_of_shares(controls, others)


def _difference_of_means(controls: pd.Series, others: pd.Series) -> str:
    """Describe a difference with Cohen's d >= 1 that Student's two-sided t test confirms.

    With m and n values, and SS a sample's sum of squares about its mean:

        d = |mean_1 - mean_2| / sqrt((SS_1 + SS_2) / (m + n - 2))
        t = d / sqrt(1 / m + 1 / n), with m + n - 2 degrees of freedom
    """
    m, n = len(controls), len(others)
    degrees = m + n - 2
    squares = controls.var(ddof=0) * m + others.var(ddof=0) * n
    d = abs(controls.mean() - others.mean()) / np.sqrt(squares / degrees)
    t = d / np.sqrt(1 / m + 1 / n)
    if d >= _LARGE_DIFFERENCE and 2 * stats.t.sf(t, degrees) < ALPHA:
        return f"a mean of {controls.mean():.3g} against {others.mean():.3g}"
    return ""


def _difference_of_shares(controls: pd.Series, others: pd.Series) -> str:
    """Describe the first category whose share is at least 0.25 lower among the controls.

    Fisher's exact test must confirm it, unless no control has the category at all.
    """
    m, n = len(controls), len(others)
    for category, in_others in others.value_counts().items():
        in_controls = int((controls == category).sum())
        if in_others / n - in_controls / m < _LARGE_SHARE:
            continue
        table = [[in_controls, m - in_controls], [in_others, n - in_others]]
        if not in_controls or stats.fisher_exact(table).pvalue < ALPHA:
            return f"{in_controls / m:.0%} {category_name(category)} against {in_others / n:.0%}"
    return ""
