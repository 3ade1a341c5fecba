"""Rank IMFs on the training part, and keep the features of the best (Kotan et al.)."""

import itertools
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

_MEASURES = ("hurst", "higuchi", "kurtosis")


class ImfSelector(TransformerMixin, BaseEstimator):
    """Passes on the Hurst exponent, Higuchi dimension and kurtosis of the best `keep` IMFs.

    `features` names the columns as `imf<k>_<measure>`. Among the measures is `selection`, the score
    by which IMFs are ranked: their power, their correlation with the signal, or `psd`, the distance
    from its spectrum.
    """

    def __init__(self, features: list[str], selection: str, keep: int) -> None:
        self.features = features
        self.selection = selection
        self.keep = keep

    @property
    def width(self) -> int:
        """Return the number of columns that `transform` gives."""
        return self.keep * len(_MEASURES)

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        """Rank the IMFs by their mean score over the rows of `X`."""
        is_score = [name.endswith(f"_{self.selection}") for name in self.features]
        scores = X[:, is_score].mean(axis=0)
        if self.keep > len(scores):
            raise ValueError(
                f"imfs_kept={self.keep} is more than the {len(scores)} IMFs that there are."
            )
        order = np.argsort(scores if self.selection == "psd" else -scores, kind="stable")
        self.imfs_ = order + 1
        self.scores_ = scores[order]
        kept = itertools.product(self.imfs_[: self.keep], _MEASURES)
        self.columns_ = np.array([self.features.index(f"imf{imf}_{name}") for imf, name in kept])
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        """Return the kept IMFs' features, the best IMF's first."""
        return X[:, self.columns_]


def imf_ranking(estimator: Any) -> list[tuple[int, float]]:
    """Return each IMF's number and score, best first, from a fitted pipeline's first step."""
    selector = estimator[0]
    return list(zip(selector.imfs_.tolist(), selector.scores_.tolist(), strict=True))
