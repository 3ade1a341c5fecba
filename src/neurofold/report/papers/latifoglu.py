"""Latifoğlu, Orhanbulucu and İleri (2021): a 1-D CNN on the VMD or EMD sub-bands of ERPs."""

from collections.abc import Sequence

from neurofold.evaluation.result import MethodResult
from neurofold.report.figures.signals import preview_figure
from neurofold.report.papers.confusions import Confusion, confusion_figure
from neurofold.report.papers.paper import (
    Block,
    Paper,
    Plate,
    Published,
    Table,
    mean_and_sd,
    paired_cells,
    paired_header,
    setting,
)

_METRICS = ("accuracy", "sensitivity", "specificity", "f1")
# Table 1. For a decomposition, with or without the ERP, and a number of folds: each metric's mean and SD.
_TABLE_1 = {
    ("emd", False, 5): (
        (76.8079, 6.1821),
        (80.7408, 18.7965),
        (70.9549, 20.2366),
        (76.5528, 9.3815),
    ),
    ("vmd", False, 5): ((90.3315, 6.8113), (87.8342, 15.0493), (93.3148, 4.572), (89.3981, 8.2408)),
    ("emd", False, 10): (
        (77.0985, 7.15),
        (75.4491, 16.1187),
        (80.1846, 13.1503),
        (75.8958, 8.6131),
    ),
    ("vmd", False, 10): ((92.9555, 3.4981), (91.3371, 7.8015), (94.7832, 5.6075), (92.73, 3.6860)),
    ("emd", True, 5): ((81.0508, 2.0398), (74.2278, 11.8446), (89.8446, 7.8079), (79.3873, 2.2823)),
    ("vmd", True, 5): ((90.4264, 1.9078), (97.1225, 2.087), (83.5302, 4.1002), (90.8546, 2.3438)),
    ("emd", True, 10): ((83.405, 3.3850), (82.1328, 8.1046), (84.429, 7.1725), (82.779, 4.5236)),
    ("vmd", True, 10): ((90.0415, 3.1966), (88.6846, 8.9074), (92.2249, 7.5542), (89.7116, 3.6756)),
}


def _published() -> tuple[Published, ...]:
    rows = []
    for (decomposition, with_erp, folds), cells in _TABLE_1.items():
        settings = {
            "representation.name": decomposition,
            "representation.with_signal": with_erp,
            "protocol.folds": folds,
        }
        means, sds = (
            dict(zip(_METRICS, column, strict=True)) for column in zip(*cells, strict=True)
        )
        rows.append(Published(settings, means, sds))
    return tuple(rows)


def _method(result: MethodResult) -> str:
    name = str(setting(result, "representation.name")).upper()
    return f"{name}+ERP" if setting(result, "representation.with_signal") else name


def _folds(result: MethodResult) -> int:
    return result.predictions["fold"].nunique()


def _lay_out(paper: Paper, results: Sequence[MethodResult]) -> list[Block]:
    results = sorted(
        results, key=lambda result: ("+" in _method(result), _folds(result), _method(result))
    )
    rows = []
    for result in results:
        estimates = result.scores.window.estimates
        ours = {
            name: mean_and_sd(estimates[name].fold_mean, estimates[name].fold_sd)
            for name in _METRICS
        }
        rows.append([_method(result), str(_folds(result)), *paired_cells(paper, result, ours)])
    caption = "Table 1: mean ± SD over folds. Each sub-band of each channel is one example."
    blocks: list[Block] = [
        Table("table-1", caption, paired_header(["Method", "Folds"], _METRICS), rows)
    ]

    for number, method in ((3, "EMD"), (4, "VMD")):
        if shown := next(
            (result for result in results if _method(result).startswith(method)), None
        ):
            caption = (
                f"Figure {number}: the ERP of one person of each class, and its {method} sub-bands."
            )
            blocks.append(Plate(f"figure-{number}", caption, preview_figure(shown.runs[0])))

    most = max(map(_folds, results))
    confusions = [
        Confusion(_method(r), r.info.classes, r.scores.window.confusion)
        for r in results
        if _folds(r) == most
    ]
    figure = confusion_figure(confusions, synthetic=results[0].info.synthetic)
    return [
        *blocks,
        Plate(
            "figure-6",
            f"Figure 6: the examples of all {most} folds, by true and called class.",
            figure,
        ),
    ]


PAPER = Paper(
    name="latifoglu",
    authors="Latifoğlu, Orhanbulucu and İleri",
    experiments=("emd_cnn", "vmd_cnn", "emd_erp_cnn", "vmd_erp_cnn"),
    dataset="bnci_p300",
    cohort="8 people with ALS and 10 controls of BNCI 008-2014 and 009-2014",
    sweeps=("experiment=emd_cnn,vmd_cnn,emd_erp_cnn,vmd_erp_cnn protocol.folds=5,10",),
    settings={
        "protocol.unit": "window",
        "model.name": "erp_cnn",
        "dataset.labelling": "diagnosis",
        "signal.epochs": "erp",
        "signal.split_channels": True,
    },
    published=_published(),
    lay_out=_lay_out,
)
