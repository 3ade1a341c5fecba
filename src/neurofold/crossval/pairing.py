"""Which representation goes into which model."""

from neurofold.config.components import (
    ANY_KIND,
    ModelComponent,
    RepresentationComponent,
    built_in,
    model_of,
    representation_of,
)
from neurofold.config.settings import Settings
from neurofold.errors import NeurofoldError
from neurofold.prep.representations import check_representation

_WORDS = {"series": "signals", "image": "images", "features": "feature vectors", None: "examples"}


def example_kind(settings: Settings) -> str:
    """The kind of example to store for this model. A pairing that cannot work is refused with those that can."""
    representation, model = representation_of(settings.representation), model_of(settings.model)
    check_representation(representation)
    if not _fits(representation, model):
        models = [
            name
            for name, other in built_in("model").items()
            if _fits(representation, model_of(other))
        ]
        representations = [
            name
            for name, other in built_in("representation").items()
            if _fits(representation_of(other), model)
        ]
        raise NeurofoldError(
            f"{model} cannot take the {_WORDS[representation.gives]} of {representation}. "
            f"With {representation}, these models work: {', '.join(models)}. "
            f"With {model}, these representations work: {', '.join(representations)}."
        )
    if settings.selection and model.name == "ensemble":
        raise NeurofoldError(
            "model=ensemble takes all IMFs. Add selection=null, or use model=random_forest."
        )
    if model.takes == "series" and settings.signal.epochs == "whole" and representation.is_built_in:
        raise NeurofoldError(f"{model} needs examples of one length. Use signal.epochs=windows.")
    return model.takes or ANY_KIND


def _fits(representation: RepresentationComponent, model: ModelComponent) -> bool:
    if model.representations:
        return representation.name in model.representations
    # Series and images are summarised into features for the classical models.
    return (
        model.takes in ("features", ANY_KIND, representation.gives) or representation.gives is None
    )
