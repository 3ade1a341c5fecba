"""The result of each site under `protocol=site`."""

import pandas as pd

from neurofold.evaluation import formatting
from neurofold.evaluation.comparison import Comparison
from neurofold.evaluation.result import Result
from neurofold.evaluation.scores import LevelScores
from neurofold.evaluation.scoring import score_level
from neurofold.splits.sites import sites_of

_METRICS = ("balanced_accuracy", "sensitivity", "specificity", "auroc")


def scores_by_site(result: Result) -> dict[str, LevelScores]:
    """Each site's scores by person. Under any other protocol there are none."""
    info = result.info
    if info.protocol != "site":
        return {}
    site = result.predictions["recording"].map(sites_of(result.runs[0].recordings))
    by_site = result.predictions.groupby(site)
    return {str(name): score_level(rows, info.classes, "subject", info.aggregation) for name, rows in by_site}


def site_sentences(result: Result) -> list[str]:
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


def sites_table(comparison: Comparison) -> pd.DataFrame:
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
