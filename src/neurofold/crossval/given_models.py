"""A run's warnings of models that were fitted before it, and so may have seen its test people."""

from dataclasses import replace

import numpy as np

from neurofold.components.earlier_fits import (
    fitted_estimators,
    has_given_weights,
    may_load_a_model,
    not_fitted_anew,
)
from neurofold.components.introspection import objects_in
from neurofold.components.reach import Reach
from neurofold.config.components import Component, model_of, representation_of
from neurofold.config.settings import Settings
from neurofold.evaluation.given_models import GIVEN_ESTIMATOR, GIVEN_NETWORK
from neurofold.notes import Note
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.probe import Probe
from neurofold.prep.store import Store
from neurofold.splits.folds import Fold
from neurofold.training.estimators.fitting import fit_estimator
from neurofold.training.estimators.with_torch import input_type
from neurofold.training.learners import EstimatorLearner, learner_for
from neurofold.training.task import Task, n_outputs

_TRIAL_EXAMPLES = 4  # of each person


def given_model_notes(store: Store, grid: list[Settings], fold: Fold) -> list[Note]:
    """Return the warnings for the representation, and for the model of each of these candidates."""
    notes = []
    representation = representation_of(grid[0].representation)
    if representation.foreign_code:
        reach = Reach.of(representation.foreign_code)
        estimators = _estimators_in_representation(store, grid[0], reach)
        has_weights = has_given_weights(reach, is_trained_here=False)
        notes += _warnings(representation, estimators, has_weights=has_weights)
    for settings in grid:
        model = model_of(settings.model)
        if model.foreign_code:
            reach = Reach.of(model.foreign_code)
            estimators = _estimators_in_model(store, settings, reach, fold)
            has_weights = has_given_weights(reach, is_trained_here=True)
            notes += _warnings(model, estimators, has_weights=has_weights)
    return list(dict.fromkeys(notes))


def _estimators_in_representation(store: Store, settings: Settings, reach: Reach) -> set[str]:
    """Try a representation on the probe's signal, if it has a fitted estimator or may load one."""
    given = fitted_estimators(reach.objects.values())
    if not given and not may_load_a_model(reach):
        return set()
    preparation = replace(store.info.preparation, representation=settings.representation)
    return not_fitted_anew(given, lambda: Probe.of(Pipeline.stored_as(preparation)))


def _estimators_in_model(store: Store, settings: Settings, reach: Reach, fold: Fold) -> set[str]:
    """Try a model that has a fitted estimator on a few of the fold's training examples."""
    given = fitted_estimators(reach.objects.values())
    learner = learner_for(settings.model)
    if not isinstance(learner, EstimatorLearner):
        return {type(estimator).__name__ for estimator in given}
    with learner.isolated(settings):
        estimator = learner.build(store, settings)
        given += fitted_estimators(objects_in(estimator))
        if not given and not may_load_a_model(reach):
            return set()
        train = store.table.loc[fold.roles["train"]].groupby("subject").head(_TRIAL_EXAMPLES)
        values = store.read(train.index.to_numpy()).astype(input_type(estimator))
        targets = Task(store, train, train[:0], settings, 0).targets(train)

        def trial() -> None:
            model = fit_estimator(estimator, values, targets, train["subject"].to_numpy(np.str_))
            learner.predict(model, values, n_outputs(store, settings), "cpu")

        return not_fitted_anew(given, trial)


def _warnings(component: Component, estimators: set[str], *, has_weights: bool) -> list[Note]:
    """Return a warning of the component's given estimators, and one of its given weights."""
    notes = []
    if estimators:
        text = (
            f"{component} uses a model that was fitted before this run "
            f"({', '.join(sorted(estimators))}). If it has seen any of these people, the score is "
            "too high. Make it a plain step of the model's Pipeline, so that each fold fits it."
        )
        notes.append(Note.warning(text, GIVEN_ESTIMATOR))
    if has_weights:
        text = (
            f"{component} uses a network with given weights. If they were trained on any of these "
            "people, the score is too high."
        )
        notes.append(Note.warning(text, GIVEN_NETWORK))
    return notes
