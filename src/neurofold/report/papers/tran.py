"""Tran, Duong, Su and Trinh: AlexNet and LeNet on scalograms and spectrograms of each channel."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from neurofold.evaluation.result import MethodResult
from neurofold.report.document import Block, Table
from neurofold.report.figures.channels import channel_units, has_channels
from neurofold.report.figures.drawing import colour, new_figure, plain
from neurofold.report.figures.signals import preview_figure
from neurofold.report.formatting import count
from neurofold.report.papers.paper import (
    METRIC_NAMES,
    Paper,
    Published,
    captioned,
    metric_names,
    paired_table,
    setting,
    two_class_rates,
)

_METRICS = ("accuracy", "sensitivity", "specificity", "f1_weighted")
_EXPERIMENTS = ("scalogram_alexnet", "scalogram_lenet", "spectrogram_alexnet", "spectrogram_lenet")
_NETWORKS = {"alexnet": "AlexNet", "lenet": "LeNet"}
_FIRST_RATE = 1e-4
_SECOND_RATE = 1e-6
_BY_CHANNEL = "signal.split_channels=true"  # which budget=cpu would otherwise turn off
_PEOPLE = 13
_VOTE = "Vote"
_COLUMNS = ("C3", "F3", "O1", "P3", "C4", "F4", "O2", "P4", _VOTE)
_NOBODY = (0,) * len(_COLUMNS)
# By rate, images and network: the table's number, and the people whom each column calls `ms`, and
# those whom it calls `spinal`.
_CHANNEL_TABLES = {
    _FIRST_RATE: {
        ("scalogram", "alexnet"): (2, (0, 0, 0, 1, 0, 0, 0, 0, 0), (1, 1, 1, 1, 1, 1, 1, 0, 1)),
        ("scalogram", "lenet"): (3, (0, 0, 0, 1, 0, 0, 0, 0, 0), (0, 0, 0, 0, 0, 1, 0, 0, 0)),
        ("spectrogram", "alexnet"): (7, (0, 1, 0, 1, 0, 0, 1, 0, 0), (0, 1, 0, 0, 0, 0, 1, 0, 0)),
        ("spectrogram", "lenet"): (8, _NOBODY, _NOBODY),
    },
    _SECOND_RATE: {
        ("scalogram", "alexnet"): (4, (0, 1, 0, 2, 0, 0, 0, 0, 0), (1, 1, 1, 1, 1, 1, 0, 1, 1)),
        ("scalogram", "lenet"): (5, _NOBODY, (0, 1, 0, 0, 0, 1, 1, 0, 0)),
        ("spectrogram", "alexnet"): (9, _NOBODY, _NOBODY),
        ("spectrogram", "lenet"): (10, _NOBODY, _NOBODY),
    },
}
# Tables 6 and 11, which are the same at both rates.
_FOUND_ONE_PATIENT = dict(zip(_METRICS, (76.92, 25.0, 100.0, 71.65), strict=True))
_FOUND_NONE = dict(zip(_METRICS, (69.23, 0.0, 100.0, 56.64), strict=True))
_PERSON_TABLES = {
    ("scalogram", "alexnet"): _FOUND_ONE_PATIENT,
    ("scalogram", "lenet"): _FOUND_NONE,
    ("spectrogram", "alexnet"): _FOUND_NONE,
    ("spectrogram", "lenet"): _FOUND_NONE,
}


def _lay_out(results: Sequence[MethodResult]) -> Iterator[Block]:
    """Yield the networks' tables by person and by channel, the comparators, and the images."""
    networks = [result for result in results if _model(result) in _NETWORKS]
    networks.sort(key=lambda result: (_images(result), _rate(result) < _FIRST_RATE, _model(result)))
    if networks:
        yield _person_table(networks)
    for result in networks:
        if has_channels(result):
            yield _channel_table(result)

    comparators = sorted((result for result in results if result not in networks), key=_method)
    if comparators:
        yield _comparators_table(comparators)
        figure = _bars_figure(networks + comparators)
        yield from captioned("figure-7", "Figure 7: all methods, by person.", figure)
    for number, images in ((3, "scalogram"), (4, "spectrogram")):
        if shown := [result for result in networks if _images(result) == images]:
            caption = f"Figure {number}: one window of each class, and its {images}."
            yield from captioned(f"figure-{number}", caption, preview_figure(shown[0].runs[0]))


def _person_table(networks: Sequence[MethodResult]) -> Table:
    """Return each network's scores by person, beside the published ones."""
    rows = []
    for result in networks:
        ours = two_class_rates(result, "subject", _METRICS)
        rows.append([_method(result), *PAPER.paired_cells(result, ours)])
    caption = (
        "Tables 6 and 11: scores by person, for any impairment against none, after the channels' "
        "vote."
    )
    return paired_table("tables-6-and-11", caption, ["Method"], metric_names(_METRICS), rows)


def _comparators_table(comparators: Sequence[MethodResult]) -> Table:
    """Return each comparator's scores by person."""
    rows = []
    for result in comparators:
        rows.append([_method(result), *two_class_rates(result, "subject", _METRICS).values()])
    caption = (
        "The comparators, each on an 8 × 8 summary of the same images. The paper takes their "
        "scores from another study, and gives them only as the bars of its Figure 7."
    )
    return Table(["Method", *metric_names(_METRICS)], rows, name="comparators", caption=caption)


def _channel_table(result: MethodResult) -> Table:
    """Return how many people each channel's network puts in each class, rightly or not."""
    units = channel_units(result) | {_VOTE: result.units("subject")}
    columns = list(units)
    name = f"channels-{result.info.key[:6]}"
    caption = f"{_method(result)}: the people whom each channel calls each class."
    theirs = {}
    is_their_cohort = result.settings.dataset.name == PAPER.dataset and set(units) <= set(_COLUMNS)
    if is_their_cohort and PAPER.figures_for(result):
        rate = _FIRST_RATE if _rate(result) >= _FIRST_RATE else _SECOND_RATE
        number, ms, spinal = _CHANNEL_TABLES[rate][_images(result), _model(result)]
        theirs = {"ms": ms, "spinal": spinal, "control": _PEOPLE - np.add(ms, spinal)}
        columns.sort(key=_COLUMNS.index)
        name = f"table-{number}"
        caption = (
            f"Table {number}, {caption} Brackets hold the published counts, at a rate of {rate:g}."
        )

    repeats = result.scores.subject.repeats
    control, *disorders = result.info.classes
    rows = []
    for label in [*disorders, control]:
        row = [label]
        for column in columns:
            cell = count((units[column]["prediction"] == label).sum() / repeats)
            if label in theirs:
                cell += f" ({theirs[label][_COLUMNS.index(column)]})"
            row.append(cell)
        rows.append(row)
    rows.append(["People tested", *(count(len(units[column]) / repeats) for column in columns)])
    return Table(["Called", *columns], rows, name=name, caption=caption)


def _bars_figure(results: Sequence[MethodResult]) -> Figure:
    """Draw each method's accuracy and weighted F1 by person."""
    figure = new_figure(8, 1 + 0.34 * len(results), synthetic=results[0].info.synthetic)
    axes = figure.subplots()
    y = np.arange(len(results))
    rates = [result.scores.subject.patient_vs_control for result in results]
    for metric, offset, ink in (("accuracy", -0.19, colour(0)), ("f1_weighted", 0.19, colour(2))):
        values = [100 * (getattr(rate, metric) or 0) for rate in rates]
        axes.barh(y + offset, values, 0.38, color=ink, label=METRIC_NAMES[metric])
    axes.set_yticks(y, [plain(_method(result)) for result in results])
    axes.set(xlim=(0, 100), xlabel="Per cent", ylim=(len(results) - 0.4, -0.6))
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def _method(result: MethodResult) -> str:
    """Return a result's name in the tables, such as "scalogram, LeNet, rate 0.0001"."""
    model = _model(result)
    words = [_images(result), _NETWORKS.get(model, model)]
    if model in _NETWORKS:
        words.append(f"rate {_rate(result):g}")
    if not result.settings.signal.split_channels:
        words.append("channels stacked")
    return ", ".join(words)


def _images(result: MethodResult) -> str:
    return str(setting(result, "representation.name"))


def _model(result: MethodResult) -> str:
    return str(setting(result, "model.name"))


def _rate(result: MethodResult) -> float:
    return result.settings.training.learning_rate


PAPER = Paper(
    name="tran",
    authors="Tran, Duong, Su and Trinh",
    experiments=_EXPERIMENTS,
    dataset="csu",
    cohort="13 people of Colorado State University's BCI recordings",
    sweeps=(
        f"experiment={','.join(_EXPERIMENTS)} {_BY_CHANNEL}",
        f"experiment=scalogram_lenet model=logistic,lda,knn,cart,naive_bayes,svm {_BY_CHANNEL}",
    ),
    settings={
        "protocol.unit": "window",
        "protocol.folds": 1,
        "training.per_channel": True,
        "aggregation": "channel_vote",
        "signal.band": [0.5, 7.5],
    },
    published=tuple(
        Published({"representation.name": images, "model.name": model}, values)
        for (images, model), values in _PERSON_TABLES.items()
    ),
    lay_out=_lay_out,
    second_rate=_SECOND_RATE / _FIRST_RATE,
)
