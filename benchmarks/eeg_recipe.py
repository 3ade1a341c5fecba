"""Score `recommended_eeg` and its variants within four cohorts and between two clinics.

usage: python benchmarks/eeg_recipe.py [DATA_DIR] [--smallest]

The scores are for docs/evidence/results.md. Each is a balanced accuracy by person, and the mean of
three seeds, on the folds that `train` uses. Between clinics, the five folds' models are averaged,
as in `predict`. The seed draws 15 controls of the new clinic as the reference, and they are not
scored. benchmarks/eeg_variants.py has the variants, and the rule for adopting one.
"""

import argparse
import dataclasses
import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from eeg_variants import LEAST_RISE, MOST_LOSS, RECIPE, VARIANTS, Variant
from page_tables import RESULTS_PAGE, rewrite_tables, table_lines
from sklearn.metrics import balanced_accuracy_score

from neurofold.cli.arguments import parse
from neurofold.config.settings import ProtocolSettings
from neurofold.datasets.survey import survey_cohort
from neurofold.inference.normal_values import Adaptation, NormalValues
from neurofold.launch.compose import compose_settings
from neurofold.prep.build import cohort_of, needs_of, plan_pipeline
from neurofold.prep.types import Windows
from neurofold.prep.windows import as_array
from neurofold.splits.folds import Fold, make_folds
from neurofold.training.fold import model_seed

COHORTS = {
    "msu": "dataset=msu",
    "budapest": "dataset=cohort dataset.table=budapest/cohort.csv",
    "dementia": (
        "dataset=cohort dataset.table=dementia/cohort.csv dataset.classes=[control,alzheimer]"
    ),
    "uci_erp": "dataset=uci_erp",
}


@dataclass(frozen=True)
class Size:
    seeds: tuple[int, ...] = (0, 1, 2)
    folds: int = 5
    trees: int = 300
    reference: int = 15  # controls
    people: int | None = None  # of each class


SMALLEST = Size(seeds=(0,), folds=2, trees=3, reference=3, people=4)


@dataclass(frozen=True)
class Clinic:
    """A cohort with one recording a person, and so one row of features a person."""

    people: pd.DataFrame  # subject and label
    is_patient: np.ndarray
    channels: tuple[str, ...]
    features: dict[Callable[..., Any], pd.DataFrame]  # by the function that made them

    @classmethod
    def read(cls, overrides: list[str], size: Size) -> Self:
        settings = compose_settings(parse(["experiment=recommended_eeg", *overrides]))
        cohort = cohort_of(settings)
        labels = pd.DataFrame({"label": [entry.label for entry in cohort.entries]})
        taken = labels.groupby("label").head(size.people or len(labels)).index
        cohort = dataclasses.replace(cohort, entries=tuple(cohort.entries[row] for row in taken))
        survey = survey_cohort(cohort, settings.dataset, needs_of(settings))
        survey.require_sound()
        pipeline, rows = plan_pipeline(settings, "features", survey), defaultdict(list)
        for entry in survey.entries:
            cut = pipeline.cut(entry.recording, pipeline.read(entry))
            windows = Windows(as_array(cut.windows), pipeline.rate, pipeline.channels)
            for function in {variant.features for variant in (RECIPE, *VARIANTS)}:
                rows[function].append(function(windows).astype(np.float32))  # as a store holds them
        people = survey.recordings[["subject", "label"]]
        is_patient = (people["label"] != cohort.classes[0]).to_numpy()
        features = {function: pd.DataFrame(rows[function], dtype=np.float64) for function in rows}
        return cls(people, is_patient, pipeline.channels, features)

    def seen_by(self, variant: Variant, known: np.ndarray) -> tuple[np.ndarray, NormalValues]:
        """Return everyone's features, and their normal values.

        Only the controls among the rows `known` decide either.
        """
        features, controls = self.features[variant.features], known[~self.is_patient[known]]
        values = variant.centring(features, features.iloc[controls]).to_numpy()
        subjects = self.people["subject"].to_numpy(str)
        return values, NormalValues.of(values[controls], subjects[controls])


@dataclass(frozen=True)
class Trained:
    """A variant cross-validated at one clinic with one seed."""

    variant: Variant
    clinic: Clinic
    seed: int
    folds: list[Fold]
    models: list[Any]
    score: float

    @classmethod
    def at(cls, clinic: Clinic, variant: Variant, seed: int, size: Size) -> Self:
        folds = make_folds(clinic.people, ProtocolSettings(folds=size.folds), seed, validate=False)
        names = list(clinic.features[variant.features])
        subjects = clinic.people["subject"].to_numpy(str)
        labels = clinic.is_patient.astype(int)
        models, calls = [], np.zeros(len(subjects), bool)
        for fold in folds:
            values, _ = clinic.seen_by(variant, fold.train)
            model = variant.model(model_seed(seed, fold, 0), names, len(fold.train), size.trees)
            models.append(model.fit(values[fold.train], labels[fold.train], subjects[fold.train]))
            calls[fold.test] = model.predict_proba(values[fold.test])[:, 1] > 0.5
        score = balanced_accuracy_score(clinic.is_patient, calls)
        return cls(variant, clinic, seed, folds, models, score)

    def score_at(self, other: Clinic, size: Size) -> float:
        controls = np.flatnonzero(~other.is_patient)
        reference = np.random.default_rng(self.seed).permutation(controls)[: size.reference]
        scored = np.setdiff1d(np.arange(len(other.people)), reference)
        values, their_normal = other.seen_by(self.variant, reference)
        _, our_normal = self.clinic.seen_by(self.variant, np.arange(len(self.clinic.people)))
        adapted = Adaptation(their_normal, our_normal)(values[scored])
        chances = np.mean([model.predict_proba(adapted)[:, 1] for model in self.models], axis=0)
        return balanced_accuracy_score(other.is_patient[scored], chances > 0.5)


def scores_of(
    variant: Variant, clinics: dict[str, Clinic], budapest_as_msu: Clinic, size: Size
) -> pd.Series:
    by_seed = []
    for seed in size.seeds:
        trained = {
            name: Trained.at(clinic, variant, seed, size) for name, clinic in clinics.items()
        }
        scores = {f"`{name}`": found.score for name, found in trained.items()}
        scores["Mean"] = np.mean(list(scores.values()))
        scores["`msu` to `budapest`"] = trained["msu"].score_at(budapest_as_msu, size)
        at_budapest = Trained.at(budapest_as_msu, variant, seed, size)
        scores["`budapest` to `msu`"] = at_budapest.score_at(clinics["msu"], size)
        by_seed.append(scores)
    return pd.DataFrame(by_seed).mean()


def meets_the_rule(scores: pd.Series, of_recipe: pd.Series) -> bool:
    gains = scores - of_recipe
    of_cohorts = gains[[f"`{name}`" for name in COHORTS]]
    return bool(gains["Mean"] >= LEAST_RISE and of_cohorts.min() >= -MOST_LOSS)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data_dir", nargs="?", default=os.environ.get("NEUROFOLD_DATA"))
    parser.add_argument(
        "--smallest", action="store_true", help="a few people and trees; the page is left alone"
    )
    options = parser.parse_args()
    if not options.data_dir:
        parser.error("give the folder of the real recordings, or set NEUROFOLD_DATA")
    size, place = SMALLEST if options.smallest else Size(), f"data_dir={options.data_dir}"
    clinics = {
        name: Clinic.read([*overrides.split(), place], size) for name, overrides in COHORTS.items()
    }
    common_channels = f"dataset.channels=[{','.join(clinics['msu'].channels)}]"
    budapest_as_msu = Clinic.read([*COHORTS["budapest"].split(), common_channels, place], size)

    scores = {
        variant.name: scores_of(variant, clinics, budapest_as_msu, size)
        for variant in (RECIPE, *VARIANTS)
    }
    rows = []
    for name, of_variant in scores.items():
        if name == RECIPE.name:
            verdict = "–"
        else:
            verdict = "yes" if meets_the_rule(of_variant, scores[RECIPE.name]) else "no"
        percentages = (100 * of_variant).map("{:.1f}".format)
        rows.append({"Variant": name, **percentages, "Meets the rule": verdict})
    lines = table_lines(list(rows[0]), rows)
    if options.smallest:
        print(
            f"Scored {len(rows)} methods on {size.people} people a class, "
            "which is too few to mean anything."
        )
        return
    print("\n".join(lines))
    rewrite_tables(RESULTS_PAGE, lambda name, old: lines if name == "eeg-variants" else old)


if __name__ == "__main__":
    main()
