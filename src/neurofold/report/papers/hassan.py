"""Hassan et al. (2022): ALSNet on raw needle EMG."""

from collections.abc import Iterator, Sequence

from neurofold.evaluation.result import MethodResult
from neurofold.report.document import Block, Table
from neurofold.report.papers.paper import (
    Confusion,
    Paper,
    Published,
    captioned,
    confusion_figure,
    metric_names,
    two_class_rates,
)

_METRICS = ("accuracy", "sensitivity", "specificity", "balanced_accuracy")
_ALSNET = (97.74, 96.77, 98.59, 97.68)
# The counts are from the authors' notebooks.
_CONFUSION = Confusion("Published", ("control", "als"), ((350, 5), (10, 300)))
_COMPARATORS = {
    "MFCC + KNN": (92.50, 76.00, 98.00, 87.00),
    "DCT + KNN": (95.00, 86.00, 98.00, 92.00),
    "IMF + LS-SVM": (95.00, 93.00, 92.54, 92.75),
    "MUAP + KNN": (96.50, 88.00, 99.33, 93.67),
    "Deepemgnet": (96.69, 94.24, 97.59, 95.92),
    "T-F + CNN": (96.80, 94.80, 98.80, 96.80),
}


def _lay_out(results: Sequence[MethodResult]) -> Iterator[Block]:
    """Yield the scores by window beside the paper's and its comparators', and the confusions."""
    rows = []
    confusions = []
    for result in results:
        rates = two_class_rates(result, "window", _METRICS)
        rows.append([f"Ours: {result.info.title}", *rates.values()])
        confusions.append(Confusion("Ours", result.info.classes, result.scores.window.confusion))
    caption = "Scores by window."
    if any(PAPER.figures_for(result) for result in results):
        for name, values in {"ALSNet": _ALSNET, **_COMPARATORS}.items():
            rows.append([f"Published: {name}", *(f"{value:.2f}" for value in values)])
        confusions.append(_CONFUSION)
        caption += (
            " The paper quotes its comparators from other studies, and they were not run here."
        )
    yield Table(["Method", *metric_names(_METRICS)], rows, name="metrics", caption=caption)
    figure = confusion_figure(confusions, synthetic=results[0].info.synthetic)
    yield from captioned("confusion", "The test windows, by true and called class.", figure)


PAPER = Paper(
    name="hassan",
    authors="Hassan et al. (ALSNet)",
    experiments=("alsnet",),
    dataset="emglab",
    cohort="302 needle EMG recordings of EMGLAB N2001",
    sweeps=("experiment=alsnet",),
    settings={
        "protocol.unit": "window",
        "protocol.folds": 1,
        "model.name": "alsnet",
        "representation.name": "raw",
    },
    published=(
        Published(
            {"dataset.classes": ["control", "als"]}, dict(zip(_METRICS, _ALSNET, strict=True))
        ),
    ),
    lay_out=_lay_out,
)
