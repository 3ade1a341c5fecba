"""The scores of each site under `protocol=site`."""

from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.scores import LevelScores
from neurofold.evaluation.scoring import score_level
from neurofold.splits.sites import sites_of


def scores_by_site(result: MethodResult) -> dict[str, LevelScores]:
    """Each site's scores by person. Under any other protocol there are none."""
    info = result.info
    if info.protocol != "site":
        return {}
    site = result.predictions["recording"].map(sites_of(result.runs[0].recordings))
    by_site = result.predictions.groupby(site)
    return {
        str(name): score_level(rows, info.classes, "subject", info.aggregation)
        for name, rows in by_site
    }
