"""Latifoğlu, Orhanbulucu and İleri (2021): a 1-D CNN on the VMD or EMD sub-bands of ERPs."""

from collections.abc import Iterator, Sequence

from neurofold.evaluation.result import MethodResult
from neurofold.report.document import Block
from neurofold.report.figures.signals import preview_figure
from neurofold.report.formatting import mean_and_sd
from neurofold.report.papers.paper import (
    Confusion,
    Paper,
    Published,
    captioned,
    confusion_figure,
    metric_names,
    paired_table,
    setting,
)

_METRICS = ("accuracy", "sensitivity", "specificity", "f1")
# Table 1, by decomposition, whether the ERP goes with its sub-bands, and number of folds.
_MEANS = {
    ("emd", False, 5): (76.8079, 80.7408, 70.9549, 76.5528),
    ("vmd", False, 5): (90.3315, 87.8342, 93.3148, 89.3981),
    ("emd", False, 10): (77.0985, 75.4491, 80.1846, 75.8958),
    ("vmd", False, 10): (92.9555, 91.3371, 94.7832, 92.73),
    ("emd", True, 5): (81.0508, 74.2278, 89.8446, 79.3873),
    ("vmd", True, 5): (90.4264, 97.1225, 83.5302, 90.8546),
    ("emd", True, 10): (83.405, 82.1328, 84.429, 82.779),
    ("vmd", True, 10): (90.0415, 88.6846, 92.2249, 89.7116),
}
_SDS = {
    ("emd", False, 5): (6.1821, 18.7965, 20.2366, 9.3815),
    ("vmd", False, 5): (6.8113, 15.0493, 4.572, 8.2408),
    ("emd", False, 10): (7.15, 16.1187, 13.1503, 8.6131),
    ("vmd", False, 10): (3.4981, 7.8015, 5.6075, 3.686),
    ("emd", True, 5): (2.0398, 11.8446, 7.8079, 2.2823),
    ("vmd", True, 5): (1.9078, 2.087, 4.1002, 2.3438),
    ("emd", True, 10): (3.385, 8.1046, 7.1725, 4.5236),
    ("vmd", True, 10): (3.1966, 8.9074, 7.5542, 3.6756),
}


def _published() -> list[Published]:
    """Return a row for each row of Table 1."""
    rows = []
    for (decomposition, with_erp, folds), means in _MEANS.items():
        sds = _SDS[decomposition, with_erp, folds]
        settings = {
            "representation.name": decomposition,
            "representation.with_signal": with_erp,
            "protocol.folds": folds,
        }
        values = dict(zip(_METRICS, means, strict=True))
        rows.append(Published(settings, values, dict(zip(_METRICS, sds, strict=True))))
    return rows


def _lay_out(results: Sequence[MethodResult]) -> Iterator[Block]:
    """Yield Table 1, an ERP with its sub-bands, and the confusions of the runs with most folds."""
    results = sorted(results, key=lambda run: (_has_erp(run), _folds(run), _method(run)))
    rows = []
    for result in results:
        ours = {}
        for metric in _METRICS:
            variation = result.scores.window.variation[metric]
            ours[metric] = mean_and_sd(variation.fold_mean, variation.fold_sd)
        rows.append([_method(result), str(_folds(result)), *PAPER.paired_cells(result, ours)])
    caption = "Table 1: mean ± SD over folds. Each sub-band of each channel is one example."
    yield paired_table("table-1", caption, ["Method", "Folds"], metric_names(_METRICS), rows)

    for number, name in ((3, "EMD"), (4, "VMD")):
        if shown := [result for result in results if _decomposition(result) == name]:
            caption = (
                f"Figure {number}: the ERP of one person of each class, and its {name} sub-bands."
            )
            yield from captioned(f"figure-{number}", caption, preview_figure(shown[0].runs[0]))

    most = max(_folds(result) for result in results)
    confusions = []
    for result in results:
        if _folds(result) == most:
            counts = result.scores.window.confusion
            confusions.append(Confusion(_method(result), result.info.classes, counts))
    figure = confusion_figure(confusions, synthetic=results[0].info.synthetic)
    caption = f"Figure 6: the examples of all {most} folds, by true and called class."
    yield from captioned("figure-6", caption, figure)


def _method(result: MethodResult) -> str:
    """Return the paper's name for a result, such as "VMD+ERP"."""
    return _decomposition(result) + ("+ERP" if _has_erp(result) else "")


def _decomposition(result: MethodResult) -> str:
    return str(setting(result, "representation.name")).upper()


def _has_erp(result: MethodResult) -> bool:
    return bool(setting(result, "representation.with_signal"))


def _folds(result: MethodResult) -> int:
    return result.predictions["fold"].nunique()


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
