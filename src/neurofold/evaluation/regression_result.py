"""One method's runs that predict a number: their scores, their audit and their conclusion.

The audit is that of classes. It compares the visits whose target is higher than is usual in their
class with the others, and so finds what goes with the target. The predictions must then still
follow the target in a regression on the class and on those confounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from neurofold.config.stages import STAGE_VERSIONS
from neurofold.evaluation.adjustment import choose_confounds
from neurofold.evaluation.conclusion import Conclusion
from neurofold.evaluation.confounds.audit import SIDES, audit_target, columns_asked, target_in
from neurofold.evaluation.confounds.confound import Confound
from neurofold.evaluation.confounds.covariates import is_category, with_ticks_read
from neurofold.evaluation.confounds.univariate import PERSON, People
from neurofold.evaluation.intervals import TAIL
from neurofold.evaluation.metrics import Floats, none_if_nan
from neurofold.evaluation.regression import (
    Jackknifed,
    Numbers,
    absolute_errors,
    by_level,
    limits_to_json,
    scores_to_json,
    visit_keys,
)
from neurofold.evaluation.result import RunsOfMethod
from neurofold.evaluation.significance import PairedTest
from neurofold.io.spreadsheets.covariate_columns import category_name
from neurofold.storage.runs import LEVELS

_PEOPLE_A_BEND = 10
_MOST_BENDS = 20


@dataclass(eq=False)
class RegressionResult(RunsOfMethod):
    """One method that predicts `dataset.target`, under one protocol."""

    def numbers(self, level: str = "subject") -> Numbers:
        """Return the predictions for each person's visit, each recording or each window."""
        return Numbers(by_level(self.predictions, level), self.design_effect)

    @cached_property
    def by_visit(self) -> Numbers:
        """The headline: a row for each visit, in which each person counts once."""
        return self.numbers()

    @property
    def has_visits(self) -> bool:
        """Whether anyone was tested at more than one visit."""
        return "visit" in self.predictions and not self.by_visit.within_people().table.empty

    @cached_property
    def slopes(self) -> Numbers:
        """A row for each person with several visits: their true and predicted slope over time."""
        return self.by_visit.slopes()

    @cached_property
    def within_people(self) -> Jackknifed:
        """The correlation of the predicted with the true change between a person's visits."""
        return self.by_visit.within_people().correlation()

    @cached_property
    def prediction_key(self) -> bytes:
        """Equal for one method under two names, such as an idle budget gives it."""
        return self.by_visit.table["predicted"].to_numpy(float).tobytes()

    def lead_over(self, other: "RegressionResult") -> PairedTest:
        """Test the other's mean absolute error minus this one's, on the visits that both tested."""
        ours, theirs = self.by_visit.table, other.by_visit.table
        visit = [key for key in ("subject", "visit") if key in ours]
        rival = theirs.assign(rival=absolute_errors(theirs)).groupby(visit)["rival"].mean()
        both = ours.join(rival, on=visit, how="inner")
        numbers = Numbers(both, max(self.design_effect, other.design_effect))
        gain = numbers.gain_over(both["rival"].to_numpy())
        return PairedTest(gain.estimate, gain.p, both["subject"].nunique())

    @property
    def confounds(self) -> list[Confound]:
        """All that the audit checked against the target."""
        return list(self._audited)

    @cached_property
    def adjusted_for(self) -> list[Confound]:
        """The confounds that are named, asked for, or weaker and followed by the predictions."""
        tested = by_level(self.predictions, "recording").set_index("recording")
        predicted = tested["predicted"] - tested.groupby("label")["predicted"].transform("mean")
        asked = columns_asked(self.described_run)
        chosen: list[Confound] = []
        tables = {id(table): table for table in self._audited.values()}  # by visit, and by person
        for sided in tables.values():
            rows = sided[[*PERSON, "recording"]].join(predicted, on="recording", how="inner")
            people = People(rows, SIDES)
            if len(people.classes) == 2:
                scores = people.means(np.column_stack([-rows["predicted"], rows["predicted"]]))
                own = [confound for confound, table in self._audited.items() if table is sided]
                chosen += choose_confounds(people, scores, SIDES, own, asked)
        return chosen

    @cached_property
    def within_classes(self) -> Jackknifed:
        """The correlation that is left once the class is allowed for."""
        return self.by_visit.correlation(_terms_of(self.by_visit.table["label"].astype(str)))

    @cached_property
    def adjusted(self) -> Jackknifed:
        """The correlation that is left once the class and the confounds are allowed for."""
        recordings = self.described_run.recordings
        classes = _terms_of(recordings["label"].astype(str))
        target = target_in(recordings, self.described_run.settings)
        target = target - target.groupby(recordings["label"]).transform("mean")
        terms = [classes]
        for confound in self.adjusted_for:
            own = _confound_terms(confound, recordings, self._audited[confound], target)
            # A confound may act in one class only, as when all controls have the full score.
            leading = own[:, :1] if is_numeric_dtype(confound.values) else own
            terms += [own, *(leading * member[:, None] for member in classes.T)]
        tested = by_level(self.predictions, "recording")
        rows = pd.Index(recordings["recording"]).get_indexer(tested["recording"])
        by_recording = pd.DataFrame(np.hstack(terms)[rows])
        by_visit = by_recording.groupby([tested[key] for key in visit_keys(tested)]).mean()
        return self.by_visit.correlation(by_visit.to_numpy())

    @cached_property
    def _audited(self) -> dict[Confound, pd.DataFrame]:
        run = self.described_run
        profiles = self.profiles
        spectra = profiles.spectra if profiles else None
        return audit_target(run.recordings, run.settings, spectra)


@dataclass(frozen=True)
class RegressionVerdict:
    """A conclusion on a predicted number, and what it rests on."""

    conclusion: Conclusion
    result: RegressionResult
    methods: int

    @property
    def follows_class_only(self) -> bool:
        """Whether the predictions follow the target, and are not shown to within the classes."""
        result = self.result
        overall = result.by_visit.correlation()
        return self.holds(overall) and not self.holds(result.within_classes)

    def holds(self, statistic: Jackknifed) -> bool:
        """Return whether a statistic is shown to be above 0, as that of one of several methods."""
        return statistic.limit(TAIL / self.methods) > 0

    def to_json(self) -> dict[str, Any]:
        """Return the conclusion's and the scores' entries in `metrics.json`."""
        result = self.result
        stored: dict[str, Any] = {
            "target": result.target,
            "conclusion": self.conclusion.value,
            "adjusted_correlation": none_if_nan(result.adjusted.value),
            "adjusted_interval": limits_to_json(result.adjusted.estimate),
            "adjusted_for": [confound.name for confound in result.adjusted_for],
            "scoring_version": STAGE_VERSIONS["scoring"],
        }
        for level in reversed(LEVELS):
            stored[level] = scores_to_json(result.numbers(level))
        if result.has_visits:
            within = result.within_people.estimate
            stored["change"] = scores_to_json(result.slopes)
            stored["change"]["within_correlation"] = none_if_nan(within.value)
            stored["change"]["intervals"]["within_correlation"] = limits_to_json(within)
        return stored


def conclude_regression(
    result: RegressionResult, among: Sequence[RegressionResult] = ()
) -> RegressionVerdict:
    """Judge a result, allowing for the number of methods `among` which it was tried.

    A constant near the median beats the guess of a skewed target, so it must correlate too.
    """
    methods = len({each.prediction_key for each in among or [result]})
    verdict = RegressionVerdict(Conclusion.NOT_SHOWN, result, methods)
    numbers = result.by_visit
    if result.is_leaky:
        return replace(verdict, conclusion=Conclusion.LEAKY)
    if not (verdict.holds(numbers.gain_over()) and verdict.holds(numbers.correlation())):
        return verdict
    if result.relatives:
        return replace(verdict, conclusion=Conclusion.LEAKY)
    if not verdict.holds(result.adjusted):
        return replace(verdict, conclusion=Conclusion.CONFOUNDED)
    return replace(verdict, conclusion=Conclusion.ABOVE_CHANCE)


def _confound_terms(
    confound: Confound, recordings: pd.DataFrame, sided: pd.DataFrame, target: pd.Series
) -> Floats:
    """Return recordings x terms. A column is taken by recording, as it may change between visits.

    A named confound may follow any curve, with a bend for every ten people, and with the two steps
    that fit the `target` best.
    """
    from sklearn.tree import DecisionTreeRegressor

    if confound.column not in sided:
        rows = confound.values.index.get_indexer(pd.MultiIndex.from_frame(sided[PERSON]))
        encodings = confound.encodings[:3]  # of a number: its value, its rank and a U
        known = np.hstack([encoding.terms for encoding in encodings])[rows]
        terms = pd.DataFrame(known, sided["recording"]).reindex(recordings["recording"])
        return terms.fillna(terms.mean()).to_numpy(float)
    values = with_ticks_read(confound.column, recordings)
    if is_category(confound.column, values):
        return _terms_of(values.map(category_name, na_action="ignore").astype(object))
    if not confound.is_associated:
        return _terms_of(values)
    bends = min(recordings["subject"].nunique() // _PEOPLE_A_BEND, _MOST_BENDS)
    ranks = values.rank().fillna(0).to_numpy()[:, None]
    steps = DecisionTreeRegressor(max_leaf_nodes=3, random_state=0).fit(ranks, target).apply(ranks)
    return np.hstack([_terms_of(values, bends), pd.get_dummies(steps).to_numpy(float)])


def _terms_of(values: pd.Series, bends: int = 0) -> Floats:
    """Return rows x terms: a column for each category, or a number, its square and its rank.

    The rank enters as a linear spline with so many `bends`.
    """
    if not is_numeric_dtype(values):
        return pd.get_dummies(values, dummy_na=True).to_numpy(float)
    standard = ((values - values.mean()) / (values.std() or 1)).fillna(0)
    ranks = values.rank(pct=True).fillna(0.5).to_numpy()
    spline = np.maximum(ranks[:, None] - np.arange(bends + 1) / (bends + 1), 0)
    return np.column_stack([standard, standard**2, spline, values.isna()]).astype(float)
