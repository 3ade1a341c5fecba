"""Tran, Duong, Su and Trinh: AlexNet and LeNet on scalograms and spectrograms of each channel."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from neurofold.evaluation.result import MethodResult
from neurofold.report.figures.channels import channel_units, has_channels
from neurofold.report.figures.drawing import colour, new_figure, plain
from neurofold.report.figures.signals import preview_figure
from neurofold.report.papers.paper import (
    METRIC_NAMES,
    Block,
    Paper,
    Plate,
    Published,
    Table,
    paired_cells,
    paired_header,
    setting,
    two_class_rates,
)

_METRICS = ("accuracy", "sensitivity", "specificity", "f1_weighted")
_NETWORKS = {"alexnet": "AlexNet", "lenet": "LeNet"}
_FIRST_RATE, _SECOND_RATE = 1e-4, 1e-6
_BY_CHANNEL = "signal.split_channels=true"  # which budget=cpu would otherwise turn off
_PEOPLE, _VOTE = 13, "Vote"
_COLUMNS = ("C3", "F3", "O1", "P3", "C4", "F4", "O2", "P4", _VOTE)
# For images, a network and a rate: the table's number, and how many people each column calls `ms` and `spinal`.
_CHANNEL_TABLES = {
    ("scalogram", "alexnet", _FIRST_RATE): (
        2,
        (0, 0, 0, 1, 0, 0, 0, 0, 0),
        (1, 1, 1, 1, 1, 1, 1, 0, 1),
    ),
    ("scalogram", "lenet", _FIRST_RATE): (
        3,
        (0, 0, 0, 1, 0, 0, 0, 0, 0),
        (0, 0, 0, 0, 0, 1, 0, 0, 0),
    ),
    ("scalogram", "alexnet", _SECOND_RATE): (
        4,
        (0, 1, 0, 2, 0, 0, 0, 0, 0),
        (1, 1, 1, 1, 1, 1, 0, 1, 1),
    ),
    ("scalogram", "lenet", _SECOND_RATE): (5, (0,) * 9, (0, 1, 0, 0, 0, 1, 1, 0, 0)),
    ("spectrogram", "alexnet", _FIRST_RATE): (
        7,
        (0, 1, 0, 1, 0, 0, 1, 0, 0),
        (0, 1, 0, 0, 0, 0, 1, 0, 0),
    ),
    ("spectrogram", "lenet", _FIRST_RATE): (8, (0,) * 9, (0,) * 9),
    ("spectrogram", "alexnet", _SECOND_RATE): (9, (0,) * 9, (0,) * 9),
    ("spectrogram", "lenet", _SECOND_RATE): (10, (0,) * 9, (0,) * 9),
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


def _images(result: MethodResult) -> str:
    return str(setting(result, "representation.name"))


def _model(result: MethodResult) -> str:
    return str(setting(result, "model.name"))


def _rate(result: MethodResult) -> float:
    return float(setting(result, "training.learning_rate"))


def _method(result: MethodResult) -> str:
    words = [_images(result), _NETWORKS.get(_model(result), _model(result))]
    if _model(result) in _NETWORKS:
        words.append(f"rate {_rate(result):g}")
    if not setting(result, "signal.split_channels"):
        words.append("channels stacked")
    return ", ".join(words)


def _lay_out(paper: Paper, results: Sequence[MethodResult]) -> list[Block]:
    networks = [result for result in results if _model(result) in _NETWORKS]
    networks.sort(key=lambda result: (_images(result), _rate(result) < _FIRST_RATE, _model(result)))
    comparators = sorted((result for result in results if result not in networks), key=_method)
    blocks: list[Block] = []
    if networks:
        caption = "Tables 6 and 11: scores by person, for any impairment against none, after the channels' vote."
        blocks.append(_person_table(paper, networks, "tables-6-and-11", caption))
    blocks += [_channel_table(paper, result) for result in networks if has_channels(result)]
    if comparators:
        caption = (
            "The comparators, each on an 8 × 8 summary of the same images. The paper takes their scores from "
            "another study, and gives them only as the bars of its Figure 7."
        )
        rows = [
            [_method(result), *two_class_rates(result, "subject", _METRICS).values()]
            for result in comparators
        ]
        blocks.append(
            Table(
                "comparators", caption, ["Method", *(METRIC_NAMES[name] for name in _METRICS)], rows
            )
        )
        blocks.append(
            Plate("figure-7", "Figure 7: all methods, by person.", _bars([*networks, *comparators]))
        )
    for number, images in ((3, "scalogram"), (4, "spectrogram")):
        if shown := next((result for result in networks if _images(result) == images), None):
            caption = f"Figure {number}: one window of each class, and its {images}."
            blocks.append(Plate(f"figure-{number}", caption, preview_figure(shown.runs[0])))
    return blocks


def _person_table(paper: Paper, results: Sequence[MethodResult], name: str, caption: str) -> Table:
    rows = [
        [_method(r), *paired_cells(paper, r, two_class_rates(r, "subject", _METRICS))]
        for r in results
    ]
    return Table(name, caption, paired_header(["Method"], _METRICS), rows)


def _channel_table(paper: Paper, result: MethodResult) -> Table:
    """How many people each channel's network puts in each class, rightly or not."""
    units = channel_units(result) | {_VOTE: result.units("subject")}
    repeats = result.scores.subject.repeats
    columns, name, theirs = list(units), f"channels-{result.info.key[:6]}", {}
    caption = f"{_method(result)}: the people whom each channel calls each class."
    if (
        paper.figures_for(result)
        and setting(result, "dataset.name") == paper.dataset
        and set(columns) <= set(_COLUMNS)
    ):
        rate = _FIRST_RATE if _rate(result) >= _FIRST_RATE else _SECOND_RATE
        number, ms, spinal = _CHANNEL_TABLES[_images(result), _model(result), rate]
        theirs = {
            "ms": np.array(ms),
            "spinal": np.array(spinal),
            "control": _PEOPLE - np.add(ms, spinal),
        }
        columns.sort(key=_COLUMNS.index)
        name = f"table-{number}"
        caption = (
            f"Table {number}, {caption} Brackets hold the published counts, at a rate of {rate:g}."
        )
    rows = []
    for label in [*result.info.classes[1:], result.info.classes[0]]:
        row = [label]
        for column in columns:
            count = f"{round((units[column]['prediction'] == label).sum() / repeats, 1):g}"
            row.append(
                f"{count} ({theirs[label][_COLUMNS.index(column)]})" if label in theirs else count
            )
        rows.append(row)
    rows.append(
        ["People tested", *(f"{round(len(units[column]) / repeats, 1):g}" for column in columns)]
    )
    return Table(name, caption, ["Called", *columns], rows)


def _bars(results: Sequence[MethodResult]) -> Figure:
    figure = new_figure(8, 1 + 0.34 * len(results), synthetic=results[0].info.synthetic)
    axes, places = figure.subplots(), np.arange(len(results))
    for at, metric in enumerate(("accuracy", "f1_weighted")):
        values = [
            100 * (getattr(result.scores.subject.patient_vs_control, metric) or 0)
            for result in results
        ]
        axes.barh(
            places + 0.38 * (at - 0.5),
            values,
            0.38,
            color=colour(2 * at),
            label=METRIC_NAMES[metric],
        )
    axes.set_yticks(places, [plain(_method(result)) for result in results])
    axes.set(xlim=(0, 100), xlabel="Per cent", ylim=(len(results) - 0.4, -0.6))
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


PAPER = Paper(
    name="tran",
    authors="Tran, Duong, Su and Trinh",
    experiments=(
        "scalogram_alexnet",
        "scalogram_lenet",
        "spectrogram_alexnet",
        "spectrogram_lenet",
    ),
    dataset="csu",
    cohort="13 people of Colorado State University's BCI recordings",
    sweeps=(
        f"experiment=scalogram_alexnet,scalogram_lenet,spectrogram_alexnet,spectrogram_lenet {_BY_CHANNEL}",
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
