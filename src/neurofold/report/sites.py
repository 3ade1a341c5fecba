"""The result of each site under `protocol=site`."""

import pandas as pd

from neurofold.evaluation.comparison import ComparedRuns
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.sites import scores_by_site
from neurofold.report import formatting

_METRICS = ("balanced_accuracy", "sensitivity", "specificity", "auroc")


def site_sentences(result: MethodResult) -> list[str]:
    sentences = []
    for site, scores in scores_by_site(result).items():
        sentence = f"At the site {site}, {result.name} gets {round(scores.correct, 1):g} of {scores.n} people right"
        if scores.balanced_accuracy.value is None:
            sentences.append(f"{sentence}; they are all of one class.")
        else:
            sentences.append(
                f"{sentence}, a balanced accuracy of {formatting.with_interval(scores.balanced_accuracy)}."
            )
    return sentences


def sites_table(comparison: ComparedRuns) -> pd.DataFrame:
    """A row for each method and site."""
    rows = []
    for number, group in enumerate(comparison.groups, 1):
        for result in group.results:
            for site, scores in scores_by_site(result).items():
                row = {
                    "group": number,
                    "method": result.name,
                    "site": site,
                    "people": scores.n,
                    "right": scores.correct,
                }
                for name in _METRICS:
                    estimate = scores.estimates[name]
                    low, high = estimate.interval or (None, None)
                    row |= {name: estimate.value, f"{name}_low": low, f"{name}_high": high}
                rows.append(row | {"synthetic": result.info.synthetic})
    return pd.DataFrame(rows)
